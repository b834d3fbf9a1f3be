"""One queue's counts of jobs, behind the protocol that a monitor asks for."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import msgspec
import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import pack, unpack
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.base import EndedJobs, Fit
from mg1_agent.kinds.jobs import spans, stretches
from mg1_agent.kinds.jobs.checks import rules
from mg1_agent.kinds.jobs.checks.stuck import Standstill
from mg1_agent.kinds.jobs.imputation.drift import CountsDetector, CountsDriftState
from mg1_agent.kinds.jobs.imputation.ended import EndedCounter
from mg1_agent.kinds.jobs.imputation.estimate import JobsEstimate, Verdict, estimate
from mg1_agent.kinds.jobs.imputation.learner import KEPT_OPEN, ImputedStretch, Learner
from mg1_agent.kinds.jobs.imputation.measure import MOST_BUSY
from mg1_agent.kinds.jobs.imputation.span import Span, merged
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.signals import Signal, with_all_gauges
from mg1_agent.kinds.jobs.stretches import Cutter, Stretch
from mg1_agent.report import CdfPoint, Drift, Report
from mg1_agent.samples import WORKERS, Samples
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.interval import find_interval

SHORT_STRETCH = 1 / 3
"""While an alarm is near, a stretch has this share of its usual jobs, which is still ten service times."""
VERDICT_HOLDS = 8
"""For so many stretches, the last report decides whether the histogram may grow. Then a new fit does."""
NO_VERDICT = Verdict()


class CountsState(msgspec.Struct):
    cutter: Cutter = msgspec.field(default_factory=Cutter)
    learner: Learner = msgspec.field(default_factory=Learner)
    closed: list[Span] = []
    detector: CountsDriftState | None = None
    interval: float | None = None
    workers: float | None = None
    """As it was configured."""
    standstill: Standstill = Standstill()


class CountsAnalysis:
    imputes = True
    """While this is false, new stretches skip the sampler, and give all figures but the shape."""

    def __init__(self, settings: Settings, state: bytes | None = None) -> None:
        self._settings = settings
        self._state = unpack(state, CountsState) if state else CountsState(workers=settings.workers)
        self._detector = settings.drift and CountsDetector(
            settings.drift, self._state.cutter, self._spans, self._estimate, self._state.detector
        )
        self._estimates: dict[tuple[int, int, Verdict], JobsEstimate | Refusal] = {}
        self._verdicts: dict[Window, tuple[Verdict, int]] = {}
        """What was last reported for each window, and after how many stretches."""
        self._ended = EndedCounter()
        if self._state.workers != settings.workers:
            self._follow_setting()

    def extend(self, samples: Samples) -> None:
        for stretch in self._state.cutter.cut(samples):
            self._weigh(self._take(stretch), float(stretch.times[-1]))

    def fit(self, window: Window, estimator: str) -> Fit:
        cutter, every, workers = self._state.cutter, self._spans(), self._workers()
        chosen = self._within(window)
        samples = cutter.waiting_samples + sum(span.samples for span in chosen)
        if window.samples and (len(chosen) < len(every) or samples > window.samples):
            samples = window.samples
        report = Report(
            status=Status.OK.value, estimator=estimator, samples=samples, interval=self.interval,
            screening=None, kind="jobs", workers=None if workers is None else int(workers),
        )  # fmt: skip
        if samples:
            report = replace(report, start=self._start_of(chosen), end=float(cutter.times[-1]))
        if chosen and chosen[-1].stuck:
            report = replace(report, stuck_jobs=chosen[-1].stuck)
        return Fit(report, self._hung() or partial(self._answer, window, chosen))

    def take_ended(self, edges: Sequence[float]) -> EndedJobs | None:
        if (polls := self._pending()) and polls.signal.counter:
            self._ended.add_pending(float(polls.ends[polls.counted].sum()))
        ended, window = self._ended.take(edges), next(iter(self._settings.windows.values()))
        verdict, when = self._verdicts.get(window, (NO_VERDICT, -VERDICT_HOLDS))
        if not 0 <= self._state.learner.stretches - when < VERDICT_HOLDS or verdict.withheld is None:
            verdict = Verdict.of(self._estimate(self._within(window), verdict))
        return ended if verdict.withheld is False else None

    @property
    def interval(self) -> float | None:
        times = self._state.cutter.times
        if self._state.interval is None and len(times) > 1:
            return find_interval(np.diff(times), self._settings.interval, 0.0)
        return self._state.interval or self._settings.interval

    def gauges(self, newest: Mapping[str, float]) -> Mapping[str, float]:
        known, workers = with_all_gauges(newest), self._workers()
        if workers is not None:
            known[WORKERS] = self._settings.workers or known.get(WORKERS, workers)
            if "present" in known and "busy" not in known:
                known = with_all_gauges(known | {"busy": min(known["present"], workers)})
        return {
            name: known[name] for name in ("waiting", "busy", WORKERS) if known.get(name, math.inf) < math.inf
        }

    def drift(self) -> Drift:
        return self._detector.report() if self._detector else Drift()

    def reference_curve(self) -> list[CdfPoint]:
        return self._detector.reference_curve() if self._detector else []

    def accept(self) -> None:
        cutter = self._state.cutter
        if self._detector and len(cutter.times):
            self._detector.accept(float(cutter.times[-1]))

    def state(self) -> bytes:
        self._state.detector = self._detector.state() if self._detector else None
        return pack(self._state)

    def _take(self, stretch: Stretch) -> ImputedStretch:
        state, settings = self._state, self._settings
        if state.learner.open and not _go_together(state.learner.open[-1].span.signal, stretch.signal):
            state.learner, state.closed = Learner(), []
        newest, closed = state.learner.take(stretch, settings.workers, imputes=self.imputes)
        state.closed += closed
        self._ended.add_stretch(newest.span)
        self._estimates.clear()
        if state.learner.learning or state.learner.stretches % KEPT_OPEN == 0:
            reference = [self._detector.window] if self._detector else []
            opened = [each.span for each in state.learner.open]
            spans.compact(state.closed, [*settings.windows.values(), *reference], opened, merged)
        if (span := newest.span).interval and span.signal:
            rounding = float(np.spacing(np.abs(stretch.times).max()))
            state.interval = find_interval(np.diff(stretch.times), settings.interval, rounding)
            state.standstill = state.standstill.after(Polls.of(stretch, span.signal, span.stuck))
            busy = min(span.mean_busy, MOST_BUSY)
            state.cutter.jobs = max(stretches.STRETCH_JOBS, stretches.SERVICE_TIMES * busy)
        return newest

    def _weigh(self, newest: ImputedStretch, now: float) -> None:
        if self._detector and self._detector.update(newest, now):
            self._state.learner.distrust = True
        if self._detector and self._detector.is_suspicious:
            self._state.cutter.jobs *= SHORT_STRETCH

    def _spans(self) -> list[Span]:
        return [*self._state.closed, *(each.span for each in self._state.learner.open)]

    def _workers(self) -> float | None:
        """Those that serve jobs, so not those that stuck jobs hold."""
        learner = self._state.learner
        given = None if learner.open and learner.open[-1].stuck else self._settings.workers
        workers = given or learner.workers
        return workers if workers is not None and math.isfinite(workers) else None

    def _within(self, window: Window) -> Sequence[Span]:
        cutter = self._state.cutter
        return spans.within(window, self._spans(), cutter.waiting_samples, cutter.waiting_seconds)

    def _start_of(self, chosen: Sequence[Span]) -> float:
        if chosen and chosen[0].start is not None:
            return chosen[0].start
        cutter = self._state.cutter  # format 2 did not store when a span starts
        return float(cutter.times[-1]) - cutter.waiting_seconds - sum(span.seconds for span in chosen)

    def _pending(self) -> Polls | None:
        """The polls that are in no stretch yet."""
        stretch, opened = self._state.cutter.so_far(), self._state.learner.open
        if not (opened and stretch.signal and stretch.seconds):
            return None
        return Polls.of(stretch, stretch.signal, opened[-1].stuck)

    def _hung(self) -> Refusal | None:
        """This does not wait for the end of a stretch, which is far off when no job ends."""
        polls, mean = self._pending(), self._state.learner.usual_mean
        standstill = self._state.standstill.after(polls) if polls else self._state.standstill
        if mean and standstill.is_hung(mean, self.interval or 0.0):
            return rules.standstill(standstill.seconds)
        return None

    def _answer(self, window: Window, chosen: Sequence[Span]) -> JobsEstimate | Refusal:
        last, _ = self._verdicts.get(window, (NO_VERDICT, 0))
        result = self._estimate(chosen, last)
        self._verdicts[window] = Verdict.of(result), self._state.learner.stretches
        return result

    def _estimate(self, chosen: Sequence[Span], last: Verdict = NO_VERDICT) -> JobsEstimate | Refusal:
        """`chosen` are consecutive spans."""
        learner = self._state.learner
        if not chosen:
            if learner.open:
                return Refusal(Status.TOO_FEW_JOBS, "The window holds too few jobs; lengthen it.")
            needed = f"about {stretches.STRETCH_JOBS} jobs and {stretches.LEAST_SAMPLES} polls"
            return Refusal(Status.TOO_FEW_SAMPLES, f"A first estimate needs {needed}; wait for more.")
        if (key := (id(chosen[-1]), len(chosen), last)) not in self._estimates:
            guessed = learner.searches(self._settings.workers)
            self._estimates[key] = estimate(
                merged(chosen), self._settings.source, last, workers_guessed=guessed
            )
        return self._estimates[key]

    def _follow_setting(self) -> None:
        """Where only `workers` told waiting from service, what was learned under another number is wrong."""
        state, workers = self._state, self._settings.workers
        signal = state.learner.open[-1].span.signal if state.learner.open else None
        rests_on_workers = signal and not signal.split and signal.gauge != "busy"
        if rests_on_workers and workers not in (None, state.learner.workers):
            state.learner, state.closed = Learner(), []
            self.accept()
        state.workers = workers


def _go_together(old: Signal | None, new: Signal | None) -> bool:
    """Whether a window may hold both. The totals of weaker signals are only rough."""
    return old == new or bool(old and new and old.shows_mean and new.shows_mean)
