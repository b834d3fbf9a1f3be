"""The `likelihood` estimator: the distribution of sizes under which every pair of samples is most likely.

    grid, contingency             which cells to model, and the counts in them
    lattice, transition           the chance of each cell, for given arrival rates by size
    spline, prior                 those rates as a few parameters, and how smooth they should be
    fisher_scoring, sharpen, fit  the parameters that best explain the counts
    estimate, burst_bias          figures with intervals
    diagnostics                   the reason that there are none, or to doubt them

docs/methods/likelihood.md has the derivation.
"""

import numpy as np

from mg1_agent.findings import Refusal
from mg1_agent.kinds.workload.estimators.base import WindowData
from mg1_agent.kinds.workload.estimators.likelihood import diagnostics
from mg1_agent.kinds.workload.estimators.likelihood.estimate import LikelihoodEstimate
from mg1_agent.kinds.workload.estimators.likelihood.fit import WarmStart, fit_afresh, refit
from mg1_agent.kinds.workload.estimators.likelihood.grid import CountSummary
from mg1_agent.kinds.workload.estimators.pair_counts import EDGES, Counts
from mg1_agent.settings import Source

__all__ = ["Likelihood", "LikelihoodEstimate", "fit_counts"]

_ANY_SOURCE = Source()


class Likelihood:
    """Serves one window, and starts each fit from the last."""

    def __init__(self) -> None:
        self._start: WarmStart | None = None

    def estimate(self, window: WindowData) -> LikelihoodEstimate | Refusal:
        return self.fit(window.counts, window.interval, window.restlessness, window.source)

    def fit(
        self, counts: Counts, interval: float, restlessness: float = 0.0, source: Source = _ANY_SOURCE
    ) -> LikelihoodEstimate | Refusal:
        start, self._start = self._start, None
        summary = CountSummary(counts)
        if refusal := diagnostics.refusal_before(summary, interval, source):
            return refusal
        try:
            with np.errstate(all="ignore"):  # a trial step may overflow; it is then not taken
                fit = (start and refit(start, counts, summary)) or fit_afresh(counts, summary)
        except np.linalg.LinAlgError:
            fit = None
        if fit is None:
            return diagnostics.NO_FIT
        self._start = fit.start.compact()
        estimate = LikelihoodEstimate(fit, interval, float(EDGES[summary.largest + 1]) + 1, restlessness)
        estimate.caveats = diagnostics.caveats(fit, estimate, summary, source)
        return diagnostics.refusal_after(estimate, summary, source) or estimate


def fit_counts(counts: Counts, interval: float) -> LikelihoodEstimate | Refusal:
    """A fit from scratch."""
    return Likelihood().fit(counts, interval)
