"""One queue's monitor, and what a refresh makes of it: all that runs on a fitting thread or in a worker."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from mg1_agent.findings import Description, Status
from mg1_agent.kinds.base import EndedJobs
from mg1_agent.monitor import Monitor
from mg1_agent.monitor.description import described
from mg1_agent.report import Drift, Report
from mg1_agent.service.fitting.changes import ChangeLog
from mg1_agent.service.fitting.unread import Unread
from mg1_agent.service.fitting.views import Detail, History, View, empty_report
from mg1_agent.settings import Settings
from mg1_agent.state.records import Chunk

log = logging.getLogger(__name__)

TURN_SECONDS = 0.25
"""After so much CPU time, a turn leaves the rest of its samples to the next, and other queues go first."""


class Saved(NamedTuple):
    """A queue as the state file has it: a snapshot that has had the chunks up to `serial`, and the rest."""

    snapshot: bytes | None = None
    serial: int = 0
    chunks: Sequence[Chunk] = ()


class Fed(NamedTuple):
    """What one turn did. The counts leave out samples from the state file, which an earlier run counted."""

    read: int
    taken: int
    dropped: Counter[str]
    restoring: bool = False
    """Whether samples from the state file are still to be read."""


class Refreshed(NamedTuple):
    view: View
    missing: int = 0
    """How many samples were found missing since the last refresh."""
    ended: EndedJobs | None = None


class GuardedMonitor:
    """A fault in the monitor costs this queue its estimate, and nothing more."""

    def __init__(self, name: str, settings: Settings, saved: Saved) -> None:
        self._name, self._settings, self._serial = name, settings, saved.serial
        self.wrapped = (
            Monitor(settings) if saved.snapshot is None else Monitor.restore(saved.snapshot, settings)
        )
        self._histories: dict[str, History] = {}
        self._changes = ChangeLog(name)
        self._failed = self._fault_logged = False
        self._unread = Unread()
        self._receive(saved.chunks)
        self._stored = self._unread.size
        self._restoring = bool(saved.snapshot or saved.chunks)
        self._missing = 0

    def feed(self, chunks: Sequence[Chunk], *, flush: bool = False, in_order: bool = False) -> Fed:
        """Keeps the chunks, and reads for one turn.

        Once all are read, no sample is held back for late ones if the sender has fallen silent (`flush`),
        or if it is a probe of this process (`in_order`).
        """
        self._receive(chunks)
        deadline = time.thread_time() + TURN_SECONDS
        while self._stored:
            self._stored -= self._read(Counter())
            if time.thread_time() >= deadline:
                break
        if self._restoring and not self._stored:
            self._finish_restoring()
        before, read, dropped = self.wrapped.samples_taken, 0, Counter[str]()
        while self._unread.size and not self._stored:
            read += self._read(dropped)
            if time.thread_time() >= deadline:
                break
        if (flush or in_order) and not self._unread.size:
            self._attempt(self.wrapped.flush if flush else self.wrapped.release, dropped)
        return Fed(read, self.wrapped.samples_taken - before, +dropped, self._restoring)

    def refresh(self, description: Description, buckets: Sequence[float]) -> Refreshed:
        now = time.time()
        reports = {
            window: {
                estimator: described(self._report(window, estimator), description)
                for estimator in self.wrapped.estimators
            }
            for window in self._settings.windows
        }
        firsts = {window: next(iter(by_estimator.values())) for window, by_estimator in reports.items()}
        for window, report in firsts.items():
            self._histories.setdefault(window, History(self._settings.quantiles)).record(now, report)
        self._changes.note_windows(max(report.samples for report in firsts.values()))
        gauges: Mapping[str, float] = {}
        before, ended = self._missing, None
        with self._logging_faults():
            gauges, self._missing = self.wrapped.gauges, self.wrapped.samples_missing
            ended = self.wrapped.take_ended(buckets) if buckets else None
        trusted = any(report.status == Status.OK for report in firsts.values())
        view = View.of(self._name, reports, gauges, now)
        return Refreshed(view, max(self._missing - before, 0), ended if trusted else None)

    def detail(self, report: Report, window: str, gauges: dict[str, float]) -> Detail:
        windows = list(self._settings.windows)
        drawable = report.status == Status.OK and window in windows  # a reload may have removed it
        curve = self.wrapped.curve(window) if drawable else []
        history = self._histories[window].moments() if window in self._histories else []
        reference = [] if report.status == Status.MEAN_ONLY else self.wrapped.reference_curve()
        return Detail(report, windows, curve, reference, history, gauges)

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
        self._changes.note("a reload changed its settings")

    def snapshot(self) -> tuple[int, bytes, list[Chunk]]:
        """The serial number of the last chunk that it has had, the monitor, and the samples still unread."""
        try:
            monitor = self.wrapped.snapshot()
        except Exception:  # to go without a snapshot would keep the journal from ever being cut
            self._log_fault()
            monitor = Monitor(self._settings).snapshot()
        return self._serial, monitor, self._unread.chunks()

    def _receive(self, chunks: Sequence[Chunk]) -> None:
        self._unread.extend(chunks)
        self._serial = max([self._serial, *(chunk.serial for chunk in chunks)])

    def _read(self, dropped: Counter[str]) -> int:
        """Reads one piece, and returns its number of samples."""
        samples = self._unread.take()
        before = self.wrapped.samples_taken
        self._failed = False
        if not self._attempt(lambda: self.wrapped.take(samples), dropped):
            dropped["internal_error"] += len(samples.times)
        self._changes.note_samples(samples.fields, self.wrapped.samples_taken - before)
        return len(samples.times)

    def _attempt(self, step: Callable[[], Mapping[str, int]], dropped: Counter[str]) -> bool:
        """The analysis runs at once, so that its cost counts towards the turn."""
        try:
            refused = step()
            self.wrapped.catch_up()
        except Exception:
            self._failed = True
            self._log_fault()
            return False
        dropped.update(refused)
        return True

    def _finish_restoring(self) -> None:
        """An earlier run has told of the gaps in the stored samples, and has counted their jobs."""
        self._restoring = False
        with self._logging_faults():
            self._missing = self.wrapped.samples_missing
            self.wrapped.take_ended([1.0])

    def _report(self, window: str, estimator: str) -> Report:
        if not self._failed:
            with self._logging_faults():
                return self.wrapped.refresh(window, estimator)
        advice = "The agent failed on this queue's samples; please report this, with its log."
        drift = Drift(state="failed", summary=advice) if self._settings.drift else Drift()
        return empty_report(self.wrapped.report_kind, estimator, Status.FIT_FAILED, advice, drift)

    @contextmanager
    def _logging_faults(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self._log_fault()

    def _log_fault(self) -> None:
        if not self._fault_logged:
            log.exception("queue %r: internal error; please report this", self._name)
        self._fault_logged = True
