"""One queue's monitor, and what a refresh makes of it: all that runs on a fitting thread or in a worker."""

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mg1_agent.findings import Status
from mg1_agent.monitor import Monitor
from mg1_agent.report import Drift, Report
from mg1_agent.samples import Samples
from mg1_agent.service.fitting.views import Detail, History, View, empty_report
from mg1_agent.settings import Settings
from mg1_agent.state.records import Chunk

log = logging.getLogger(__name__)


class Saved(NamedTuple):
    """A queue as the state file has it: a snapshot that has had the chunks up to `serial`, and the rest."""

    snapshot: bytes | None = None
    serial: int = 0
    chunks: Sequence[Chunk] = ()


class GuardedMonitor:
    """A fault in the monitor costs this queue its estimate, and nothing more."""

    def __init__(self, name: str, settings: Settings, saved: Saved) -> None:
        self._name, self._settings, self._serial = name, settings, saved.serial
        self.wrapped = (
            Monitor(settings) if saved.snapshot is None else Monitor.restore(saved.snapshot, settings)
        )
        self._histories: dict[str, History] = {}
        self._failed = self._fault_logged = False
        self.feed(saved.chunks)
        self._missing = self.wrapped.samples_missing

    def feed(self, chunks: Sequence[Chunk], *, flush: bool = False) -> tuple[int, Counter[str]]:
        """Returns how many samples were taken, and the drops by reason."""
        before, dropped = self.wrapped.samples_taken, Counter[str]()
        for chunk in chunks:
            self._serial = chunk.serial
            fields = {name: np.frombuffer(values, "<f8") for name, values in chunk.fields.items()}
            try:
                dropped.update(self.wrapped.take(Samples(np.frombuffer(chunk.times, "<f8"), fields)))
                self._failed = False
            except Exception:
                self._fail()
                dropped["internal_error"] += len(chunk)
        try:
            if flush:
                dropped.update(self.wrapped.flush())
        except Exception:
            self._fail()
        return self.wrapped.samples_taken - before, +dropped

    def refresh(self) -> tuple[View, int]:
        """Returns the view, and how many samples were found missing since the last refresh."""
        now = time.time()
        reports = {
            window: {estimator: self._report(window, estimator) for estimator in self.wrapped.estimators}
            for window in self._settings.windows
        }
        for window, by_estimator in reports.items():
            history = self._histories.setdefault(window, History(self._settings.quantiles))
            history.record(now, next(iter(by_estimator.values())))
        gauges: Mapping[str, float] = {}
        before = self._missing
        try:
            gauges, self._missing = self.wrapped.gauges, self.wrapped.samples_missing
        except Exception:
            self._log_fault()
        return View.of(self._name, reports, gauges, now), max(self._missing - before, 0)

    def detail(self, report: Report, window: str, gauges: dict[str, float]) -> Detail:
        windows = list(self._settings.windows)
        drawable = report.status == Status.OK and window in windows  # a reload may have removed it
        curve = self.wrapped.curve(window) if drawable else []
        history = self._histories[window].moments() if window in self._histories else []
        return Detail(report, windows, curve, self.wrapped.reference_curve(), history, gauges)

    def accept(self) -> None:
        self.wrapped.accept()

    def reconfigure(self, settings: Settings) -> None:
        untold = 0
        try:
            untold = self.wrapped.samples_missing - self._missing
            self.wrapped = Monitor.restore(self.wrapped.snapshot(), settings)
        except Exception:
            self._log_fault()
            self.wrapped = Monitor(settings)
        self._missing = self.wrapped.samples_missing - untold
        kept = settings.windows if settings.quantiles == self._settings.quantiles else {}
        self._histories = {name: past for name, past in self._histories.items() if name in kept}
        self._settings = settings

    def snapshot(self) -> tuple[int, bytes]:
        """With the serial number of the last chunk that it holds."""
        try:
            return self._serial, self.wrapped.snapshot()
        except Exception:  # to go without a snapshot would keep the journal from ever being cut
            self._log_fault()
            return self._serial, Monitor(self._settings).snapshot()

    def _report(self, window: str, estimator: str) -> Report:
        try:
            if not self._failed:
                return self.wrapped.refresh(window, estimator)
        except Exception:
            self._log_fault()
        advice = "The agent failed on this queue's samples; please report this, with its log."
        drift = Drift(state="failed", summary=advice) if self._settings.drift else Drift()
        return empty_report(self.wrapped.kind or "workload", estimator, Status.FIT_FAILED, advice, drift)

    def _fail(self) -> None:
        self._failed = True
        self._log_fault()

    def _log_fault(self) -> None:
        if not self._fault_logged:
            log.exception("queue %r: internal error; please report this", self._name)
        self._fault_logged = True
