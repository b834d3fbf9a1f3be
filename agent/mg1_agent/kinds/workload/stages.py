"""The published estimator's two stages on a moving window: K_n, L_n and the increments it inverts.

A window of samples 0 … n has the pairs 0 … m_n in its first stage, where m_n = ⌊(n−1)/2⌋. A pair's
entry stands at its second sample, so the first stage has the entries from one after the window's start
up to the *split*, and the second stage has the rest.
"""

from functools import reduce
from operator import add

import numpy as np

from mg1_agent.kinds.workload import increments
from mg1_agent.kinds.workload.estimators.base import Increments
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.kinds.workload.pair_log import PairLog
from mg1_agent.kinds.workload.running_sum import RunningCounts, RunningSum

EXACT_SAMPLES = 1 << 20
"""A growing window has exact stages up to this size."""
_BLOCKS = 8
"""A larger window has at least this many blocks, which keeps the split between 3/8 and 1/2 of it."""
_MANY_INCREMENTS = 8192
"""With more increments than this, wider bins change nothing that shows, and make the inversion cheaper."""


def split_of(start: int, end: int) -> int:
    """The position of the second stage's first entry, for the samples from `start` up to `end`."""
    return min(start + (end - start) // 2 + 1, end)


class ExactStages:
    """Each counter moves by at most two entries for each sample that comes or goes."""

    def __init__(self, log: PairLog, start: int, end: int, first_stage: int | None = None) -> None:
        self._log = log
        split = split_of(start, end)
        self._first = RunningSum(log.above_two, min(start + 1, end), split, first_stage)
        self._second = RunningSum(log.screened, split, end)
        self._chosen = RunningCounts(log.fine_histogram, split, split)

    @property
    def first_stage(self) -> int:
        """K_n."""
        return self._first.value

    @property
    def screened_after_split(self) -> int:
        return self._second.value

    @property
    def needs_codes_from(self) -> int:
        return self._second.start

    @property
    def chosen(self) -> tuple[int, int]:
        """The stretch of entries that the last `second_stage` came from."""
        return self._chosen.start, self._chosen.end

    def move(self, start: int, end: int) -> None:
        split = split_of(start, end)
        self._first.move(min(start + 1, end), split)
        self._second.move(split, end)
        if self._chosen.start < self._chosen.end:
            self._chosen.move(split, max(split, self._chosen.end))

    def retract(self, position: int) -> None:
        self._first.retract(position)
        self._second.retract(position)
        self._chosen.retract(position)

    def second_stage(self) -> Increments:
        """The first K_n screened increments after the split."""
        split, end = self._second.start, self._second.end
        stop = max(split, self._chosen.end)
        missing = self.first_stage - self._chosen.value.total
        if missing > 0:
            stop = self._past_screened(stop, missing, end)
        elif missing < 0:
            stop = self._past_screened(stop, -missing, split)
        self._chosen.move(split, stop)
        histogram, width = self._chosen.value, 1
        if self.first_stage > _MANY_INCREMENTS:
            histogram, width = increments.coarsened(histogram), increments.COARSE
        return increments.decode(histogram.keys, histogram.numbers.astype(np.float64), width)

    def _past_screened(self, position: int, number: int, limit: int) -> int:
        """Where a walk from `position` towards `limit` has passed this many screened entries."""
        reach = 4 * number + 64
        while True:
            if limit >= position:
                found = self._log.codes.read(position, min(position + reach, limit)).nonzero()[0]
            else:
                found = self._log.codes.read(max(position - reach, limit), position)[::-1].nonzero()[0]
            if len(found) >= number:
                walked = int(found[number - 1]) + 1
                return position + walked if limit >= position else position - walked
            if reach >= abs(limit - position):
                return limit
            reach *= 4


class BlockStages:
    """The stages of a growing window that has outgrown `EXACT_SAMPLES`, in bounded memory.

    The second stage is a few blocks, each a histogram. The split moves a whole block at a time, and
    neighbouring blocks merge whenever the window has doubled.
    """

    def __init__(self, log: PairLog, first_stage: int, blocks: list[tuple[int, int, Counts]]) -> None:
        self._log = log
        self.first_stage = first_stage
        self._blocks = [RunningCounts(log.coarse_histogram, *block) for block in blocks]

    @classmethod
    def following(cls, log: PairLog, exact: ExactStages, start: int) -> "BlockStages":
        """Takes over from exact stages whose split has not passed that of `EXACT_SAMPLES` samples."""
        split = split_of(start, start + EXACT_SAMPLES)
        first_stage = exact.first_stage + log.above_two(max(exact.needs_codes_from, start + 1), split)
        return cls(log, first_stage, [(split, split, Counts.empty())])

    @property
    def blocks(self) -> list[tuple[int, int, Counts]]:
        return [(block.start, block.end, block.value) for block in self._blocks]

    @property
    def screened_after_split(self) -> int:
        return sum(block.value.total for block in self._blocks)

    @property
    def needs_codes_from(self) -> int:
        return self._blocks[-1].end

    def move(self, start: int, end: int) -> None:
        size = (1 << (end - start).bit_length() - 1) // _BLOCKS
        first_entry = start + 1

        def boundary_after(position: int) -> int:
            return position + size - (position - first_entry) % size

        merged: list[RunningCounts] = []
        for block in self._blocks:
            if merged and block.start < boundary_after(merged[-1].start):
                merged[-1].value += block.value
                merged[-1].end = block.end
            else:
                merged.append(block)
        merged[-1].move(merged[-1].start, min(boundary_after(merged[-1].start), end))
        while (position := merged[-1].end) < end:
            merged.append(RunningCounts(self._log.coarse_histogram, position, min(position + size, end)))
        while merged[0].end <= split_of(start, end):
            passed = merged.pop(0).value
            self.first_stage += int(passed.numbers[passed.keys > increments.TWO].sum())
        self._blocks = merged

    def retract(self, position: int) -> None:
        self._blocks = [block for block in self._blocks if block.start <= position]
        self._blocks[-1].retract(position)

    def second_stage(self) -> Increments:
        """The blocks after the split, and a share of the next, that make up K_n increments."""
        histograms = [block.value for block in self._blocks]
        totals = np.cumsum([histogram.total for histogram in histograms])
        last = min(int(np.searchsorted(totals, self.first_stage)), len(totals) - 1)
        reached: Counts = reduce(add, histograms[: last + 1])
        numbers, partial = reached.numbers.astype(np.float64), histograms[last]
        surplus = max(totals[last] - self.first_stage, 0) / max(partial.total, 1)
        numbers[np.searchsorted(reached.keys, partial.keys)] -= surplus * partial.numbers
        return increments.decode(reached.keys, numbers, increments.COARSE)
