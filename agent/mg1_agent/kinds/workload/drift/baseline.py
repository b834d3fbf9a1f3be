"""All that is derived from a reference. It is never stored: a restored detector derives it again."""

import math
from dataclasses import dataclass

import numpy as np

from mg1_agent.arrays import Floats, running_total
from mg1_agent.drift.description import CLEAR, MEAN, QUANTILES, Z95, Figure, Figures
from mg1_agent.findings import Refusal
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.drift.blocks import counts_of, expand
from mg1_agent.kinds.workload.drift.changes import Sensitivity
from mg1_agent.kinds.workload.drift.log_ratios import LogRatios
from mg1_agent.kinds.workload.drift.reference import MOST_BLOCKS, Reference
from mg1_agent.kinds.workload.estimators.likelihood import LikelihoodEstimate, fit_counts
from mg1_agent.settings import DriftSettings

CURVE_POINTS = 60


@dataclass(frozen=True)
class Baseline:
    log_ratios: LogRatios
    figures: Figures
    curve: Floats
    """Each row has the fields of a `CdfPoint`."""
    long_job: float
    """Seconds within which nine jobs in ten end."""
    rate: Figure
    """The arrival rate, in jobs for each sampling interval."""


def baseline_of(reference: Reference, settings: DriftSettings) -> Baseline | Refusal:
    keys, interval = expand(reference.keys), reference.calibration.interval
    fit = fit_counts(counts_of(keys), interval)
    if isinstance(fit, Refusal):
        return fit
    low, long_job, high = np.interp([0.01, 0.9, 0.995], running_total(fit.shares), fit.size_edges) * interval
    points = fit.cdf(np.geomspace(low / 1.25, high * 1.25, CURVE_POINTS).tolist())
    curve = np.array([(point.w, point.value, point.lower, point.upper) for point in points])
    return Baseline(
        LogRatios(keys, fit, Sensitivity.of(settings, reference.calibration)),
        figures_of(fit, reference.calibration),
        curve,
        float(long_job),
        # The keys leave out the blocks in which the queue was idle.
        rate_of(fit, 1.0 if len(keys) >= MOST_BLOCKS else min(keys.size / reference.samples, 1.0)),
    )


def rate_of(fit: LikelihoodEstimate, share: float = 1.0) -> Figure:
    """The arrival rate over a time of which the fit covers `share`, the rest being idle."""
    rate = fit.arrival_rate
    error = math.log(rate.value / rate.lower) / Z95 if rate.value and rate.lower else math.inf
    return Figure(fit.jobs_per_interval * share, error)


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
