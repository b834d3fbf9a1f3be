"""From a fitted shape, which has no unit, to the distribution of a window's jobs in seconds."""

from collections.abc import Mapping

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.distribution import Distribution, timing_errors
from mg1_agent.kinds.jobs.imputation.shape import Shape
from mg1_agent.kinds.jobs.little import Ratio

FEW_BUSY, ERROR_A_JOB = 4, 1 / 3
"""Each job in service beyond so few adds this share of timing's error, as measured with 13 to 100 of them.
The fit's own errors are too small there: the polls hold so little that noise passes for more."""


def distribution_of(
    shape: Shape, assumed: Mapping[int, Floats], jobs: float, inflation: float, busy: float
) -> Distribution:
    """What was assumed at each scale, corrected as the fit corrects the assumed shape.

    `busy` is the usual number of jobs in service.
    """
    first, every = min(assumed), sum(assumed.values(), np.zeros(grid.CELLS))
    size = grid.CELLS + max(assumed) - first
    mixed, pooled, fitted = np.zeros((3, size))
    errors = np.zeros((size, shape.errors.shape[1]))
    for shift, histogram in assumed.items():
        cells, weight = slice(shift - first, shift - first + grid.CELLS), histogram.sum() / every.sum()
        mixed[cells] += histogram
        pooled[cells] += weight * every
        fitted[cells] += weight * shape.shares
        errors[cells] += weight * inflation**0.5 * shape.errors
    shares = fitted * mixed / (pooled + 1e-300)
    shares /= shares.sum()
    sizes = np.exp(grid.LOG_CENTRES[0] + grid.CELL_WIDTH * (first + np.arange(size)))
    mean = Ratio(float(sizes @ shares), float(np.linalg.norm(sizes @ errors) / (sizes @ shares)))
    least = (busy - FEW_BUSY) * ERROR_A_JOB * timing_errors(shares, jobs)
    deviations = np.maximum(np.linalg.norm(np.cumsum(errors, axis=0), axis=1), least)
    return Distribution(first, shares, deviations, mean, jobs, inflation)
