"""Sums over the pair log that follow the stream, so that a refresh never recounts."""

import msgspec
import numpy as np

from mg1_agent.arrays import Ints
from mg1_agent.kinds.workload import increments, stages
from mg1_agent.kinds.workload.estimators.base import Increments
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.kinds.workload.pair_log import PairLog
from mg1_agent.kinds.workload.running_sum import RunningCounts, RunningSum
from mg1_agent.kinds.workload.stages import BlockStages, ExactStages


class Totals(msgspec.Struct, frozen=True):
    """What a growing window holds that the log no longer does."""

    start: int
    counts: Counts
    tally: Ints
    screened: Counts
    first_stage: int
    blocks: list[tuple[int, int, Counts]]
    """Empty while the stages are exact."""


class WindowSums:
    """All that is kept about the samples from `start` up to `end`."""

    def __init__(self, log: PairLog, start: int, totals: Totals | None = None) -> None:
        self._log = log
        self.start, self.end = start, log.end if totals else start
        end, first_pair = self.end, min(start + 1, self.end)
        self.counts = RunningCounts(log.counts, start, end, totals.counts if totals else None)
        self.tally = RunningSum(log.tally, start, end, totals.tally if totals else None)
        self.screened = RunningCounts(
            log.coarse_histogram, first_pair, end, totals.screened if totals else None
        )
        self.stages: ExactStages | BlockStages
        if totals and totals.blocks:
            self.stages = BlockStages(log, totals.first_stage, totals.blocks)
        else:
            self.stages = ExactStages(log, start, end, totals.first_stage if totals else None)

    def move(self, start: int, *, growing: bool) -> None:
        """Cover the samples from `start` to the end of the log."""
        end = self._log.end
        if growing and isinstance(self.stages, ExactStages) and end - start > stages.EXACT_SAMPLES:
            self.stages = BlockStages.following(self._log, self.stages, start)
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
