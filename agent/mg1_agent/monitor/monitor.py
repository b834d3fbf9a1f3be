"""The object that takes one queue's samples and gives its reports.

    take → validation → ordering → the kind's analysis → fit → answer → report

Only validation and ordering happen as samples arrive. The rest waits until something is asked, or many
samples have gathered, and gives the same result whenever it is done.

A monitor's *kind* is that of its first valid samples. Samples of the other kind are dropped, so that two
senders on one topic are never mixed. Once the other kind alone has come for long, the sender has changed
for good, and the monitor starts afresh.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Self

import msgspec
from numpy.typing import ArrayLike

from mg1_agent.drift.detector import FAILED as DRIFT_FAILED
from mg1_agent.errors import InputError
from mg1_agent.kinds import KINDS, open_analysis, validation
from mg1_agent.kinds.base import FIT_FAILED, Analysis, EndedJobs, Fit
from mg1_agent.kinds.faults import FaultLog
from mg1_agent.monitor import snapshot
from mg1_agent.monitor.answer import Answer
from mg1_agent.monitor.arguments import as_samples
from mg1_agent.monitor.last_fit import LastFit
from mg1_agent.monitor.points import curve_points
from mg1_agent.monitor.snapshot import MonitorState
from mg1_agent.report import CdfPoint, Drift, Report, ReportKind
from mg1_agent.samples import Kind, Samples, report_kind_of
from mg1_agent.settings import Settings, Window
from mg1_agent.stream import ordering
from mg1_agent.stream.gaps import Gaps
from mg1_agent.stream.ordering import HORIZON, Ordering, selected

DROP_REASONS = {
    **validation.DROP_REASONS,
    **ordering.DROP_REASONS,
    "other_kind": "workloads and counts of jobs came for one queue: give each sender a queue of its own",
}
CHANGE_OF_KIND = 2_000
"""The kind changes after this many samples of the other kind in a row, which is more than a batch holds.
A queue that has fewer samples changes sooner."""

_GATHERED = 8192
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
        self._settings = settings or Settings()
        self._faults = FaultLog()
        self._start(MonitorState())

    def add(
        self,
        times: ArrayLike,
        workloads: ArrayLike | None = None,
        *,
        waiting: ArrayLike | None = None,
        busy: ArrayLike | None = None,
        present: ArrayLike | None = None,
        arrived: ArrayLike | None = None,
        started: ArrayLike | None = None,
        completed: ArrayLike | None = None,
        workers: ArrayLike | None = None,
        duration_sum: ArrayLike | None = None,
        duration_squares: ArrayLike | None = None,
    ) -> dict[str, int]:
        """Take one sample or many, with times in seconds: either workloads, or counts and totals of jobs.

        Returns the number dropped, by reason. The last 32 samples are held back, so that late ones can be
        put in order: see `flush`.
        """
        gauges = {"waiting": waiting, "busy": busy, "present": present}
        counters = {"arrived": arrived, "started": started, "completed": completed}
        totals = {"duration_sum": duration_sum, "duration_squares": duration_squares}
        return self.take(as_samples(times, workloads, **gauges, **counters, **totals, workers=workers))

    def flush(self, *, final: bool = False) -> dict[str, int]:
        """Release the samples held back: at the end of a recording, or when the sender falls silent.

        Samples with doubtful times stay, for the next to decide. If `final`, no more will come, and they
        are decided now. Returns the number dropped, by reason.
        """
        before = self._ordering.released
        dropped = self.release(final=final)
        # So many samples are held back only for a sender that has stopped, and not for a slow one.
        if self._ordering.released - before > HORIZON // 2:
            self._last_fits.clear()
        return dropped

    def report(self, window: str | None = None, estimator: str | None = None) -> Report:
        """The present answer for a window and an estimator, by default the first of each."""
        return self._report(self._choose(window, estimator), reuse=False)

    def accept(self) -> None:
        """Make the present the new normal: drift learns its reference from the samples to come."""
        self.catch_up()
        self._analysis.accept()

    # What follows serves the daemon and the commands, and is not public.

    def take(self, samples: Samples) -> dict[str, int]:
        """As `add`, for samples that are already arrays with named fields."""
        dropped = Counter[str]()
        for start in range(0, len(samples.times), _PIECE):
            piece = selected(samples, slice(start, start + _PIECE))
            piece = self._state.validator.valid(piece, self._settings.drain_rate, dropped)
            if len(piece.times) and piece.kind != self.kind:
                piece = self._after_change_of_kind(piece, dropped)
            if len(piece.times):
                self._state.other_kind = 0
                self._ordering.accept(piece, dropped)
            if self._ordering.uncollected >= _GATHERED:
                self.catch_up()
        return dict(+dropped)

    def catch_up(self) -> None:
        """Analyse the samples that are in their final order, which otherwise waits for a question."""
        if self._ordering.uncollected:
            self._reports.clear()
            for samples in self._ordering.collect():
                self._analysis.extend(samples)
                self._state.gaps.count(samples.times, self._analysis.interval)

    def release(self, *, final: bool = False) -> dict[str, int]:
        """As `flush`, but the last fits may still be reused. It suits a sender that goes on."""
        dropped = Counter[str]()
        self._ordering.flush(dropped, final=final)
        return dict(dropped)

    def take_ended(self, edges: Sequence[float]) -> EndedJobs | None:
        """The jobs that have ended since the last call, by bucket; None without a distribution to trust."""
        self.catch_up()
        return self._analysis.take_ended(edges) if self.kind else None

    def refresh(self, window: str | None = None, estimator: str | None = None) -> Report:
        """As `report`, but with the figures of the last fit while the window has hardly changed."""
        return self._report(self._choose(window, estimator), reuse=True)

    @property
    def kind(self) -> Kind | None:
        """None before the first sample."""
        return self._state.kind

    @property
    def report_kind(self) -> ReportKind:
        newest = self._ordering.newest
        return report_kind_of(newest) if newest else self._assumed_kind

    @property
    def estimators(self) -> tuple[str, ...]:
        """The estimators in the settings that apply to this kind of sample."""
        offered = KINDS[self._assumed_kind].estimators
        return tuple(name for name in self._settings.estimators if name in offered) or offered[:1]

    @property
    def samples_taken(self) -> int:
        """How many samples have been taken. Those that are held back do not count yet."""
        return self._state.earlier_samples + self._ordering.released

    @property
    def samples_missing(self) -> int:
        """How often a sample was due and none came."""
        self.catch_up()
        return self._state.gaps.missing

    @property
    def interval(self) -> float | None:
        self.catch_up()
        return self._analysis.interval

    @property
    def last_workload(self) -> float | None:
        """In seconds, once the drain rate is known."""
        return self.gauges.get("workload")

    @property
    def gauges(self) -> Mapping[str, float]:
        """The queue now: `workload` in seconds, or `waiting`, `busy` and `workers`, as far as known."""
        self.catch_up()
        newest = self._ordering.newest
        return self._analysis.gauges(newest) if newest else {}

    def curve(self, window: str | None = None, estimator: str | None = None) -> list[CdfPoint]:
        """The CDF at enough points to draw it; empty without an estimate."""
        self.catch_up()
        answer = Answer(self._fit(*self._choose(window, estimator)), self._faults)
        return answer.cdf(curve_points(answer))

    def reference_curve(self) -> list[CdfPoint]:
        self.catch_up()
        return self._analysis.reference_curve()

    def snapshot(self) -> bytes:
        """All that `restore` needs to go on as if nothing had happened."""
        self.catch_up()
        if self.kind is None:
            return snapshot.write(self._state)
        parts = {"ordering": self._ordering.state(), "analysis": self._analysis.state()}
        return snapshot.write(msgspec.structs.replace(self._state, **parts))

    @classmethod
    def restore(cls, data: bytes, settings: Settings) -> Self:
        """Go on from a snapshot, keeping what still applies under these settings."""
        self = cls(settings)
        try:
            self._start(snapshot.read(data))
        except msgspec.DecodeError as error:
            raise InputError(f"the stored state is damaged: {error}") from None
        return self

    def _start(self, state: MonitorState) -> None:
        self._state = msgspec.structs.replace(state, ordering=None, analysis=None)
        self._ordering = Ordering(KINDS[self._assumed_kind].fields, state.ordering)
        self._opened = state.kind and open_analysis(state.kind, self._settings, state.analysis)
        self._reports: dict[tuple[Window, str], Report] = {}  # not their fits, which are far larger
        self._last_fits: dict[tuple[Window, str], LastFit] = {}

    @property
    def _assumed_kind(self) -> Kind:
        """Before the first sample, reports have the kind that the settings suggest."""
        return self.kind or ("workload" if self._settings.workers is None else "jobs")

    @property
    def _analysis(self) -> Analysis:
        self._opened = self._opened or open_analysis(self._assumed_kind, self._settings)
        return self._opened

    def _after_change_of_kind(self, samples: Samples, dropped: Counter[str]) -> Samples:
        """Drops samples of the other kind until the present kind ends, and returns the rest."""
        state = self._state
        patience = min(self._ordering.released + HORIZON, CHANGE_OF_KIND) if self.kind else 0
        refused = min(max(patience - state.other_kind, 0), len(samples.times))
        state.other_kind += refused
        dropped["other_kind"] += refused
        if refused < len(samples.times):
            self._ordering.flush(dropped, final=True)
            gaps, taken = Gaps(state.gaps.missing), self.samples_taken
            self._start(MonitorState(samples.kind, state.validator, gaps, earlier_samples=taken))
        return selected(samples, slice(refused, None))

    def _choose(self, window: str | None, estimator: str | None) -> tuple[Window, str]:
        windows = self._settings.windows
        if estimator in self._settings.estimators and estimator not in self.estimators:
            raise InputError(
                f"the estimator {estimator!r} is not for this kind of sample: use {self.estimators[0]}"
            )
        return windows[_choice("window", window, windows)], _choice("estimator", estimator, self.estimators)

    def _report(self, key: tuple[Window, str], *, reuse: bool) -> Report:
        self.catch_up()
        drift, position = self._drift(), self._ordering.released
        if key not in self._reports:
            fit, last = self._fit(*key), self._last_fits.get(key)
            if reuse and callable(fit.result) and last and last.stands_for(fit.report, drift, position):
                last.reuses += 1
                report = Answer(fit._replace(result=last), self._faults).report((), ())
                return msgspec.structs.replace(report, drift=drift)
            answer = Answer(fit, self._faults)
            self._reports[key] = report = answer.report(
                self._points_for(answer, key), self._settings.quantiles
            )
            self._last_fits[key] = LastFit(report, answer, drift.state, position)
        return msgspec.structs.replace(self._reports[key], drift=drift)

    def _points_for(self, answer: Answer, key: tuple[Window, str]) -> tuple[float, ...]:
        if self._settings.points:
            return self._settings.points
        before = self._state.points.points
        points = self._state.points.follow(answer, leads=key == self._choose(None, None))
        if points != before:
            self._reports.clear()
            self._last_fits.clear()
        return points

    def _fit(self, window: Window, estimator: str) -> Fit:
        try:
            return self._analysis.fit(window, estimator)
        except Exception:
            self._faults.record(f"{estimator} estimator")
            return Fit(Report(status="ok", estimator=estimator, samples=0, kind=self.report_kind), FIT_FAILED)

    def _drift(self) -> Drift:
        try:
            return self._analysis.drift()
        except Exception:
            self._faults.record("drift detector")
            return DRIFT_FAILED


def _choice(what: str, name: str | None, names: Collection[str]) -> str:
    if name is None:
        return next(iter(names))
    if name not in names:
        raise InputError(f"there is no {what} {name!r}: the settings have {', '.join(names)}")
    return name
