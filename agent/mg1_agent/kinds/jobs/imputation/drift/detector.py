"""The drift detector for counts of jobs: it learns a reference, and weighs each stretch against it."""

import math
from collections.abc import Callable

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift import description
from mg1_agent.drift.alarm import Alarm, Episode
from mg1_agent.drift.cusum import Cusums, CusumsState, threshold_for
from mg1_agent.drift.description import Description, Figure
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.checks import rules
from mg1_agent.kinds.jobs.imputation.drift import evidence
from mg1_agent.kinds.jobs.imputation.drift.evidence import SUSPECTS, Scores, Sums
from mg1_agent.kinds.jobs.imputation.estimate import JobsEstimate
from mg1_agent.kinds.jobs.imputation.impute import DRAWS, impute
from mg1_agent.kinds.jobs.imputation.learner import Tidied
from mg1_agent.kinds.jobs.imputation.scale import with_floor
from mg1_agent.kinds.jobs.little import SECONDS, Z95
from mg1_agent.report import CdfPoint, Drift, DriftEvent
from mg1_agent.settings import DriftSettings, Window

LEAST_JOBS = 1_000
"""A reference of fewer could show hardly any change, so learning goes on."""
FINEST_CHANGE, COARSEST_CHANGE = 0.01, 0.5
"""`min_change` is taken to lie between these."""
NEW_VARIANCE = 1 / 4
"""The newest stretch's weight in the variances: they follow the traffic within a thousand jobs."""
CHECK_TAKES, CHECK_HOLDS = 8, 64
"""In stretches. A lost worker looks like slower jobs, so a guessed number is found anew before an alarm."""
SUSPICIOUS = 0.3
"""Of the threshold. With no change, about one stretch in fifty ends so high."""
PEAKED, PEAKED_CAUTION = 0.07, 2.0
"""A reference with this share of its jobs in one cell has narrow peaks, and its evidence is divided by so
much. Bursts within an interval seem to move such peaks: on Ethernet packets, they doubled the evidence."""
CURVE_LEVELS = np.linspace(0.005, 0.995, 60).tolist()
_SLOWER = np.array([suspect.direction == "slower" for suspect in SUSPECTS.values()])


class Reference(msgspec.Struct, frozen=True):
    figures: dict[str, Figure]
    jobs: float
    shape: Floats | None
    """None where the polls showed the mean alone."""
    shift: int
    curve: list[CdfPoint]
    caution: float = 1.0
    """All evidence from the shape is divided by this."""


class DetectorState(msgspec.Struct):
    samples: int = 0
    """Since learning began."""
    obstacle: str = ""
    reference: Reference | None = None
    cusums: CusumsState | None = None
    threshold: float = 1.0
    variance: Floats | None = None
    mean_variance: float = 0.0
    workers: float | None = None
    """A guessed number that was checked `checked` stretches ago, because the evidence was enough to fire."""
    checked: int = 0
    events: list[DriftEvent] = []
    episode: Episode | None = None


class Detector:
    """`estimate_of` gives the estimate for a window that ends with the stretch being weighed."""

    def __init__(
        self,
        settings: DriftSettings,
        estimate_of: Callable[[Window], JobsEstimate | Refusal],
        state: DetectorState | None,
    ) -> None:
        self._settings, self._estimate_of = settings, estimate_of
        self._min_change = min(max(settings.min_change, FINEST_CHANGE), COARSEST_CHANGE)
        self._resume(state or DetectorState())
        self._alarm = Alarm(settings, self._state.events, self._state.episode)

    def _resume(self, state: DetectorState) -> None:
        self._state = state
        self._cusums = Cusums(list(SUSPECTS), state.threshold, state.cusums)
        shape = state.reference.shape if state.reference else None
        self._scores = None if shape is None else Scores(shape, self._min_change)

    def state(self) -> DetectorState:
        return msgspec.structs.replace(
            self._state, cusums=self._cusums.state(), events=self._alarm.events, episode=self._alarm.episode
        )

    def report(self, waiting_samples: int) -> Drift:
        state, wanted = self._state, self._settings.reference
        if not state.reference:
            seen = min(max(state.samples + waiting_samples, 0), wanted)
            progress = f"Learning what is normal: {seen:,} of {wanted:,} samples."
            return self._alarm.report(
                None, f"There is no reference yet. {state.obstacle}" if state.obstacle else progress
            )
        note = f"Paused. {state.obstacle}" if state.obstacle else self._blind_spot(state.reference)
        return self._alarm.report(self._cusums.score, note)

    @property
    def is_suspicious(self) -> bool:
        """Whether the next stretch had better be short, so that an alarm does not wait for its end."""
        return self._cusums.score >= SUSPICIOUS and not self._cusums.firing

    def reference_curve(self) -> list[CdfPoint]:
        return self._state.reference.curve if self._state.reference else []

    def accept(self, now: float, waiting_samples: int) -> None:
        self._alarm.resolve(now)
        self._resume(DetectorState(samples=-waiting_samples))

    def weigh(self, tidied: Tidied, now: float) -> bool:
        """True asks for the number of workers to be found anew."""
        state, span = self._state, tidied.span
        state.checked += 1
        if not state.reference:
            state.samples += span.samples
            if state.samples >= self._settings.reference:
                self._learn(state, shows_mean=bool(span.signal and span.signal.shows_mean))
        elif state.workers is not None and state.checked <= CHECK_TAKES:
            state.workers, state.obstacle = (
                span.workers,
                "The number of workers is being checked; give `workers`.",
            )
        elif self._update(tidied, state.reference, now):
            is_checked = span.workers == state.workers and state.checked <= CHECK_HOLDS
            if tidied.workers_guessed and self._cusums.firing and not self._alarm.episode and not is_checked:
                self._resume(msgspec.structs.replace(state, cusums=None, workers=span.workers, checked=0))
                return True
            if self._alarm.follow(self._cusums.firing, now, span.seconds, lambda: self._describe(now)):
                self._resume(DetectorState())
        return False

    def _update(self, tidied: Tidied, reference: Reference, now: float) -> bool:
        """Whether the stretch has given the CUSUMs any evidence."""
        state, span = self._state, tidied.span
        refusal = rules.refusal(span, workers_guessed=False)
        if refusal and refusal.status not in (Status.TOO_FEW_JOBS, Status.STANDS_STILL, Status.SAMPLE_FASTER):
            state.obstacle = refusal.advice
            return False
        if not (steps := self._log_ratios(tidied, reference, now)):
            state.obstacle = "The latest samples are too few or too slow to compare with the reference."
            return False
        state.obstacle = ""
        log_ratios, times = steps
        step = float(times[-1] - times[0]) / len(log_ratios)
        self._cusums.threshold = state.threshold = threshold_for(
            self._settings.false_alarms, step, len(SUSPECTS)
        )
        before = self._cusums.passed(_SLOWER)
        for ratios, began in zip(log_ratios, times.tolist(), strict=False):
            self._cusums.update(ratios, began)
        if (self._cusums.passed(_SLOWER) > before).any():
            self._alarm.suspect_slower()
        return True

    def _learn(self, state: DetectorState, *, shows_mean: bool) -> None:
        estimate = self._estimate_of(Window(samples=min(state.samples, 10 * self._settings.reference, 10**7)))
        if isinstance(estimate, Refusal):
            state.obstacle = estimate.advice
        elif not (estimate.distribution or shows_mean):
            state.obstacle = estimate.remarks.no_shape or ""
        elif estimate.jobs < LEAST_JOBS:
            state.obstacle = (
                f"The samples show {estimate.jobs:,.0f} jobs so far, and {LEAST_JOBS:,} are needed."
            )
        else:
            mean = estimate.mean_ratio
            self._resume(
                DetectorState(reference=_reference(estimate), mean_variance=mean.error**2 * estimate.jobs)
            )

    def _log_ratios(self, tidied: Tidied, reference: Reference, now: float) -> tuple[Floats, Floats] | None:
        """[step, change], and the times at which the steps begin and the last one ends."""
        state, span = self._state, tidied.span
        sums: Sums | None = None
        if tidied.counts and self._scores and reference.shape is not None and not rules.slow_refresh(span):
            imputation = impute(
                tidied.counts, reference.shape, grid.scale_of(reference.shift), tidied.effort, DRAWS // 2
            )
            if imputation.histogram.sum() >= rules.LEAST_JOBS:
                sums, times = self._scores.sums(imputation), imputation.block_times
                before = sums.variance if state.variance is None else state.variance
                state.variance = before + NEW_VARIANCE * (sums.variance - before)
                log_ratios = self._scores.log_ratios(sums, state.variance) / reference.caution
        if not sums:
            if not (span.signal and span.signal.shows_mean and len(span.totals) > 1):
                return None
            sums = evidence.mean_sums(span.totals, reference.figures[description.MEAN].seconds)
            times = now - np.r_[np.cumsum(span.totals[::-1, SECONDS])[::-1], 0.0]
            latest = float(sums.variance[0, 0])
            state.mean_variance += NEW_VARIANCE / 2 * (latest - state.mean_variance)
            variance = max(state.mean_variance, NEW_VARIANCE * latest)
            log_ratios = evidence.mean_log_ratios(sums, variance, self._min_change)
        # The reference has an error of its own. This keeps the mean rate of false alarms.
        return log_ratios - sums.jobs[:, None] * state.threshold / reference.jobs, times

    def _describe(self, now: float) -> Description:
        assert self._state.reference
        index, cusum = self._cusums.leader(_SLOWER if self._alarm.episode else None)
        since = self._estimate_of(Window(seconds=max(now - cusum.onset, 1e-9)))
        after = {} if isinstance(since, Refusal) else _figures(since)
        return description.describe(
            self._state.reference.figures, after, list(SUSPECTS.values())[index],
            min_change=self._min_change, onset=cusum.onset, now=now,
        )  # fmt: skip

    def _blind_spot(self, reference: Reference) -> str:
        """What the silence of the alarm does not cover."""
        least = math.sqrt(2 * self._state.threshold) * reference.figures[description.MEAN].error
        if least > 1.5 * self._min_change:
            return (
                f"The reference is too short to show changes under about {least:.0%}: raise drift.reference."
            )
        return "" if self._scores else "Only the mean is watched: the reference has no shape."


def _figures(estimate: JobsEstimate) -> dict[str, Figure]:
    figures = {description.MEAN: Figure(*estimate.mean_ratio)}
    for name, level in description.QUANTILES.items():
        for each in estimate.quantiles([level]):
            if each.lower and each.upper and math.isfinite(each.upper):
                figures[name] = Figure(each.value, math.log(each.upper / each.lower) / (2 * Z95))
    return figures


def _reference(estimate: JobsEstimate) -> Reference:
    figures, found = _figures(estimate), estimate.distribution
    if not found:
        return Reference(figures, estimate.jobs, None, 0, [])
    shift = grid.shift_of(estimate.mean_ratio.value)
    cells = (np.arange(len(found.shares)) + found.shift - shift).clip(0, grid.CELLS - 1)
    shape = with_floor(np.asarray(np.bincount(cells, found.shares, grid.CELLS), np.float64))
    curve = found.cdf(np.interp(CURVE_LEVELS, found.band[0], found.edges).tolist())
    caution = max(found.inflation, PEAKED_CAUTION * (found.shares.max() > PEAKED))
    return Reference(figures, found.jobs, shape, shift, curve, float(caution))
