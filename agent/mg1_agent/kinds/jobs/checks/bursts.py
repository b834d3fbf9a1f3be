"""Whether jobs come one by one and at random, which an estimate from a lone gauge assumes.

Two tests are needed. Slow bursts show in the imputed arrivals, which then vary more than Poisson's. Jobs that
come together are imputed as a stream of short ones instead; but they make the gauge's jumps more lopsided, or
the jobs in service more variable, than in a simulated pool with the fitted distribution.
"""

import heapq
import math

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.checks.rules import SURE
from mg1_agent.kinds.jobs.checks.symptoms import Symptoms, jump_moments
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import ARRIVALS, ENDS

BURSTY, TOO_BURSTY = 1.0, 1.6
"""The dispersion of imputed arrivals, which is 1 for Poisson's. Imputation hides part of any excess."""
TOO_SKEWED = 1.5
"""No Poisson arrivals give a skew over 0.7, whatever the jobs."""
EXCESS, EXCESS_ERRORS = 0.1, 3.0
"""A skew or a log variance shows bursts if it passes the simulation's by both."""
SIMULATED_JOBS, MOST_SIMULATED_POLLS, LEAST_SIMULATED_STRETCHES = 12_000, 400_000, 4
"""About as many jobs as the default window holds, for about the cost of a fit."""


def dispersion(summary: Summary) -> float:
    """The greatest that the imputed arrivals surely have, over any span."""
    return max(
        (
            squares / expected - SURE * math.sqrt(3 / pairs + 1.5 / expected)
            for squares, expected, pairs in summary.bursts.tolist()
            if expected
        ),
        default=1.0,
    )


def is_unlike_poisson(span: Span, summary: Summary, distribution: Distribution) -> bool:
    assert span.signal
    assert span.interval
    found, random, workers = span.symptoms, np.random.default_rng(0), span.workers or math.inf
    growth = (span.totals[:, ARRIVALS] - span.totals[:, ENDS]).sum() / span.seconds
    rate = summary.jobs / summary.seconds + max(growth, 0)
    arrivals = random.exponential(1 / rate, SIMULATED_JOBS).cumsum()
    sizes = np.interp(random.random(SIMULATED_JOBS), distribution.band[0], distribution.edges)
    free, ends = [0.0] * int(min(workers, SIMULATED_JOBS)), []
    for arrival, size in zip(arrivals.tolist(), sizes.tolist(), strict=True):
        ends.append(max(arrival, free[0]) + size)
        heapq.heapreplace(free, ends[-1])
    times = span.interval * np.arange(min(arrivals[-1] / span.interval, MOST_SIMULATED_POLLS))
    present = (arrivals.searchsorted(times) - np.sort(ends).searchsorted(times)).astype(np.float64)
    busy = np.minimum(present, workers)
    gauge = {"present": present, "busy": busy, "waiting": present - busy}[span.signal.gauge]
    return _is_more_skewed(found, gauge) or _is_more_variable(found, busy)


def _is_more_skewed(found: Symptoms, simulated: Floats) -> bool:
    squares, cubes, variance = jump_moments(np.diff(simulated))
    if not (squares and found.jump_squares):
        return False
    error = math.sqrt(variance / squares**2 + found.jump_cube_squares / found.jump_squares**2)
    return found.jump_cubes / found.jump_squares - cubes / squares > max(EXCESS, EXCESS_ERRORS * error)


def _is_more_variable(found: Symptoms, simulated: Floats) -> bool:
    length = round(found.intervals / found.stretches) if found.busy_squares else len(simulated)
    if len(simulated) < LEAST_SIMULATED_STRETCHES * length:
        return False
    variances = simulated[: len(simulated) // length * length].reshape(-1, length).var(axis=1)
    if not (usual := float(variances.mean())):
        return False
    error = variances.std() / usual * math.sqrt(1 / len(variances) + 1 / found.stretches)
    return bool(math.log(found.busy_squares / found.intervals / usual) > max(EXCESS, EXCESS_ERRORS * error))
