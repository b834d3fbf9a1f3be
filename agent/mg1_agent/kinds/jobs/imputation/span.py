"""What is kept of a span of counts. Spans add, so a window's is the sum of its parts."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.checks import symptoms
from mg1_agent.kinds.jobs.checks.symptoms import Symptoms
from mg1_agent.kinds.jobs.imputation import summary
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import ENDS, MOST_BATCHES, in_batches
from mg1_agent.kinds.jobs.signals import Signal


class Span(msgspec.Struct, frozen=True, kw_only=True):
    samples: int
    seconds: float
    totals: Floats = msgspec.field(default_factory=lambda: np.empty((0, 6)))
    symptoms: Symptoms = msgspec.field(default_factory=Symptoms)
    summary: Summary | None = None
    assumed: dict[int, Floats] = {}
    """By shift: the jobs, in the shape that was assumed. Those of stretches that show no shape are
    missing."""
    imputed: dict[int, Floats] = {}
    """By shift: the same jobs as they were imputed, or as they were assumed where they were not imputed."""
    check: Floats | None = None
    """The sums of the predictive check."""
    thinned: float = 0.0
    """The jobs that were not imputed, to save time."""
    rough_work: float = 0.0
    rough_jobs: float = 0.0
    jobs_since_left_out: float = 0.0
    """The jobs after the last stretch that was left out, if one was."""
    start: float | None = None
    signal: Signal | None = None
    """This and what follows are as the span ends."""
    stuck: int = 0
    interval: float | None = None
    workers: float | None = None

    @property
    def mean_busy(self) -> float:
        """Roughly, the mean number of jobs in service."""
        return self.rough_work / self.seconds

    @property
    def full_share(self) -> float:
        """The share of the polls that find no worker free."""
        return self.symptoms.full / max(self.symptoms.intervals, 1)

    @property
    def left_out_share(self) -> float:
        """The share of the polls that are in stretches with impossible counts."""
        return self.symptoms.left_out / max(self.symptoms.left_out + self.symptoms.intervals, 1)


def added(histograms: Iterable[Mapping[int, Floats]]) -> dict[int, Floats]:
    """The sum of histograms that are held by shift."""
    total: dict[int, Floats] = {}
    for histogram in histograms:
        for shift, jobs in histogram.items():
            total[shift] = total[shift] + jobs if shift in total else jobs
    return total


def merged(spans: Sequence[Span]) -> Span:
    summaries = [span.summary for span in spans if span.summary]
    checks = [span.check for span in spans if span.check is not None]
    since = 0.0
    for span in spans:
        since = span.jobs_since_left_out if span.symptoms.left_out else since + span.rough_jobs
    return msgspec.structs.replace(
        next((span for span in reversed(spans) if span.interval), spans[-1]),
        totals=in_batches(np.concatenate([span.totals for span in spans]), MOST_BATCHES, ENDS),
        symptoms=symptoms.total([span.symptoms for span in spans]),
        summary=summary.total(summaries) if summaries else None,
        assumed=added(span.assumed for span in spans),
        imputed=added(span.imputed or span.assumed for span in spans),  # format 2 has only the latter
        check=np.sum(checks, axis=0) if checks else None,
        jobs_since_left_out=since,
        start=spans[0].start,
        **{
            name: sum(getattr(span, name) for span in spans)
            for name in ("samples", "seconds", "thinned", "rough_work", "rough_jobs")
        },
    )
