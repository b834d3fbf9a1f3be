"""What is kept of a timer's polls: the newest as they are, and the older ones as spans with tables."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import spans
from mg1_agent.kinds.jobs.little import MOST_BATCHES, in_batches
from mg1_agent.kinds.jobs.totals import table
from mg1_agent.kinds.jobs.totals.polls import JOBS, NO_POLLS, SECONDS, TIME, WORK
from mg1_agent.kinds.jobs.totals.table import MOST_POLLS, Table
from mg1_agent.kinds.jobs.totals.tally import Tally, tally_of
from mg1_agent.settings import Window

BLOCK = 256
"""So many polls are tabulated at a time."""
COMPACTED_EVERY = 4
"""Old spans are merged after every so many blocks, which spreads the cost of merging."""


class Span(msgspec.Struct, frozen=True):
    samples: int
    seconds: float
    start: float
    batches: Floats
    """Rows of samples, seconds, jobs and their summed time."""
    tally: Tally
    table: Table
    step: float
    """To which the server rounds its times, or 0."""

    @property
    def jobs(self) -> float:
        return float(self.batches[:, JOBS].sum())

    @property
    def work(self) -> float:
        return float(self.batches[:, WORK].sum())


def span_of(polls: Floats, first: int) -> Span:
    """Of the polls from `first` on. Those before it show the pace and the rounding."""
    own, step = polls[first:], table.rounding_step(polls)
    batches = in_batches(np.column_stack([np.ones(len(own)), own[:, SECONDS : WORK + 1]]), MOST_BATCHES)
    seconds, start = float(own[:, SECONDS].sum()), float(own[0, TIME] - own[0, SECONDS])
    return Span(len(own), seconds, start, batches, tally_of(own), table.tabulate(polls, first, step), step)


def merged(parts: Sequence[Span]) -> Span:
    return Span(
        sum(span.samples for span in parts),
        sum(span.seconds for span in parts),
        parts[0].start,
        in_batches(np.concatenate([span.batches for span in parts]), MOST_BATCHES),
        Tally(*np.sum([span.tally for span in parts], axis=0).tolist()),
        Table.total([span.table for span in parts]),
        max(parts, key=lambda span: span.jobs).step,
    )


class Extent(NamedTuple):
    """A window: the last `spans` closed spans and the last `polls` recent polls."""

    spans: int
    polls: int
    samples: int
    start: float


class History(msgspec.Struct):
    recent: Floats = msgspec.field(default_factory=NO_POLLS.copy)
    """The last polls. Those of the block that is still open are in no span."""
    closed: list[Span] = []
    samples: int = 0

    @property
    def room(self) -> int:
        """For so many more polls in the open block."""
        return BLOCK - self.samples % BLOCK

    def add(self, polls: Floats, windows: Collection[Window]) -> None:
        """Take at most `room` polls."""
        self.recent, self.samples = np.concatenate([self.recent, polls]), self.samples + len(polls)
        if self.room == BLOCK:
            self.closed.append(span_of(self.recent, len(self.recent) - BLOCK))
            self.recent = self.recent[BLOCK - MOST_POLLS :].copy()
            if self.samples % (COMPACTED_EVERY * BLOCK) == 0:
                spans.compact(self.closed, windows, [], merged)

    def extent(self, window: Window, newest: Floats = NO_POLLS) -> Extent:
        """`newest` follows the recent polls. A window that lies within these is exact."""
        recent = np.concatenate([self.recent, newest])
        ages = np.cumsum(recent[::-1, SECONDS])
        polls = window.samples or (max(int(ages.searchsorted(window.seconds)), 1) if window.seconds else None)
        if (polls and polls < len(recent)) or len(self.recent) == self.samples:
            polls = min(polls or len(recent), len(recent))
            return Extent(0, polls, polls, float(recent[-polls, TIME] - recent[-polls, SECONDS]))
        polls = self.samples % BLOCK + len(newest)
        chosen = spans.within(window, self.closed, polls, float(ages[polls - 1]) if polls else 0.0)
        chosen = chosen or self.closed[-1:]
        samples = polls + sum(span.samples for span in chosen)
        if window.samples and len(chosen) < len(self.closed):
            samples = window.samples
        return Extent(len(chosen), polls, min(samples, window.samples or samples), chosen[0].start)

    def span(self, extent: Extent, newest: Floats) -> Span:
        recent = np.concatenate([self.recent, newest])
        opened = [span_of(recent, len(recent) - extent.polls)] if extent.polls else []
        return merged([*self.closed[len(self.closed) - extent.spans :], *opened])

    def spans_within(self, samples: int, skipped: int = 0) -> list[Span]:
        """The spans that lie wholly within so many polls before the last `skipped` ones."""
        recent, opened = self.recent, self.samples % BLOCK
        if samples + skipped <= len(recent):
            end = len(recent) - skipped
            return [span_of(recent[:end], end - samples)]
        every = [*self.closed, *([span_of(recent, len(recent) - opened)] if opened else [])][::-1]
        ages = np.cumsum([span.samples for span in every])
        return [
            span
            for span, age in zip(every, ages, strict=True)
            if skipped + span.samples <= age <= skipped + samples
        ][::-1]
