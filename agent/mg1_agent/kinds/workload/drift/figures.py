"""A fit's mean and quantiles, as a summary compares them."""

import math

import numpy as np

from mg1_agent.arrays import running_total
from mg1_agent.drift.summary import CLEAR, MEAN, QUANTILES, Figure, Figures
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.estimators.likelihood import LikelihoodEstimate


def figures_of(fit: LikelihoodEstimate, calibration: Calibration) -> Figures:
    """The figures that a summary may name.

    Of the jobs under the resolution a fit can only guess, and two guesses may differ with no change at
    all. So their share is held to a few times that of the jobs just above, and counts as known.
    """
    edges, resolution = fit.size_edges * calibration.interval, calibration.resolution
    seen = edges[:-1] >= resolution
    total = float(fit.shares[seen].sum())
    if not total:
        return {}
    hidden = min(1 - total, 2 * float(fit.shares[seen & (edges[1:] <= 2 * resolution)].sum()))
    shares, errors = seen * fit.shares / total, seen[:, None] * fit.share_errors / total
    errors = (errors - np.outer(shares, errors.sum(axis=0))) * (1 - hidden)
    shares *= 1 - hidden
    sizes, cdf = (edges[:-1] + edges[1:]) / 2, hidden + running_total(shares)
    mean = float(sizes @ shares)
    figures = {MEAN: Figure(mean, float(np.linalg.norm(sizes @ errors)) / mean)}
    cdf_errors = np.r_[0, np.linalg.norm(np.cumsum(errors, axis=0), axis=1)]
    for name, level in QUANTILES.items():
        margin = CLEAR * float(np.interp(level, cdf, cdf_errors))
        if margin < min(level - hidden, 1 - level):
            low, value, high = np.interp([level - margin, level, level + margin], cdf, edges).tolist()
            figures[name] = Figure(value, math.log(high / low) / (2 * CLEAR))
    return figures
