"""One workload queue, from ordered samples to fits.

    samples → recalibration → pairs → pair log → window sums → window statistics → estimator
            → drift detector

Each pair of consecutive samples becomes one small entry in the log, under the calibration of its time. A
window is a set of sums over a stretch of the log, so it moves at the cost of the entries that it passes.
Raw samples are kept only for as long as a new calibration may need to read them again.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Self

import msgspec
import numpy as np

from mg1_agent.arrays import pack, unpack
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.base import EndedJobs, Estimate, Fit
from mg1_agent.kinds.workload.drift import DriftDetector, DriftState
from mg1_agent.kinds.workload.ended import RecentJobs
from mg1_agent.kinds.workload.estimators import ESTIMATORS
from mg1_agent.kinds.workload.estimators.base import Estimator
from mg1_agent.kinds.workload.pair_log import PairLog, PairLogState
from mg1_agent.kinds.workload.recalibration import HISTORY, RecalibrationState, Recalibrator
from mg1_agent.kinds.workload.start_times import StartTimes, StartTimesState
from mg1_agent.kinds.workload.window_statistics import WindowStatistics
from mg1_agent.kinds.workload.window_sums import Totals, WindowSums
from mg1_agent.report import CdfPoint, Drift, Report, Screening
from mg1_agent.samples import WORKLOAD, Samples
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.packed_tape import Packed, PackedTape
from mg1_agent.stream.windows import Clock, start_of

_GROWING = Window()
_NO_PAIRS = Refusal(Status.TOO_FEW_SAMPLES, "There are too few samples so far; wait for more.")


class WorkloadState(msgspec.Struct, frozen=True):
    """Sliding windows are recounted from the log."""

    times: Packed
    work: Packed
    recalibration: RecalibrationState
    log: PairLogState
    growing: Totals | None
    interval: float | None
    drain_rate: float | None
    """This and `interval` are the settings under which the samples were read."""
    drift: DriftState | None
    start_times: StartTimesState | None = None

    @classmethod
    def empty(cls, settings: Settings) -> Self:
        parts = Packed(np.empty(0)), Packed(np.empty(0)), RecalibrationState(), PairLogState.empty()
        return cls(*parts, None, settings.interval, settings.drain_rate, None)


class WorkloadAnalysis:
    """See `kinds.base.Analysis`."""

    def __init__(self, settings: Settings, state: bytes | None = None) -> None:
        stored = unpack(state, WorkloadState) if state else WorkloadState.empty(settings)
        self._settings = settings
        self._log = PairLog(stored.log)
        self._times: PackedTape[np.float64] = PackedTape(stored.times)
        self._work: PackedTape[np.float64] = PackedTape(stored.work)
        self._recalibrator = Recalibrator(self._times, self._work, settings, stored.recalibration)
        self._clock = Clock(self._times)
        self._start_times = StartTimes(self._times, stored.start_times)
        self._recent, self._recent_origin, self._taken = RecentJobs(), 0, self._log.end
        self._sums = {window: self._resume(window, stored.growing) for window in settings.windows.values()}
        self._statistics: dict[Window, WindowStatistics] = {}
        self._estimators: dict[tuple[Window, str], Estimator] = {}
        self._detector = settings.drift and DriftDetector(
            settings.drift, stored.drift, interval=settings.interval, drain_rate=settings.drain_rate
        )
        if (settings.interval, settings.drain_rate) != (stored.interval, stored.drain_rate):
            self._recalibrator.reconsider()
        self._advance()

    def extend(self, samples: Samples) -> None:
        times, work = samples.times, samples.fields[WORKLOAD]
        self._times.write(self._times.end, times)
        self._work.write(self._work.end, work)
        self._advance()
        if self._detector:
            self._detector.extend(times, work)

    def fit(self, window: Window, estimator: str) -> Fit:
        self._pack()
        sums, state, statistics = self._sums[window], self._recalibrator.state, self._statistics.get(window)
        if state.calibration and not statistics:
            samples = self._log, self._times, self._work
            statistics = WindowStatistics(sums, state.calibration, self._settings.source, state, *samples)
            self._statistics[window] = statistics
        trusted = state.calibration if state.calibration and not state.calibration.refusal else None
        report = Report(
            status=Status.OK.value,
            estimator=estimator,
            samples=sums.end - sums.start,
            interval=self.interval,
            drain_rate=trusted.drain_rate if trusted else self._settings.drain_rate,
            resolution=trusted.resolution if trusted else None,
            screening=statistics.screening if statistics else Screening(),
            start=self._start_times.at(sums.start, self.interval or 0.0) if sums.end > sums.start else None,
            end=self._times.at(sums.end - 1) if sums.end > sums.start else None,
        )
        if statistics is None:
            return Fit(report, _NO_PAIRS)
        refusal, caveats = statistics.findings
        if not refusal and estimator != "likelihood":  # which allows for them, and has its own warning
            caveats = [*caveats, *statistics.hidden_jobs()]
        return Fit(report, refusal or partial(self._estimate, window, estimator, statistics), caveats)

    @property
    def interval(self) -> float | None:
        calibration = self._recalibrator.state.calibration
        return calibration.interval if calibration else self._settings.interval

    def gauges(self, newest: Mapping[str, float]) -> Mapping[str, float]:
        calibration = self._recalibrator.state.calibration
        measured = calibration.drain_rate if calibration and not calibration.refusal else None
        drain_rate = self._settings.drain_rate or measured
        return {WORKLOAD: newest[WORKLOAD] / drain_rate} if drain_rate else {}

    def take_ended(self, edges: Sequence[float]) -> EndedJobs | None:
        log, state = self._log, self._recalibrator.state
        start, self._taken = max(self._taken, log.start, state.origin), log.end
        if state.origin != self._recent_origin:  # the pairs before it were read at another interval or rate
            self._recent, self._recent_origin = RecentJobs(), state.origin
        if not state.calibration or state.calibration.refusal:
            return None
        start = min(start, log.end)
        return self._recent.take(
            log.counts(start, log.end), log.tally(start, log.end), state.calibration, edges
        )

    def drift(self) -> Drift:
        return self._detector.report() if self._detector else Drift()

    def reference_curve(self) -> list[CdfPoint]:
        return self._detector.reference_curve() if self._detector else []

    def accept(self) -> None:
        if self._detector and (end := self._times.end):
            self._detector.accept(self._times.at(end - 1))

    def state(self) -> bytes:
        self._pack()
        growing = self._sums.get(_GROWING)
        return pack(
            WorkloadState(
                self._times.state(),
                self._work.state(),
                self._recalibrator.state,
                self._log.state(),
                growing.totals() if growing else None,
                self._settings.interval,
                self._settings.drain_rate,
                self._detector.state() if self._detector else None,
                self._start_times.state(),
            )
        )

    def _estimate(self, window: Window, name: str, statistics: WindowStatistics) -> Estimate | Refusal:
        """An estimator that raises is not put back, so the next fit does not start from that one."""
        estimator = self._estimators.pop((window, name), None) or ESTIMATORS[name]()
        result = estimator.estimate(statistics)
        self._estimators[window, name] = estimator
        return result

    def _resume(self, window: Window, totals: Totals | None) -> WindowSums:
        if window == _GROWING and totals:
            return WindowSums(self._log, totals.start, totals)
        return WindowSums(self._log, max(self._log.start, self._times.start if window.seconds else 0))

    def _advance(self) -> None:
        """Bring the log and the windows up to the last sample."""
        self._statistics.clear()
        for entries in self._recalibrator.advance(self._times.end):
            for sums in self._sums.values():
                sums.retract(entries.start)
            self._log.write(entries)
        origin, end = self._recalibrator.state.origin, self._log.end
        for window, sums in self._sums.items():
            if sums.start < origin:
                self._sums[window] = sums = WindowSums(self._log, origin)
            sums.move(start_of(window, self._clock, sums.start, end), growing=window == _GROWING)
        self._forget(end - HISTORY)

    def _forget(self, settled: int) -> None:
        """Let go of what no window needs, among the samples that will never be read again."""
        sliding = {window: sums.start for window, sums in self._sums.items() if window != _GROWING}
        self._start_times.advance(self._recalibrator.state.origin, min([settled, *sliding.values()]))
        codes_from = min(sums.stages.needs_codes_from for sums in self._sums.values())
        self._log.forget(min([settled, *sliding.values()]), codes_from)
        self._log.codes.pack(settled)
        self._times.forget(min([settled, *(start for window, start in sliding.items() if window.seconds)]))
        self._work.forget(settled)

    def _pack(self) -> None:
        """Not as samples come: in a flood, most would be forgotten before anything is asked."""
        self._times.pack(self._times.end)
        self._work.pack(self._work.end)
        self._log.pack()
