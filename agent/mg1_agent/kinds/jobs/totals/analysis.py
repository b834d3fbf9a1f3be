"""One queue's totals: its windows, their estimates, and its drift detector."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.base import EndedJobs, Fit
from mg1_agent.kinds.jobs.totals import checks
from mg1_agent.kinds.jobs.totals.detector import TotalsDetector, TotalsDriftState
from mg1_agent.kinds.jobs.totals.ended import EndedTotals
from mg1_agent.kinds.jobs.totals.estimate import Estimator, TotalsEstimate
from mg1_agent.kinds.jobs.totals.polls import NO_POLLS, SECONDS, TIME, Differences
from mg1_agent.kinds.jobs.totals.table import FEW_JOBS
from mg1_agent.kinds.jobs.totals.windows import History, Span, span_of
from mg1_agent.report import CdfPoint, Drift, Report
from mg1_agent.samples import Samples
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.interval import find_interval, is_regular, roundest

STEADY = 0.6
"""Polls keep a beat if more than this share of their steps do. Half the steps of pairs are alike."""


class TotalsState(msgspec.Struct):
    differences: Differences = msgspec.field(default_factory=Differences)
    history: History = msgspec.field(default_factory=History)
    newest: Floats = msgspec.field(default_factory=NO_POLLS.copy)
    """The last poll, which is in the history only once the next has come."""
    detector: TotalsDriftState | None = None


class TotalsAnalysis:
    def __init__(self, settings: Settings, state: TotalsState | None = None) -> None:
        self._settings, self._state = settings, state or TotalsState()
        history = self._state.history
        self._detector = settings.drift and TotalsDetector(
            settings.drift, settings, history, self._state.detector
        )
        self._windows = [*settings.windows.values(), *([self._detector.window] if self._detector else [])]
        self._estimators: dict[Window, Estimator] = defaultdict(partial(Estimator, settings))
        self._estimates: dict[Window, TotalsEstimate | Refusal] = {}
        self._up_to_date: set[Window] = set()
        self._ended = EndedTotals(settings, history)

    def extend(self, samples: Samples) -> None:
        state, detector = self._state, self._detector
        polls, state.newest = state.differences.take(samples)
        self._up_to_date.clear()
        self._ended.add(polls)
        while len(polls):
            step = detector.room(polls) if detector else len(polls)
            size = min(step, state.history.room, len(polls))
            state.history.add(polls[:size], self._windows)
            if detector:
                detector.take(size, ends_step=size == step)
            polls = polls[size:]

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
        if span.jobs < FEW_JOBS * checks.POLLS_FOR_A_SHAPE:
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
        extent, workers = state.history.extent(window, state.newest), self._settings.workers or math.inf
        report = Report(
            status=Status.OK.value, estimator=estimator, samples=extent.samples, interval=self.interval,
            screening=None, kind="totals", start=extent.start, end=float(state.newest[0, TIME]),
            workers=int(workers) if workers < math.inf else None,
        )  # fmt: skip
        return Fit(report, partial(self._estimate, window))

    def _estimate(self, window: Window) -> TotalsEstimate | Refusal:
        if window not in self._up_to_date:
            self._estimates[window] = self._estimators[window].estimate(
                self._span(window), self._state.history.samples
            )
            self._up_to_date.add(window)
        return self._estimates[window]

    def _span(self, window: Window) -> Span:
        history, newest = self._state.history, self._state.newest
        return history.span(history.extent(window, newest), newest)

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
        """The first window's last report says whether there is a distribution to trust."""
        window = next(iter(self._settings.windows.values()))
        found = self._estimates.get(window) or Estimator(self._settings).estimate(self._span(window))
        return self._ended.take(edges, None if isinstance(found, Refusal) else found.distribution)

    def drift(self) -> Drift:
        return self._detector.report() if self._detector else Drift()

    def reference_curve(self) -> list[CdfPoint]:
        return self._detector.reference_curve() if self._detector else []

    def accept(self) -> None:
        if self._detector:
            self._detector.accept(float(self._state.newest[0, TIME]))

    def state(self) -> TotalsState:
        self._state.detector = self._detector.state() if self._detector else None
        return self._state
