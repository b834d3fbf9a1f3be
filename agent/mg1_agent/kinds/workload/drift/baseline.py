"""All that is derived from a reference. It is never stored: a restored detector derives it again."""

from dataclasses import dataclass

import numpy as np

from mg1_agent.arrays import running_total
from mg1_agent.drift.summary import Figures
from mg1_agent.findings import Refusal
from mg1_agent.kinds.workload.drift.blocks import counts_of, expand
from mg1_agent.kinds.workload.drift.figures import figures_of
from mg1_agent.kinds.workload.drift.log_ratios import LogRatios
from mg1_agent.kinds.workload.drift.reference import Reference
from mg1_agent.kinds.workload.estimators.likelihood import fit_counts
from mg1_agent.report import CdfPoint

CURVE_POINTS = 60


@dataclass(frozen=True)
class Baseline:
    log_ratios: LogRatios
    figures: Figures
    curve: list[CdfPoint]
    long_job: float
    """Seconds within which nine jobs in ten end."""


def baseline_of(reference: Reference, min_change: float) -> Baseline | Refusal:
    keys, interval = expand(reference.keys), reference.calibration.interval
    fit = fit_counts(counts_of(keys), interval)
    if isinstance(fit, Refusal):
        return fit
    low, long_job, high = np.interp([0.01, 0.9, 0.995], running_total(fit.shares), fit.size_edges) * interval
    curve = fit.cdf(np.geomspace(low / 1.25, high * 1.25, CURVE_POINTS).tolist())
    return Baseline(
        LogRatios(keys, fit, min_change), figures_of(fit, reference.calibration), curve, float(long_job)
    )
