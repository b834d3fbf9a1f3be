"""What is kept of a span of samples, and how spans make up a window.

A span starts as one stretch. Neighbours are merged as they age, so a window of any length takes a few dozen,
and its old edge is right to within a few percent of its length.
"""

from collections.abc import Collection, Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.checks import symptoms
from mg1_agent.kinds.jobs.checks.symptoms import Symptoms
from mg1_agent.kinds.jobs.imputation import summary
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import MOST_BATCHES, in_batches
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.settings import MOST_WINDOW_SAMPLES, Window

MOST_OF_AGE = 1 / 6
"""A merged span holds at most this share of the samples after it."""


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


def within(window: Window, spans: Sequence[Span], samples: int, seconds: float) -> Sequence[Span]:
    """Those that lie mostly in the window. So many `samples` and `seconds` have come since the last."""
    for i in reversed(range(len(spans))):
        span = spans[i]
        if _is_beyond(window, samples + span.samples / 2, seconds + span.seconds / 2):
            return spans[i + 1 :]
        samples, seconds = samples + span.samples, seconds + span.seconds
    return spans


def compact(spans: list[Span], windows: Collection[Window], later: Sequence[Span]) -> None:
    """Merge neighbours that have grown old enough, and all that no sliding window reaches."""
    samples, seconds = sum(span.samples for span in later), sum(span.seconds for span in later)
    sliding = [window for window in windows if window != Window()]
    for i in reversed(range(1, len(spans))):
        older, newer = spans[i - 1 : i + 1]
        if all(_is_beyond(window, samples, seconds) for window in sliding) or (
            older.samples + newer.samples <= MOST_OF_AGE * samples
            and older.seconds + newer.seconds <= MOST_OF_AGE * seconds
        ):
            spans[i - 1 : i + 1] = [merged([older, newer])]
        else:
            samples, seconds = samples + newer.samples, seconds + newer.seconds


def _is_beyond(window: Window, samples: float, seconds: float) -> bool:
    if window.seconds is not None:
        return seconds > window.seconds or samples > MOST_WINDOW_SAMPLES
    return window.samples is not None and samples > window.samples
