"""From a fitted shape, which has no unit, to the distribution of a window's jobs in seconds."""

import numpy as np
from scipy.special import ndtri

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.distribution import Distribution, timing_errors
from mg1_agent.kinds.jobs.imputation.shape import Shape
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.little import Ratio

FEW_BUSY, ERROR_A_JOB = 4, 1 / 3
"""Each job in service beyond so few adds this share of timing's error, as measured with 13 to 100 of them.
The fit's own errors are too small there: the polls hold so little that noise passes for more."""
ERROR_A_SPREAD = 0.9
"""Where the mean keeps moving, the polls hardly show whether the tail moves with it. The 99th percentile has
then been off by up to this share of the standard deviation of the log of the mean."""
LONG_JOB, ERROR_OF_LONG, MOST_ERROR_OF_LONG = 3.0, 0.3, 0.35
"""Jobs over so many mean times overlap so many others that the polls hardly show whose end is whose, and the
fit tends to confirm the tail that it assumed. Under a timeout, their log time has been off by this share of
its excess, up to the third figure."""
SMOOTHING = 0.05
"""This share of the assumed jobs is added to the imputed ones, so that no cell is empty."""


def distribution_of(shape: Shape, span: Span, inflation: float) -> Distribution:
    """The jobs that were imputed at each scale, corrected as the fit corrects their pooled shape."""
    assert span.summary
    by_shift = {shift: jobs + SMOOTHING * span.assumed[shift] for shift, jobs in span.imputed.items()}
    first, every = min(by_shift), sum(by_shift.values(), np.zeros(grid.CELLS))
    size = grid.CELLS + max(by_shift) - first
    mixed, pooled, fitted = np.zeros((3, size))
    errors = np.zeros((size, shape.errors.shape[1]))
    for shift, histogram in by_shift.items():
        cells, weight = slice(shift - first, shift - first + grid.CELLS), histogram.sum() / every.sum()
        mixed[cells] += histogram
        pooled[cells] += weight * every
        fitted[cells] += weight * shape.shares
        errors[cells] += weight * inflation**0.5 * shape.errors
    shares = fitted * mixed / (pooled + 1e-300)
    shares /= shares.sum()
    sizes = np.exp(grid.LOG_CENTRES[0] + grid.CELL_WIDTH * (first + np.arange(size)))
    mean = Ratio(float(sizes @ shares), float(np.linalg.norm(sizes @ errors) / (sizes @ shares)))
    least = (span.mean_busy - FEW_BUSY) * ERROR_A_JOB * timing_errors(shares, span.summary.jobs)
    deviations = np.maximum(np.linalg.norm(np.cumsum(errors, axis=0), axis=1), least)
    of_long = (ERROR_OF_LONG * np.log(sizes / (LONG_JOB * mean.value))).clip(0, MOST_ERROR_OF_LONG)
    of_long *= np.clip(span.mean_busy - 1, 0, 1)  # one worker's jobs do not overlap
    return Distribution(first, shares, deviations, mean, span.summary.jobs, inflation, model_error=of_long)


def scale_error(span: Span, distribution: Distribution) -> Floats:
    """What a mean that keeps moving leaves in doubt, at each upper edge. It shrinks towards the median."""
    jobs = [float(histogram.sum()) for histogram in span.assumed.values()]
    spread = grid.CELL_WIDTH * np.sqrt(np.cov(list(span.assumed), aweights=jobs, ddof=0))
    outward = 1 + np.abs(ndtri(np.cumsum(distribution.shares).clip(0.01, 0.99)))
    return np.asarray(ERROR_A_SPREAD * spread * outward / (1 + ndtri(0.99)))
