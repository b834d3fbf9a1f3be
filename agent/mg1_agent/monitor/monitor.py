"""The object that ties one queue's stream, estimators and drift detector together."""

import logging
from collections import Counter
from collections.abc import Collection
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.kinds.workload.drift import DriftDetector
from mg1_agent.kinds.workload.flow import Flow
from mg1_agent.monitor import snapshot
from mg1_agent.monitor.answers import Answers
from mg1_agent.monitor.points import RoundPoints, curve_points
from mg1_agent.report import CdfPoint, Drift, Report
from mg1_agent.settings import Settings, Window

log = logging.getLogger(__name__)

_BACKLOG = 8192
"""So many samples may wait for a report, so that small batches share the cost of reading them."""
_PIECE = 1 << 17
"""A longer batch is taken in pieces, which bounds the memory that it needs."""


class Monitor:
    """Feed it one queue's samples, and ask for reports. It has no clock and is not thread-safe.

    Its answers depend on the samples and their order of arrival, never on how they were batched.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        if not isinstance(settings, Settings | None):
            raise InputError(f"settings must be a Settings, not {settings!r}")
        self._settings = settings = settings or Settings()
        self._flow = Flow(settings)
        self._answers = Answers(settings)
        self._points = RoundPoints()
        self._reports: dict[tuple[Window, str], Report] = {}  # not their fits, which are far larger
        self._detector = settings.drift and DriftDetector(
            settings.drift, interval=settings.interval, drain_rate=settings.drain_rate
        )
        self._detector_missed_samples = self._detector_fault_logged = False

    def add(self, times: ArrayLike, workloads: ArrayLike) -> dict[str, int]:
        """Take one sample or many, with times in seconds. Returns the number dropped, by reason.

        The last 32 samples are held back, so that late ones can be put in order: see `flush`.
        """
        times, workloads = as_samples(times, workloads)
        dropped = Counter[str]()
        for start in range(0, len(times), _PIECE):
            self._flow.add(times[start : start + _PIECE], workloads[start : start + _PIECE], dropped)
            if self._flow.unread >= _BACKLOG:
                self._catch_up()
        return dict(dropped)

    def flush(self, *, final: bool = False) -> dict[str, int]:
        """Release the samples held back: at the end of a recording, or when the sender falls silent.

        Up to four samples with doubtful times stay, for the next to decide. If `final`, no more will
        come, and they are dropped. Returns the number dropped, by reason.
        """
        dropped = Counter[str]()
        self._flow.flush(dropped, final=final)
        return dict(dropped)

    def report(self, window: str | None = None, estimator: str | None = None) -> Report:
        """The present answer for a window and an estimator, by default the first of each."""
        key = self._choose(window, estimator)
        self._catch_up()
        if key not in self._reports:
            answer, before = self._answers.fit(self._flow, *key), self._points.points
            points = self._settings.points or self._points.follow(
                answer, leads=key == self._choose(None, None)
            )
            if self._points.points != before:
                self._reports.clear()
            self._reports[key] = answer.report(points)
        return msgspec.structs.replace(self._reports[key], drift=self._drift())

    def accept(self) -> None:
        """Make the present the new normal: drift learns its reference from the samples to come."""
        self._catch_up()
        if self._detector:
            self._detector.accept()

    # What follows serves the daemon and the commands, and is not public.

    @property
    def samples_taken(self) -> int:
        """Those held back are not counted yet."""
        return self._flow.taken

    @property
    def interval(self) -> float | None:
        self._catch_up()
        calibration = self._flow.calibration
        return calibration.interval if calibration else self._settings.interval

    @property
    def last_workload(self) -> float | None:
        """In seconds, once the drain rate is known."""
        work, drain_rate = self._flow.newest_work, self._settings.drain_rate
        if drain_rate is None:
            self._catch_up()
            calibration = self._flow.calibration
            drain_rate = calibration.drain_rate if calibration and not calibration.refusal else None
        return None if work is None or drain_rate is None else work / drain_rate

    def curve(self, window: str | None = None, estimator: str | None = None) -> list[CdfPoint]:
        """The CDF at enough points to draw it; empty without an estimate."""
        self._catch_up()
        answer = self._answers.fit(self._flow, *self._choose(window, estimator))
        return answer.cdf(curve_points(answer))

    def reference_curve(self) -> list[CdfPoint]:
        self._catch_up()
        return self._detector.reference_curve() if self._detector else []

    def snapshot(self) -> bytes:
        """All that `restore` needs to go on as if nothing had happened."""
        self._catch_up()
        drift = self._detector.state() if self._detector else None
        return snapshot.write(snapshot.MonitorState(self._flow.state(), self._points, drift))

    @classmethod
    def restore(cls, data: bytes, settings: Settings) -> Self:
        """Go on from a snapshot, keeping what still applies under these settings."""
        self, state = cls(settings), snapshot.read(data)
        self._flow, self._points = Flow(settings, state.flow), state.points
        if settings.drift and state.drift:
            self._detector = DriftDetector.restore(
                state.drift, settings.drift, interval=settings.interval, drain_rate=settings.drain_rate
            )
        return self

    def _choose(self, window: str | None, estimator: str | None) -> tuple[Window, str]:
        windows, estimators = self._settings.windows, self._settings.estimators
        return windows[_choice("window", window, windows)], _choice("estimator", estimator, estimators)

    def _catch_up(self) -> None:
        if not self._flow.unread:
            return
        self._answers.expire()
        self._reports.clear()
        times, work = self._flow.advance()
        if self._detector:
            try:
                self._detector.add(times, work)
                self._detector_missed_samples = False
            except Exception:
                self._detector_missed_samples = True
                self._log_detector_fault()

    def _drift(self) -> Drift:
        if not self._detector:
            return Drift()
        try:
            if not self._detector_missed_samples:
                return self._detector.report()
        except Exception:
            self._log_detector_fault()
        return Drift(summary="The drift detector has failed; please report this, with the log.")

    def _log_detector_fault(self) -> None:
        if not self._detector_fault_logged:
            log.exception("the drift detector failed; please report this")
        self._detector_fault_logged = True


def as_samples(times: ArrayLike, workloads: ArrayLike) -> tuple[Floats, Floats]:
    """Two flat arrays of one length."""
    times, workloads = _as_floats("times", times), _as_floats("workloads", workloads)
    if len(times) != len(workloads):
        raise InputError(f"there are {len(times):,} times but {len(workloads):,} workloads")
    return times, workloads


def _as_floats(what: str, values: ArrayLike) -> Floats:
    try:
        array = np.asanyarray(values)
        if array.dtype.kind in "Mm":  # as plain numbers, they would be in their own unit
            since = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
            array = since / np.timedelta64(1, "s")
        elif array.dtype.kind == "c":
            raise TypeError("these are complex")
        floats = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if floats.ndim > 1:
        raise InputError(f"{what} must be a flat sequence, not one of shape {floats.shape}")
    return np.asarray(floats if type(floats) is np.ndarray else np.ma.filled(floats, np.nan)).reshape(-1)


def _choice(what: str, name: str | None, names: Collection[str]) -> str:
    if name is None:
        return next(iter(names))
    if name not in names:
        raise InputError(f"there is no {what} {name!r}: the settings have {', '.join(names)}")
    return name
