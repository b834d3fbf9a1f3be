"""From a window's span to its estimate: the whole distribution, the mean alone, or a refusal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mg1_agent.findings import Caveat, Refusal
from mg1_agent.kinds.base import Remarks
from mg1_agent.kinds.jobs import little
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.little import Ratio
from mg1_agent.kinds.jobs.totals import checks
from mg1_agent.kinds.jobs.totals.band import distribution_of
from mg1_agent.kinds.jobs.totals.groups import Shape, Start, fit_shape
from mg1_agent.kinds.jobs.totals.polls import JOBS, SECONDS, WORK
from mg1_agent.kinds.jobs.totals.table import Entries
from mg1_agent.kinds.jobs.totals.windows import Span
from mg1_agent.report import Bounded, CdfPoint, Quantile
from mg1_agent.settings import Settings

SLACK = 1.4
"""A window keeps its shape, or its warning, until a check is this factor beyond its limit."""
MOST_NEW = 0.5
"""When this share of a window is new, its fit starts afresh, so that no early choice lasts for ever."""


@dataclass(frozen=True, kw_only=True)
class TotalsEstimate:
    mean_ratio: Ratio
    jobs: float
    arrival_rate: Bounded
    load: Bounded
    caveats: Sequence[Caveat]
    remarks: Remarks = field(default_factory=Remarks)
    distribution: Distribution | None = None
    step: float = 0.0
    """To which the server rounds its times. Nothing is said of shorter ones."""

    @property
    def mean(self) -> Bounded:
        return self.mean_ratio.bounded()

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return self.distribution.cdf(points) if self.distribution else []

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        found = self.distribution.quantiles(levels) if self.distribution else []
        return [each for each in found if each.value >= self.step]


class Estimator:
    """Serves one window, and starts each fit from the last."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._starts: list[Start] = []
        self._fresh_at = 0
        self._had_shape = self._was_rough = False

    def estimate(self, span: Span, position: int = 0) -> TotalsEstimate | Refusal:
        """`position` counts the samples up to the end of the span."""
        if refusal := checks.refusal(span):
            return refusal
        seconds, jobs, work = span.batches[:, [SECONDS, JOBS, WORK]].T
        mean, rate = little.ratio(work, jobs), little.ratio(jobs, seconds)
        assert mean
        load, entries = (
            little.ratio(work / (self._settings.workers or math.inf), seconds),
            span.table.entries(),
        )
        result = TotalsEstimate(
            mean_ratio=mean, jobs=span.jobs, arrival_rate=rate.bounded() if rate else Bounded(),
            load=load.bounded() if load else Bounded(), caveats=list(checks.caveats(span, entries)),
            step=span.step,
        )  # fmt: skip
        if position - self._fresh_at > MOST_NEW * span.samples:
            self._starts, self._fresh_at = [], position
        shape = self._shape(span, entries)
        self._had_shape = isinstance(shape, Shape)
        if isinstance(shape, str):
            return replace(result, remarks=Remarks(shape, list(checks.deviation_hint(span))))
        slack = 1 / SLACK if self._was_rough else 1.0
        rough = list(checks.poor_fit(span, entries, shape, self._settings.source, slack))
        self._was_rough = bool(rough)
        distribution = distribution_of(
            shape, mean, entries.fitted_jobs, span.step, checks.mismatch(span, entries, shape)
        )
        return replace(result, distribution=distribution, caveats=[*result.caveats, *rough])

    def _shape(self, span: Span, entries: Entries) -> Shape | str:
        """The shape, or advice."""
        source, slack = self._settings.source, SLACK if self._had_shape else 1.0
        if advice := checks.why_no_fit(span, entries, source, slack):
            return advice
        shape = fit_shape(entries, self._starts, saturated=span.tally.is_saturated)
        self._starts = shape.starts
        return checks.why_no_shape(span, entries, shape, source, slack) or shape
