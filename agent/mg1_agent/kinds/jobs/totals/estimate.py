"""From a window's span to its estimate: the whole distribution, the mean alone, or a refusal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mg1_agent.findings import Caveat, Refusal
from mg1_agent.kinds.base import Remarks
from mg1_agent.kinds.jobs import grid, little
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.little import Ratio
from mg1_agent.kinds.jobs.totals import checks
from mg1_agent.kinds.jobs.totals.groups import Start, fit_shape
from mg1_agent.kinds.jobs.totals.polls import JOBS, SECONDS, WORK
from mg1_agent.kinds.jobs.totals.table import CROWDED
from mg1_agent.kinds.jobs.totals.windows import Span
from mg1_agent.report import Bounded, CdfPoint, Quantile
from mg1_agent.settings import Settings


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


def estimate(span: Span, settings: Settings, starts: list[Start]) -> TotalsEstimate | Refusal:
    """The fit begins at `starts`, if there are any, and leaves its own there for the next."""
    if refusal := checks.refusal(span):
        return refusal
    seconds, jobs, work = span.batches[:, [SECONDS, JOBS, WORK]].T
    mean, rate = little.ratio(work, jobs), little.ratio(jobs, seconds)
    assert mean
    workers = settings.workers or math.inf
    load = little.ratio(work / workers, seconds)
    result = TotalsEstimate(
        mean_ratio=mean, jobs=span.jobs, arrival_rate=rate.bounded() if rate else Bounded(),
        load=load.bounded() if load else Bounded(), caveats=list(checks.caveats(span)), step=span.step,
    )  # fmt: skip
    entries = span.table.entries()
    if advice := checks.why_no_fit(span, entries, settings.source):
        return replace(result, remarks=Remarks(no_shape=advice))
    shape = fit_shape(entries, starts)
    starts[:] = shape.starts
    misfit = math.sqrt(
        max(shape.shares @ (shape.few_jobs_move**2 - shape.few_jobs_variances + shape.variances), 0)
    )
    if misfit > 0.2:
        return replace(result, remarks=Remarks(no_shape=checks.ALIKE))
    shift = shape.first_cell - grid.LOWEST_OCTAVE * grid.CELLS_AN_OCTAVE
    seen = float(entries.jobs[entries.rows != CROWDED].sum())
    distribution = Distribution(shift, shape.shares.clip(0), np.sqrt(shape.variances), mean, seen, 1.0)
    return replace(result, distribution=distribution)
