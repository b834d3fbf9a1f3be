"""The drift detector for totals: it learns a reference, and weighs each step of a few polls against it."""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift import description
from mg1_agent.drift.batches import Totals
from mg1_agent.drift.cusum import Cusums, CusumsState, threshold_for
from mg1_agent.drift.description import Figure
from mg1_agent.drift.detector import Detector, DetectorState, Finding
from mg1_agent.findings import Refusal
from mg1_agent.kinds.jobs.totals.estimate import Estimator, TotalsEstimate
from mg1_agent.kinds.jobs.totals.evidence import (
    RIVALS,
    SHAPE_CHANGES,
    SUSPECTS,
    MeanReference,
    ShapeReference,
)
from mg1_agent.kinds.jobs.totals.polls import FLAW, JOBS, RESET, SECONDS, TIME, WORK
from mg1_agent.kinds.jobs.totals.windows import History, merged
from mg1_agent.report import CdfPoint
from mg1_agent.settings import DriftSettings, Settings, Window

STEP_JOBS, STEP_POLLS, STEP_SECONDS = 200, 8, 4.0
"""A step holds at least so much. An alarm takes two steps, so no shorter incident can fire it."""
LONGEST_STEP = 1024
"""A step ends after so many polls, however few jobs it holds."""
BATCHES_A_STEP = 4
REFERENCE_JOBS, TIMED_REFERENCE_JOBS = 1_000, 300
"""Learning goes on until the reference has this many jobs. Whoever sets it by time is waiting for it."""
CURVE_LEVELS = np.linspace(0.005, 0.995, 60).tolist()
_SLOWER = np.array([suspect.direction == "slower" for suspect in SUSPECTS.values()])


class Reference(msgspec.Struct, frozen=True):
    figures: dict[str, Figure]
    curve: list[CdfPoint]
    mean: MeanReference
    shape: ShapeReference | None
    threshold: float
    """For steps as long as those of the reference."""


class TotalsDriftState(DetectorState, kw_only=True):
    reference: Reference | None = None
    cusums: CusumsState | None = None
    threshold: float = 1.0
    waiting: int = 0
    """So many of the history's last polls are in no step yet."""


class TotalsDetector(Detector[TotalsDriftState]):
    _counted = "completions"

    def __init__(
        self, drift: DriftSettings, settings: Settings, history: History, state: TotalsDriftState | None
    ) -> None:
        super().__init__(drift, state or TotalsDriftState())
        self._queue_settings, self._history = settings, history
        self._use(self._state.reference, self._state.cusums)

    def room(self, coming: Floats) -> int:
        """How many of the coming polls the present step takes; more than there are if it needs more."""
        polls = np.concatenate([self._waiting, coming[: LONGEST_STEP - self._state.waiting]])
        is_full = (polls[:, SECONDS].cumsum() >= STEP_SECONDS) & (polls[:, JOBS].cumsum() >= STEP_JOBS)
        is_full[: max(STEP_POLLS - 1, self._state.waiting)] = False
        return (int(is_full.argmax()) + 1 if is_full.any() else LONGEST_STEP) - self._state.waiting

    def take(self, polls: int, *, ends_step: bool) -> None:
        """So many polls have been added to the history."""
        self._state.waiting += polls
        if ends_step:
            step, self._state.waiting = self._waiting, 0
            with self._guard():
                self._step(step)

    def state(self) -> TotalsDriftState:
        return msgspec.structs.replace(super().state(), cusums=self._sums.state())

    def reference_curve(self) -> list[CdfPoint]:
        return self._state.reference.curve if self._state.reference else []

    def _step(self, polls: Floats) -> None:
        state, now = self._state, float(polls[-1, TIME])
        firsts = np.arange(BATCHES_A_STEP) * len(polls) // BATCHES_A_STEP
        batches = np.add.reduceat(polls[:, SECONDS : WORK + 1], firsts).T
        seconds, jobs, work = batches.sum(axis=1).tolist()
        self._count(Totals(*batches[[0, 1, 1, 2]].clip(0)), len(polls), seconds, now)
        if not (reference := state.reference):
            self._learn(now)
        elif np.mean(polls[:, FLAW] >= RESET) > 0.5:
            state.obstacle = "The totals keep falling or leaping; send running totals, from one server."
        elif jobs >= STEP_JOBS and not work:
            state.obstacle = "Jobs end, but `duration_sum` does not move; check that the server times them."
        else:
            if jobs > 0:
                self._weigh(polls, reference, seconds)
            self._follow(now, seconds)

    def _weigh(self, polls: Floats, reference: Reference, seconds: float) -> None:
        threshold = self._sums.threshold = self._state.threshold = self._threshold(seconds)
        of_mean = reference.mean.log_ratios(polls, self._min_change, threshold)
        unwatched = np.zeros((len(RIVALS), len(SHAPE_CHANGES)))
        of_shape = reference.shape.log_ratios(polls, threshold) if reference.shape else unwatched
        before = self._sums.passed(_SLOWER)
        self._sums.update(np.hstack([of_mean, of_shape]), float(polls[0, TIME] - polls[0, SECONDS]))
        if (self._sums.passed(_SLOWER) > before).any():
            self._alarm.suspect_slower()

    def _threshold(self, step: float) -> float:
        return threshold_for(self._settings.false_alarms, max(step, STEP_SECONDS), len(SUSPECTS))

    def _use(self, reference: Reference | None, cusums: CusumsState | None = None) -> None:
        self._state.reference = reference
        self._sums = Cusums(list(SUSPECTS), self._state.threshold, cusums, rivals=len(RIVALS))

    @property
    def _waiting(self) -> Floats:
        return self._history.recent[len(self._history.recent) - self._state.waiting :]

    @property
    def _cusums(self) -> Cusums | None:
        return self._sums if self._state.reference else None

    def _pending(self) -> tuple[int, float]:
        return self._state.waiting + 1, float(self._waiting[:, SECONDS].sum())

    def _adopt(self, samples: int, skipped: int) -> str:
        parts = self._history.spans_within(samples, skipped)
        needed = TIMED_REFERENCE_JOBS if self._settings.reference_seconds else REFERENCE_JOBS
        if (jobs := sum(part.jobs for part in parts)) < needed:
            return f"The samples show {max(jobs, 0):,.0f} jobs so far, and {needed:,} are needed."
        if isinstance(estimate := Estimator(self._queue_settings).estimate(span := merged(parts)), Refusal):
            return estimate.advice
        shape, curve = None, []
        if found := estimate.distribution:
            shape = ShapeReference.of(span, parts, self._min_change)
            curve = found.cdf(np.interp(CURVE_LEVELS, found.band[0], found.edges).tolist())
        self._state.threshold = threshold = self._threshold(STEP_JOBS * span.seconds / jobs)
        self._use(Reference(_figures(estimate), curve, MeanReference.of(span), shape, threshold))
        return ""

    def _forget(self) -> None:
        self._use(None)

    def _finding(self, now: float) -> Finding:
        assert self._state.reference
        index, cusum = self._sums.leader(_SLOWER if self._alarm.episode else None)
        samples = self._history.extent(Window(seconds=max(now - cusum.onset, 1e-9))).samples
        parts = self._history.spans_within(samples)
        since = Estimator(self._queue_settings).estimate(merged(parts)) if parts else None
        after = _figures(since) if isinstance(since, TotalsEstimate) else {}
        return Finding(self._state.reference.figures, after, list(SUSPECTS.values())[index], cusum.onset)

    def _blind_spot(self) -> str:
        reference = self._state.reference
        assert reference
        least = math.sqrt(2 * reference.threshold * reference.mean.variance / reference.mean.jobs)
        no_shape = (
            ""
            if reference.shape
            else "Only the mean is watched: the reference shows too little of the shape."
        )
        return self._too_short(least, self._min_change) or no_shape


def _figures(estimate: TotalsEstimate) -> dict[str, Figure]:
    return description.figures_of(estimate.mean_ratio, estimate.quantiles([*description.QUANTILES.values()]))
