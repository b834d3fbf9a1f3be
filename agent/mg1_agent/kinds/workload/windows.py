"""Windows: sums over the ledger that follow the stream, so that a refresh never recounts."""

import msgspec
import numpy as np

from mg1_agent.arrays import Ints
from mg1_agent.kinds.workload import increments, stages
from mg1_agent.kinds.workload.estimators.base import Increments
from mg1_agent.kinds.workload.estimators.counts import Counts
from mg1_agent.kinds.workload.ledger import Ledger, RunningSum
from mg1_agent.kinds.workload.stages import BlockStages, ExactStages
from mg1_agent.settings import MOST_WINDOW_SAMPLES, Window
from mg1_agent.stream.tape import Tape

LONGEST_OUTAGE = 365 * 86_400.0
"""A longer step in time is a clock that was set, not time that passed."""


class Totals(msgspec.Struct, frozen=True):
    """What a growing window holds that the ledger no longer does."""

    start: int
    counts: Counts
    tally: Ints
    screened: Counts
    first_stage: int
    blocks: list[tuple[int, int, Counts]]
    """Empty while the stages are exact."""


class Sums:
    """All that is kept about the samples from `start` up to `end`."""

    def __init__(self, ledger: Ledger, start: int, totals: Totals | None = None) -> None:
        self._ledger = ledger
        self.start, self.end = start, ledger.end if totals else start
        end, first_pair = self.end, min(start + 1, self.end)
        self.counts = RunningSum(ledger.counts, start, end, totals.counts if totals else None)
        self.tally = RunningSum(ledger.tally, start, end, totals.tally if totals else None)
        self.screened = RunningSum(
            ledger.coarse_histogram, first_pair, end, totals.screened if totals else None
        )
        self.stages: ExactStages | BlockStages
        if totals and totals.blocks:
            self.stages = BlockStages(ledger, totals.first_stage, totals.blocks)
        else:
            self.stages = ExactStages(ledger, start, end, totals.first_stage if totals else None)

    def move(self, start: int, *, growing: bool) -> None:
        """Cover the samples from `start` to the end of the ledger."""
        end = self._ledger.end
        if growing and isinstance(self.stages, ExactStages) and end - start > stages.EXACT_SAMPLES:
            self.stages = BlockStages.following(self._ledger, self.stages, start)
        self.stages.move(start, end)
        self.counts.move(start, end)
        self.tally.move(start, end)
        self.screened.move(min(start + 1, end), end)
        self.start, self.end = start, end

    def retract(self, position: int) -> None:
        """Give up the entries from `position` on, until the next move."""
        for part in (self.counts, self.tally, self.screened, self.stages):
            part.retract(position)

    def all_screened(self) -> Increments:
        histogram = self.screened.value
        return increments.decode(histogram.keys, histogram.numbers.astype(np.float64), increments.COARSE)

    def totals(self) -> Totals:
        blocks = self.stages.blocks if isinstance(self.stages, BlockStages) else []
        counts, tally, screened = self.counts.value, self.tally.value, self.screened.value
        return Totals(self.start, counts, tally, screened, self.stages.first_stage, blocks)


class Clock:
    """The samples' own time, which stands still where the sender's clock was set."""

    def __init__(self, times: Tape[np.float64]) -> None:
        self._times = times
        self._seen = times.start + 1
        self._breaks: list[int] = []

    def start_of_last(self, seconds: float, oldest: int, end: int) -> int:
        """The first sample from `oldest` on that is at most `seconds` older than the one before `end`."""
        self._find_breaks(end)
        for start in [*(position for position in reversed(self._breaks) if position > oldest), oldest]:
            times = self._times.read(start, end)
            if len(times):
                if times[-1] - times[0] > seconds:
                    return start + int(times.searchsorted(times[-1] - seconds))
                seconds -= float(times[-1] - times[0])
            end = start
        return oldest

    def _find_breaks(self, end: int) -> None:
        start = max(self._seen, self._times.start + 1)
        if start < end:
            steps = np.diff(self._times.read(start - 1, end))
            found = start + np.flatnonzero((steps < 0) | (steps > LONGEST_OUTAGE))
            self._breaks = [*(old for old in self._breaks if old > self._times.start), *found.tolist()]
            self._seen = end


def start_of(window: Window, clock: Clock, oldest: int, end: int) -> int:
    """Where a window starts, given that it cannot reach back beyond `oldest`."""
    if window.samples is not None:
        return max(oldest, end - window.samples)
    if window.seconds is not None:
        return clock.start_of_last(window.seconds, max(oldest, end - MOST_WINDOW_SAMPLES), end)
    return oldest
