"""One queue's totals: its windows, their estimates, and its drift detector."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.base import EndedJobs, Fit
from mg1_agent.kinds.jobs.totals import checks
from mg1_agent.kinds.jobs.totals.estimate import Estimator, TotalsEstimate
from mg1_agent.kinds.jobs.totals.polls import FLAW, JOBS, SECONDS, TIME, WORK, Differences
from mg1_agent.kinds.jobs.totals.windows import History, span_of
from mg1_agent.report import CdfPoint, Drift, Report
from mg1_agent.samples import Samples
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.interval import find_interval, is_regular, roundest

STEADY = 0.6
"""Polls keep a beat if more than this share of their steps do. Half the steps of pairs are alike."""


class TotalsState(msgspec.Struct):
    differences: Differences = msgspec.field(default_factory=Differences)
    history: History = msgspec.field(default_factory=History)
    newest: Floats = msgspec.field(default_factory=lambda: np.empty((0, FLAW + 1)))
    """The last poll, which is in the history only once the next has come."""


class TotalsAnalysis:
    def __init__(self, settings: Settings, state: TotalsState | None = None) -> None:
        self._settings, self._state = settings, state or TotalsState()
        self._estimators: dict[Window, Estimator] = defaultdict(partial(Estimator, settings))
        self._estimates: dict[Window, TotalsEstimate | Refusal] = {}
        self._ended = np.zeros(2)

    def extend(self, samples: Samples) -> None:
        state = self._state
        polls, state.newest = state.differences.take(samples)
        self._estimates.clear()
        self._ended += polls[:, [JOBS, WORK]].sum(axis=0)
        while len(polls):
            piece, polls = np.split(polls, [state.history.room])
            state.history.add(piece, self._settings.windows.values())

    @property
    def room(self) -> int:
        """After so many more samples, a block of polls is closed."""
        return self._state.history.room + 1 - len(self._state.newest)

    def skip_gap(self) -> None:
        """Leave out the jobs that have ended since the last sample."""
        self._state.differences = Differences()

    def may_show_shape(self) -> bool:
        """Whether the recent polls pass the checks that need no fit, or only have too few jobs so far."""
        span = span_of(self._state.history.recent, 0)
        if span.jobs < checks.FEW_JOBS * checks.POLLS_FOR_A_SHAPE:
            return True
        return not (
            checks.refusal(span) or checks.why_no_fit(span, span.table.entries(), self._settings.source)
        )

    def fills_sliding_windows(self) -> bool:
        history = self._state.history
        seconds = sum(span.seconds for span in history.closed)
        return all(
            history.samples >= (window.samples or 0) and seconds >= (window.seconds or 0)
            for window in self._settings.windows.values()
        )

    def fit(self, window: Window, estimator: str) -> Fit:
        state = self._state
        extent = state.history.extent(window, state.newest)
        report = Report(
            status=Status.OK.value, estimator=estimator, samples=extent.samples, interval=self.interval,
            screening=None, kind="totals", start=extent.start, end=float(state.newest[0, TIME]),
        )  # fmt: skip
        return Fit(report, partial(self.estimate, window))

    def estimate(self, window: Window) -> TotalsEstimate | Refusal:
        if window not in self._estimates:
            history, newest = self._state.history, self._state.newest
            span = history.span(history.extent(window, newest), newest)
            self._estimates[window] = self._estimators[window].estimate(span, history.samples)
        return self._estimates[window]

    @property
    def interval(self) -> float | None:
        """The beat of the polls or, where they keep none, their mean step."""
        steps = np.append(self._state.history.recent[:, SECONDS], self._state.newest[:, SECONDS])
        if not len(steps := steps[steps > 0]):
            return self._settings.interval
        beat = find_interval(
            steps, self._settings.interval, float(np.spacing(abs(self._state.newest[0, TIME])))
        )
        if is_regular(steps, beat).mean() > STEADY:
            return beat
        mean = float(np.minimum(steps, 2 * np.quantile(steps, 0.9)).mean())
        return roundest(mean, mean / 20)

    def take_ended(self, edges: Sequence[float]) -> EndedJobs | None:
        (jobs, work), self._ended = self._ended.tolist(), np.zeros(2)
        found = self.estimate(Window(samples=1024))
        if isinstance(found, Refusal) or not found.distribution:
            return None
        return EndedJobs((max(jobs, 0) * found.distribution.in_buckets(edges)).tolist(), work)

    def drift(self) -> Drift:
        return Drift()

    def reference_curve(self) -> list[CdfPoint]:
        return []

    def accept(self) -> None:
        pass

    def state(self) -> TotalsState:
        return self._state
