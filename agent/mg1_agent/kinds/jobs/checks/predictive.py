"""The predictive check: would the fitted pool have given polls like these?

Theory of operation. Take the starts of one imputed history, and give each job a new duration from the assumed
distribution. Several such replicates predict how many jobs have ended by each poll, and the *surprise* is the
real number less that prediction. If durations are independent draws of that distribution, then the surprise
varies as much as the replicates' own, over any span of time, and owes nothing to the arrivals. That holds
whatever the traffic and the workers do, so the queue itself need not be simulated.

| The surprise | Points to |
|---|---|
| varies too much | jobs that end together, or slow each other down |
| varies too little | workers of unequal speed |
| follows the arrivals | jobs that slow each other down, or waits that pass for service |

Each stretch leaves sums that add, and their spread between stretches gives the standard errors.
"""

import math

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.imputation.impute import DrawnJobs

REPLICATES = 6
"""Their noise adds a sixth to the variance of the surprise."""
SPANS = (0.25, 1.0, 4.0)
"""The spans of time over which the surprise and the arrivals are summed, in mean service times."""
BLOCKS = 3
"""A stretch is cut into so many blocks, which are long enough to be nearly independent."""
LEAST_BLOCKS = 6
USUAL_GINI = 0.25
"""Jobs that are more alike than this leave so little surprise that a large share of it moves no quantile
much. Their gaps count in proportion to their Gini coefficient."""
GAP, EXPECTED, GAP_SQUARES, PRODUCTS, EXPECTED_SQUARES, COUNT = range(6)
"""The rows of the sums. The columns are the features."""
FROM_CHANCE, SURE = 2.5, 5.0
"""In standard errors. A gap counts for nothing up to the first, and in full from the second. The ramp between
them keeps a verdict from turning on one stretch."""


def check_sums(drawn: DrawnJobs, shape: Floats) -> Floats:
    """Compare one stretch with replicates whose jobs have this shape."""
    polls, starts = drawn.polls, drawn.starts
    levels = np.random.default_rng(len(starts)).random((REPLICATES, len(starts)))
    replicates = starts + np.interp(levels, np.r_[0.0, np.cumsum(shape)], grid.EDGES)
    ended = np.array([np.sort(ends).searchsorted(polls) for ends in (drawn.ends, *replicates)], np.float64)
    surprise = ended[1:].mean(axis=0) - ended
    surprise[0] *= math.sqrt(REPLICATES / (REPLICATES + 1))
    surprise[1:] *= math.sqrt(REPLICATES / (REPLICATES - 1))
    arrived = np.sort(drawn.arrivals).searchsorted(polls) - polls * len(drawn.arrivals) / polls[-1]

    def by_block(values: Floats) -> Floats:
        return np.add.reduceat(values, np.arange(BLOCKS) * values.shape[-1] // BLOCKS, axis=-1)

    def variance(values: Floats) -> tuple[Floats, Floats]:
        squares = by_block(values**2)
        return squares[0] - squares[1:].mean(axis=0), squares[1:].mean(axis=0)

    features, polls_a_job = [variance(surprise)], float(shape @ grid.CENTRES) * len(polls) / polls[-1]
    for span in SPANS:
        lag = max(min(round(span * polls_a_job), len(polls) // 4), 1)
        came = arrived[lag:] - arrived[:-lag]
        correlation = by_block(came * surprise[0, lag:]), np.sqrt(by_block(came**2) * features[0][1])
        features += [variance(surprise[:, lag:] - surprise[:, :-lag]), correlation]
    gap, expected = np.array(features).transpose(1, 0, 2)
    gap *= min(_gini(shape) / USUAL_GINI, 1)
    sums = np.sum([gap, expected, gap**2, gap * expected, expected**2, np.ones_like(gap)], axis=-1)
    return np.asarray(sums)


def _gini(shape: Floats) -> float:
    cdf = np.cumsum(shape)
    return float((cdf * (1 - cdf)) @ np.diff(grid.EDGES) / (shape @ grid.CENTRES))


def misfit(sums: Floats | None) -> float:
    """The largest gap that is beyond chance, as the log of a ratio of variances or as a correlation.

    It is about 0.2 for real traces, 0.5 for workers that differ tenfold, and over 1 for batches.
    """
    if sums is None or sums[COUNT, 0] < LEAST_BLOCKS:
        return 0.0
    expected = sums[EXPECTED] + 1e-9
    gaps = sums[GAP] / expected
    residuals = sums[GAP_SQUARES] - 2 * gaps * sums[PRODUCTS] + gaps**2 * sums[EXPECTED_SQUARES]
    errors = np.sqrt(residuals.clip(1e-18) * sums[COUNT] / (sums[COUNT] - LEAST_BLOCKS / 2)) / expected
    sureness = ((np.abs(gaps) / errors - FROM_CHANCE) / (SURE - FROM_CHANCE)).clip(0, 1)
    return float(np.max(sureness * np.abs(np.log1p(gaps.clip(-0.9)))))
