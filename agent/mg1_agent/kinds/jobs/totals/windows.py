"""What is kept of a timer's polls: the newest as they are, and the older ones as spans with tables."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import spans
from mg1_agent.kinds.jobs.little import MOST_BATCHES, in_batches
from mg1_agent.kinds.jobs.totals import table
from mg1_agent.kinds.jobs.totals.polls import FLAW, JOBS, LEAPT, RESET, SECONDS, SQUARES, TIME, WORK
from mg1_agent.kinds.jobs.totals.table import MOST_JOBS, MOST_POLLS, Table
from mg1_agent.settings import Window

BLOCK = 256
"""So many polls are tabulated at a time."""
COMPACTED_EVERY = 4
"""In blocks."""


class Tally(NamedTuple):
    """Sums over polls, for the checks."""

    resets: float
    """The polls that a fall of a counter has spoilt."""
    leaps: float
    empty: float
    """The polls in which no job ended."""
    time_alone: float
    """Those of them in which the sum moved."""
    count_alone: float
    """The polls in which jobs ended and the sum stood still."""
    crowded_seconds: float
    """The length of the crowded polls."""
    crowded_work: float
    squared_jobs: float
    """This and the next two are of the polls that came with squares."""
    squared_work: float
    squares: float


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
    seconds, jobs, work, flaws = own[:, [SECONDS, JOBS, WORK, FLAW]].T
    empty, crowded = (jobs == 0) & (flaws < RESET), jobs > MOST_JOBS
    squared = own[np.isfinite(own[:, SQUARES]) & table.has_squares(own), JOBS : SQUARES + 1]
    marks = flaws == RESET, flaws == LEAPT, empty, empty & (work > 0), (jobs > 0) & (work == 0)
    sums = [*np.sum(marks, axis=1), crowded @ seconds, crowded @ work, *squared.sum(axis=0)]
    batches = in_batches(np.column_stack([np.ones(len(own)), seconds, jobs, work]), MOST_BATCHES)
    start, tally = float(own[0, TIME] - seconds[0]), Tally(*map(float, sums))
    return Span(
        len(own), float(seconds.sum()), start, batches, tally, table.tabulate(polls, first, step), step
    )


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
    recent: Floats = msgspec.field(default_factory=lambda: np.empty((0, FLAW + 1)))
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

    def extent(self, window: Window, newest: Floats) -> Extent:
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
