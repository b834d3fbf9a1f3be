"""One queue's counts of jobs, behind the protocol that a monitor asks for."""

import logging
import math
from collections.abc import Mapping, Sequence

import msgspec

from mg1_agent.arrays import pack, unpack
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.base import DRIFT_FAILED, Fit
from mg1_agent.kinds.jobs import spans, stretches
from mg1_agent.kinds.jobs.detector import Detector, DetectorState
from mg1_agent.kinds.jobs.estimate import JobsEstimate, estimate
from mg1_agent.kinds.jobs.learner import MOST_BUSY, Learner, Tidied
from mg1_agent.kinds.jobs.signals import with_all_gauges
from mg1_agent.kinds.jobs.spans import Span
from mg1_agent.kinds.jobs.stretches import Cutter
from mg1_agent.report import Bounded, CdfPoint, Drift, Report
from mg1_agent.samples import WORKERS, Samples
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.interval import find_interval

log = logging.getLogger(__name__)


class JobsState(msgspec.Struct):
    cutter: Cutter = msgspec.field(default_factory=Cutter)
    learner: Learner = msgspec.field(default_factory=Learner)
    closed: list[Span] = []
    detector: DetectorState | None = None
    interval: float | None = None
    workers: float | None = None
    """As it was configured."""


class JobsAnalysis:
    def __init__(self, settings: Settings, state: bytes | None = None) -> None:
        self._settings = settings
        self._state = unpack(state, JobsState) if state else JobsState(workers=settings.workers)
        self._detector = settings.drift and Detector(
            settings.drift, self._estimate_of_last, self._state.detector
        )
        self._detector_failed = False
        self._estimates: dict[int, JobsEstimate | Refusal] = {}  # by the number of spans
        if self._state.workers != settings.workers:
            self._follow_workers()

    def extend(self, samples: Samples) -> None:
        state, windows = self._state, list(self._settings.windows.values())
        if self._settings.drift:
            windows.append(Window(samples=self._settings.drift.reference))
        for stretch in state.cutter.cut(samples):
            tidied, closed = state.learner.take(stretch, self._settings.workers)
            span, opened = tidied.span, [each.span for each in state.learner.open]
            if closed:
                state.closed += closed
                spans.compact(
                    state.closed, windows, sum(s.samples for s in opened), sum(s.seconds for s in opened)
                )
            if span.interval:
                state.interval = find_interval(
                    stretch.times[1:] - stretch.times[:-1], self._settings.interval, 0.0
                )
                busy = min(span.rough_work / span.seconds, MOST_BUSY)
                state.cutter.jobs = max(stretches.LEAST_JOBS, stretches.SERVICE_TIMES * busy)
            self._estimates.clear()
            self._weigh(tidied, float(stretch.times[-1]))

    def fit(self, window: Window, estimator: str) -> Fit:
        cutter = self._state.cutter
        chosen = spans.within(window, self._spans(), cutter.waiting_samples, cutter.waiting_seconds)
        result, workers = self._estimate(chosen), self._workers()
        samples = cutter.waiting_samples + sum(span.samples for span in chosen)
        if window.samples and (len(chosen) < len(self._spans()) or samples > window.samples):
            samples = window.samples
        report = Report(
            status=Status.OK.value, estimator=estimator, samples=samples, interval=self.interval,
            screening=None, kind="jobs", workers=None if workers is None else int(workers),
        )  # fmt: skip
        if isinstance(result, Refusal):
            return Fit(report, result)
        status = Status.OK if result.distribution else Status.MEAN_ONLY
        wait = Bounded(
            *(x if x is not None and math.isfinite(x) else None for x in msgspec.structs.astuple(result.wait))
        )
        return Fit(
            msgspec.structs.replace(report, status=status.value, advice=result.advice, wait=wait), result
        )

    @property
    def interval(self) -> float | None:
        times = self._state.cutter.times
        if self._state.interval is None and len(times) > 1:
            return find_interval(times[1:] - times[:-1], self._settings.interval, 0.0)
        return self._state.interval or self._settings.interval

    def gauges(self, newest: Mapping[str, float]) -> Mapping[str, float]:
        known, workers = with_all_gauges(newest), self._workers()
        if workers is not None:
            known[WORKERS] = workers
            if "present" in known and "busy" not in known:
                known = with_all_gauges(known | {"busy": min(known["present"], workers)})
        return {
            name: known[name]
            for name in ("waiting", "busy", WORKERS)
            if math.isfinite(known.get(name, math.inf))
        }

    def drift(self) -> Drift:
        if self._detector_failed:
            return DRIFT_FAILED
        return self._detector.report(self._state.cutter.waiting_samples) if self._detector else Drift()

    def reference_curve(self) -> list[CdfPoint]:
        return self._detector.reference_curve() if self._detector else []

    def accept(self) -> None:
        cutter = self._state.cutter
        if self._detector and len(cutter.times):
            self._detector.accept(float(cutter.times[-1]), cutter.waiting_samples)

    def state(self) -> bytes:
        self._state.detector = self._detector.state() if self._detector else None
        return pack(self._state)

    def _spans(self) -> list[Span]:
        return [*self._state.closed, *(each.span for each in self._state.learner.open)]

    def _workers(self) -> float | None:
        workers = self._settings.workers or self._state.learner.workers
        return workers if workers is not None and math.isfinite(workers) else None

    def _estimate(self, chosen: Sequence[Span]) -> JobsEstimate | Refusal:
        if not chosen:
            if self._spans():
                return Refusal(Status.TOO_FEW_JOBS, "The window holds too few jobs; lengthen it.")
            needed = f"about {stretches.LEAST_JOBS} jobs and {stretches.LEAST_SAMPLES} polls"
            return Refusal(Status.TOO_FEW_SAMPLES, f"A first estimate needs {needed}; wait for more.")
        if len(chosen) not in self._estimates:
            guessed = self._state.learner.searches(self._settings.workers)
            self._estimates[len(chosen)] = estimate(spans.merged(chosen), workers_guessed=guessed)
        return self._estimates[len(chosen)]

    def _estimate_of_last(self, window: Window) -> JobsEstimate | Refusal:
        return self._estimate(spans.within(window, self._spans(), 0, 0.0) or self._spans()[-1:])

    def _weigh(self, tidied: Tidied, now: float) -> None:
        try:
            if self._detector:
                self._detector.weigh(tidied, now)
            self._detector_failed = False
        except Exception:
            if not self._detector_failed:
                log.exception("the drift detector failed; please report this")
            self._detector_failed = True

    def _follow_workers(self) -> None:
        """Where only the setting told waiting from service, what was learned under another one is wrong."""
        state, workers = self._state, self._settings.workers
        signal = self._spans()[-1].signal if self._spans() else None
        if (
            signal
            and not signal.split
            and signal.gauge != "busy"
            and workers not in (None, state.learner.workers)
        ):
            state.learner, state.closed = Learner(), []
            self.accept()
        state.workers = workers
