"""One window, as estimators and reports see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mg1_agent.findings import Caveat, Refusal, WarningCode, format_time
from mg1_agent.kinds.workload import increments
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.checks import check
from mg1_agent.kinds.workload.estimators.base import Increments
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.kinds.workload.estimators.screened import LEAST_INCREMENTS
from mg1_agent.kinds.workload.pair_log import PairLog
from mg1_agent.kinds.workload.pairs import PAIR_CLASSES, PairClass
from mg1_agent.kinds.workload.recalibration import SPAN, RecalibrationState
from mg1_agent.kinds.workload.stages import ExactStages
from mg1_agent.kinds.workload.window_sums import WindowSums
from mg1_agent.report import Screening
from mg1_agent.settings import Source
from mg1_agent.stream.packed_tape import PackedTape

_MUCH_LEFT_OUT = 0.2
"""A window warns if this share of it was left out. One change of calibration costs a default one far less."""
_MANY_HIDDEN, _FEW_JOBS = 0.04, 10
"""A share of the jobs that moves the mean by as much, and a number that proves nothing."""
_FEW_INCREMENTS = 2048
"""With fewer increments than this, each weighs enough for its place within its bin to show."""


@dataclass
class WindowStatistics:
    """Good until the stream advances."""

    _sums: WindowSums
    calibration: Calibration
    source: Source
    _recalibration: RecalibrationState
    _log: PairLog
    _times: PackedTape[np.float64]
    _work: PackedTape[np.float64]

    @property
    def interval(self) -> float:
        return self.calibration.interval

    @property
    def restlessness(self) -> float:
        return self.calibration.traffic.restlessness

    @property
    def counts(self) -> Counts:
        return self._sums.counts.value

    @cached_property
    def screening(self) -> Screening:
        stages, histogram = self._sums.stages, self._sums.screened.value
        first, second = stages.first_stage, stages.screened_after_split + self._ends_busy()
        admissible = LEAST_INCREMENTS <= first < second and _is_mixed(stages.second_stage())
        screened, zeros = histogram.total, int(histogram.numbers[histogram.keys == increments.ZERO].sum())
        pairs = max(self.counts.total, screened, 1)
        return Screening(first, second, admissible, screened / pairs, zeros / max(screened, 1))

    def second_stage(self) -> Increments:
        """Binned, unless the increments are few and their samples still at hand."""
        stages = self._sums.stages
        binned = stages.second_stage()
        if not isinstance(stages, ExactStages) or stages.first_stage > _FEW_INCREMENTS:
            return binned
        start, end = stages.chosen
        if start < max(self._sums.end - SPAN, self._work.start + 1):
            return binned
        codes = self._log.codes.read(start, end)
        positive = np.flatnonzero(codes > increments.ZERO)
        times, work = self._times.read(start - 1, end), self._work.read(start - 1, end)
        seconds = np.diff(work)[positive] / self.calibration.drain_rate + np.diff(times)[positive]
        return Increments(binned.zeros, increments.within_bins(seconds / self.interval, codes[positive]))

    def all_screened(self) -> Increments:
        return self._sums.all_screened()

    @cached_property
    def findings(self) -> tuple[Refusal | None, list[Caveat]]:
        """What the input itself says against every estimate."""
        refusal, caveats = check(self._sums.tally.value, self.counts, self.calibration)
        if not refusal and (advice := self._what_is_missing()):
            caveats = [*caveats, Caveat(WarningCode.GAPS, advice)]
        return refusal, caveats

    def hidden_jobs(self) -> list[Caveat]:
        """For the estimators that take an increment under the resolution for no job at all.

        About as many jobs lie under the resolution as within that distance above it.
        """
        seen, resolution = self._sums.screened.value, self.calibration.resolution
        zero, twice = increments.ZERO, increments.code_of(2 * resolution / self.interval)
        near, jobs = (
            seen.numbers[(zero < seen.keys) & (seen.keys <= twice)].sum(),
            seen.numbers[seen.keys > zero].sum(),
        )
        if not self.calibration.only_rounded or near <= max(_MANY_HIDDEN * jobs, _FEW_JOBS):
            return []
        advice = (
            f"Jobs under about {format_time(resolution)} are lost in the samples' rounding, and this "
            "estimator leaves them out, so its times are too long: send values with more digits, or use the "
            "likelihood estimator."
        )
        return [Caveat(WarningCode.HIDDEN_JOBS, advice)]

    def _ends_busy(self) -> bool:
        """I_n: L_n counts the last sample, though it starts no pair yet."""
        backlog = self._work.at(self._sums.end - 1) / self.calibration.drain_rate
        return backlog > self.interval and not (self.calibration.refusal or self._recalibration.settling)

    def _what_is_missing(self) -> str | None:
        sums, lost = self._sums, self._recalibration.lost
        samples = sums.end - sums.start
        if sums.start == self._recalibration.origin and samples < min(lost, SPAN):
            return (
                f"The window started again without its first {lost:,} samples, which were no valid workload "
                f"or did not come every {format_time(self.interval)}: keep the sender's settings steady."
            )
        if (left_out := sums.tally.value[PairClass.REFUSED :: PAIR_CLASSES].sum() / samples) > _MUCH_LEFT_OUT:
            return (
                f"{left_out:.0%} of the window's samples are left out, because they were no valid workload "
                "or came while the sampling interval or drain rate was changing: check the sender."
            )
        return None


def _is_mixed(chosen: Increments) -> bool:
    """0 < p₀ < 1."""
    return chosen.zeros > 0 and len(chosen.positive) > 0
