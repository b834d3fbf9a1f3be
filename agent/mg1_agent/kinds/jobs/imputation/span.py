"""What is kept of a span of counts. Spans add, so a window's is the sum of its parts."""

from collections.abc import Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.checks import symptoms
from mg1_agent.kinds.jobs.checks.symptoms import Symptoms
from mg1_agent.kinds.jobs.imputation import summary
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import MOST_BATCHES, in_batches
from mg1_agent.kinds.jobs.signals import Signal


class Span(msgspec.Struct, frozen=True, kw_only=True):
    samples: int
    seconds: float
    totals: Floats = msgspec.field(default_factory=lambda: np.empty((0, 6)))
    symptoms: Symptoms = msgspec.field(default_factory=Symptoms)
    summary: Summary | None = None
    assumed: dict[int, Floats] = {}
    """By shift: the jobs, in the shape that was assumed. Those of stretches too slowly polled are missing."""
    thinned: float = 0.0
    """The jobs that were not imputed, to save time."""
    rough_work: float = 0.0
    rough_jobs: float = 0.0
    signal: Signal | None = None
    """This and what follows are as the span ends."""
    interval: float | None = None
    workers: float | None = None

    @property
    def mean_busy(self) -> float:
        """Roughly, the mean number of jobs in service."""
        return self.rough_work / self.seconds

    @property
    def full_share(self) -> float:
        """The share of the polls that find no worker free."""
        return self.symptoms.full / self.symptoms.intervals


def merged(spans: Sequence[Span]) -> Span:
    assumed: dict[int, Floats] = {}
    for span in spans:
        for shift, jobs in span.assumed.items():
            assumed[shift] = assumed[shift] + jobs if shift in assumed else jobs
    summaries = [span.summary for span in spans if span.summary]
    return msgspec.structs.replace(
        next((span for span in reversed(spans) if span.interval), spans[-1]),
        totals=in_batches(np.concatenate([span.totals for span in spans]), MOST_BATCHES),
        symptoms=symptoms.total([span.symptoms for span in spans]),
        summary=summary.total(summaries) if summaries else None,
        assumed=assumed,
        **{
            name: sum(getattr(span, name) for span in spans)
            for name in ("samples", "seconds", "thinned", "rough_work", "rough_jobs")
        },
    )
