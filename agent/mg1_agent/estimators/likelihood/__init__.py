"""The `likelihood` estimator: the size law under which every pair of samples is most likely.

    counts → layout, table → (spline, transition, prior) → scoring → fit → estimate → verdict

docs/likelihood.md has the derivation.
"""

import numpy as np

from mg1_agent.estimators.base import Evidence
from mg1_agent.estimators.counts import Counts, fields_of
from mg1_agent.estimators.likelihood.estimate import LikelihoodEstimate
from mg1_agent.estimators.likelihood.fit import Start, fit_afresh, refit
from mg1_agent.estimators.likelihood.layout import Outline
from mg1_agent.findings import Refusal, Status

__all__ = ["Likelihood", "LikelihoodEstimate", "fit_counts"]


class Likelihood:
    """Serves one window, and starts each fit from the last."""

    def __init__(self) -> None:
        self._start: Start | None = None

    def estimate(self, evidence: Evidence) -> LikelihoodEstimate | Refusal:
        return self.fit(evidence.counts, evidence.interval)

    def fit(self, counts: Counts, interval: float) -> LikelihoodEstimate | Refusal:
        start, self._start = self._start, None
        if counts.numbers[~fields_of(counts.keys).hidden].sum() < 30:
            return Refusal(Status.TOO_FEW_JOBS, "Too few jobs have arrived: wait, or use a longer window.")
        outline = Outline(counts)
        with np.errstate(all="ignore"):
            try:
                fit = (start and refit(start, counts, outline)) or fit_afresh(counts, outline)
            except np.linalg.LinAlgError:
                fit = None
        if fit is None:
            return Refusal(Status.FIT_FAILED, "The fit did not converge.")
        self._start = fit.start
        return LikelihoodEstimate(fit, interval)


def fit_counts(counts: Counts, interval: float) -> LikelihoodEstimate | Refusal:
    """A fit from scratch."""
    return Likelihood().fit(counts, interval)
