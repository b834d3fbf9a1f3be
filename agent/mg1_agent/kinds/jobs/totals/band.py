"""From a fitted shape to a distribution whose 95% band also covers what the model leaves out."""

import numpy as np

from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.little import Z95, Ratio
from mg1_agent.kinds.jobs.totals.groups import Shape
from mg1_agent.kinds.jobs.totals.likelihood import KERNEL_REACH, KERNEL_SHARES

MISFIT_BIAS = 1.5
"""The bias of the fit, over its misfit. The polls with the fewest jobs have part of the bias themselves."""
VARYING_ERRORS, VARYING_BLUR = 1.3, 0.025
"""Groups explain varying service times only in part. On real servers, this factor on the standard errors and
this share of the service time covered what was left."""
SHARP, SHARP_SHARE, SHARP_BLUR = 1.12, 0.002, 0.1
"""A peak that is so much higher than when smoothed by a kernel may be narrower than the kernels, and the jobs
near it may lie this share of their time away."""


def distribution_of(shape: Shape, mean: Ratio, jobs: float, step: float, mismatch: float) -> Distribution:
    """`step` is the server's rounding. `mismatch` is how far the shape's log mean is from the exact one."""
    shares, misfit = shape.shares, np.abs(shape.misfit)
    # Two curves that differ still cross somewhere, so the usual misfit is a floor for the local one.
    floor = np.sqrt(shares @ misfit**2) * 4 * shape.cdf * (1 - shape.cdf)
    bias = MISFIT_BIAS * np.maximum(misfit, floor)
    deviations = np.sqrt(shape.variances) * (VARYING_ERRORS if shape.varies else 1) + bias / Z95

    smoothed = np.convolve(shares, np.convolve(KERNEL_SHARES, [0.5, 0.5]), "same")
    peaks = (shares > SHARP * smoothed) & (shares > SHARP_SHARE)
    near_peak = np.convolve(peaks, np.ones(2 * KERNEL_REACH + 1), "same") > 0
    blur = np.maximum(SHARP_BLUR * near_peak, VARYING_BLUR * shape.varies)
    steps = step / shape.edges
    blur += np.log1p(steps * np.minimum(steps, 0.5))  # rounding errors cancel in jobs of many steps
    shift = shape.first_cell - grid.LOWEST_OCTAVE * grid.CELLS_AN_OCTAVE
    return Distribution(shift, shares, deviations, mean, jobs, 1.0, model_error=blur + mismatch)
