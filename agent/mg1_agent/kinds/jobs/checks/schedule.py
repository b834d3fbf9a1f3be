"""Arrivals on a schedule that is in step with the polls.

Little's law needs polls that see the pool at typical moments. If jobs always come at the same point of an
interval, each one's time is misjudged alike, by up to half an interval. The arrivals then repeat exactly
after some number of polls. If the schedule runs several times within that cycle, at different points of the
interval, the error is so many times smaller.
"""

import numpy as np
from scipy.signal import correlate

from mg1_agent.kinds.jobs.polls import Polls

LEAST_CYCLES = 3
"""A stretch must hold so many cycles, since any two bursts line up at some lag."""
REPEATS = 0.25
"""Arrivals repeat if they differ from those a cycle later by this share of what neighbours differ by."""
CONSTANT = 0.1
"""Arrivals that change in a smaller share of the intervals are taken to come in one run an interval."""


def time_in_doubt(polls: Polls) -> float:
    """The seconds by which the polls may misjudge the summed time of the stretch's jobs."""
    slots = np.cumsum(np.round(polls.steps / polls.interval) * polls.usable).astype(np.int64)
    size, jobs = int(slots[-1]), float(polls.ends[polls.counted].sum())
    if not 2 * LEAST_CYCLES <= size <= 2 * len(slots) or jobs <= 0:
        return 0.0
    arrivals = np.bincount((slots - 1).clip(0), polls.arrivals * polls.usable).clip(0)
    if np.count_nonzero(arrivals) < LEAST_CYCLES:
        return 0.0
    lags, squares = np.arange(size // 2 + 1), np.r_[0.0, np.cumsum(arrivals**2)]
    products = correlate(arrivals, arrivals, method="fft")[size - 1 + lags]
    differences = (squares[size - lags] + squares[-1] - squares[lags] - 2 * products) / (size - lags)
    repeats = differences < REPEATS * max(differences[1], min(arrivals.mean(), 1))
    cycles = lags[1 : size // LEAST_CYCLES + 1]
    cycles = cycles[repeats[cycles] & repeats[lags[-1] // cycles * cycles]]  # or the phase is moving
    if not len(cycles):
        return 0.0
    jumps = np.abs(np.diff(arrivals))
    run = jumps @ jumps / jumps.sum() if np.mean(jumps > 0) > CONSTANT / cycles[0] else arrivals.mean()
    runs = max(cycles[0] * arrivals.mean() / run, 1.0)
    return float(jobs * polls.interval / 2 / runs)
