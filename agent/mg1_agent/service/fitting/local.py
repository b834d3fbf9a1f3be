"""One queue's monitor, and what a refresh makes of it: all that runs on a fitting thread or in a worker."""

import logging
import math
import time
from array import array
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from mg1_agent.findings import Status
from mg1_agent.monitor import Monitor
from mg1_agent.outputs import metrics
from mg1_agent.report import Quantile, Report
from mg1_agent.service.fitting.views import Detail, Moment, View
from mg1_agent.settings import Settings
from mg1_agent.state.records import Chunk

log = logging.getLogger(__name__)

HISTORY = 120
"""Refreshes that the page looks back on."""


class LocalMonitor:
    """A fault in the monitor costs this queue its estimate, and nothing more."""

    def __init__(self, name: str, settings: Settings, snapshot: bytes | None = None, serial: int = 0) -> None:
        self.name, self.settings = name, settings
        self.serial = serial
        """Of the last chunk that the monitor has had."""
        self.wrapped = Monitor(settings) if snapshot is None else Monitor.restore(snapshot, settings)
        self._history: dict[str, deque[tuple[float, array[float]]]] = {}
        self._failed = self._fault_logged = False

    def feed(self, chunks: Sequence[Chunk], *, flush: bool = False) -> tuple[int, Counter[str]]:
        """Returns how many samples were taken, and the drops by reason."""
        before, dropped = self.wrapped.samples_taken, Counter[str]()
        times = np.frombuffer(b"".join(chunk.times for chunk in chunks), "<f8")
        workloads = np.frombuffer(b"".join(chunk.workloads for chunk in chunks), "<f8")
        try:
            if chunks:
                self.serial = chunks[-1].serial
                dropped.update(self.wrapped.add(times, workloads))
                self._failed = False
            if flush:
                dropped.update(self.wrapped.flush())
        except Exception:
            self._log_fault()
            self._failed = True
            dropped["internal_error"] += len(times)
        return self.wrapped.samples_taken - before, +dropped

    def refresh(self) -> View:
        now = time.time()
        reports = {
            window: {estimator: self._report(window, estimator) for estimator in self.settings.estimators}
            for window in self.settings.windows
        }
        for window, by_estimator in reports.items():
            history = self._history.setdefault(window, deque(maxlen=HISTORY))
            history.append((now, _compact(by_estimator[self.settings.estimators[0]].quantiles)))
        workload = self.wrapped.last_workload
        return View(reports, metrics.queue_lines(self.name, reports, computed=now, workload=workload))

    def detail(self, report: Report, window: str) -> Detail:
        drawable = report.status == Status.OK and window in self.settings.windows  # a reload may remove it
        curve = self.wrapped.curve(window) if drawable else []
        history = [Moment(when, _expanded(values)) for when, values in self._history.get(window, ())]
        return Detail(report, list(self.settings.windows), curve, self.wrapped.reference_curve(), history)

    def accept(self) -> None:
        self.wrapped.accept()

    def reconfigure(self, settings: Settings) -> None:
        try:
            self.wrapped = Monitor.restore(self.wrapped.snapshot(), settings)
        except Exception:
            self._log_fault()
            self.wrapped = Monitor(settings)
        self.settings = settings
        self._history = {name: past for name, past in self._history.items() if name in settings.windows}

    def snapshot(self) -> tuple[int, bytes]:
        try:
            return self.serial, self.wrapped.snapshot()
        except Exception:  # to go without a snapshot would keep the journal from ever being cut
            self._log_fault()
            return self.serial, Monitor(self.settings).snapshot()

    def _report(self, window: str, estimator: str) -> Report:
        try:
            if not self._failed:
                return self.wrapped.report(window, estimator)
        except Exception:
            self._log_fault()
        advice = "The agent failed on this queue's samples; please report this, with its log."
        return Report(status=Status.FIT_FAILED, advice=[advice], estimator=estimator, samples=0)

    def _log_fault(self) -> None:
        if not self._fault_logged:
            log.exception("queue %r: internal error; please report this", self.name)
        self._fault_logged = True


def _compact(quantiles: list[Quantile]) -> "array[float]":
    """As objects, the history of a thousand queues would take 150 MB."""
    figures = (figure for q in quantiles for figure in (q.p, q.value, q.lower, q.upper))
    return array("f", [math.nan if figure is None else figure for figure in figures])


def _expanded(values: "array[float]") -> list[Quantile]:
    figures = [float(f"{value:.6g}") for value in values]
    return [
        Quantile(p, value, *(bound if math.isfinite(bound) else None for bound in (lower, upper)))
        for p, value, lower, upper in zip(*[iter(figures)] * 4, strict=True)
    ]
