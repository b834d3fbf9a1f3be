"""The drift detector for counts of jobs: it learns a reference, and weighs each stretch against it."""

import math
from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift import description
from mg1_agent.drift.batches import Totals
from mg1_agent.drift.cusum import Cusums, CusumsState, threshold_for
from mg1_agent.drift.description import Figure
from mg1_agent.drift.detector import Detector, DetectorState, Finding
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.jobs import grid, spans
from mg1_agent.kinds.jobs.checks import rules
from mg1_agent.kinds.jobs.imputation.drift import evidence
from mg1_agent.kinds.jobs.imputation.drift.evidence import SUSPECTS, Scores
from mg1_agent.kinds.jobs.imputation.estimate import JobsEstimate
from mg1_agent.kinds.jobs.imputation.impute import BLOCK_SERVICE_TIMES, DRAWS, impute
from mg1_agent.kinds.jobs.imputation.learner import ImputedStretch
from mg1_agent.kinds.jobs.imputation.scale import with_floor
from mg1_agent.kinds.jobs.imputation.span import Span, merged
from mg1_agent.kinds.jobs.little import ARRIVALS, BUSY_TIME, ENDS, SECONDS
from mg1_agent.kinds.jobs.stretches import Cutter
from mg1_agent.report import CdfPoint
from mg1_agent.settings import DriftSettings, Window

REFERENCE_JOBS, TIMED_REFERENCE_JOBS = 1_000, 500
"""Learning goes on until the reference has this many jobs. Whoever sets it by time is waiting for it."""
WIDEST_MEAN = 0.35
"""A reference needs a standard error of its log mean under this, which is a factor of two either way."""
NEW_VARIANCE = 1 / 4
"""The newest stretch's weight in the variances: they follow the traffic within a thousand jobs."""
CHECK_TAKES, CHECK_HOLDS = 8, 64
"""A lost worker looks like slower jobs, so a guessed number of workers is found again before an alarm. That
takes the first number of stretches, and the result is trusted for the second."""
SUSPICIOUS = 0.3
"""An alarm is near at this share of the threshold. With no change, one stretch in fifty ends so high."""
PEAKED, PEAKED_CAUTION = 0.07, 2.0
"""A reference with this share of its jobs in one cell has narrow peaks, and its evidence is divided by so
much. Bursts within an interval seem to move such peaks: on Ethernet packets, they doubled the evidence."""
OFTEN_FULL = 0.4
"""With a lone `busy`, jobs that were 50% slower showed at a full pool in 27% of the polls, but not in 58%."""
IMPUTED_COUNT_ERROR = 0.06
"""Without a counter, the number of jobs is off by about this share while their times change."""
BY_CHANCE = 1.3
"""A reference's mean may seem to vary this many times as much as that of independent jobs. More than that
shows that jobs are slow in spells, as when they share a processor, and the evidence is divided to match."""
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


class CountsDriftState(DetectorState, kw_only=True):
    reference: Reference | None = None
    cusums: CusumsState | None = None
    threshold: float = 1.0
    variance: Floats | None = None
    mean_variance: float = 0.0
    workers: float | None = None
    """A guessed number that was checked `checked` stretches ago, because the evidence was enough to fire."""
    checked: int = 0


class CountsDetector(Detector[CountsDriftState]):
    """`spans` gives all spans up to the newest stretch, and `estimate` the estimate for some of them."""

    def __init__(
        self,
        settings: DriftSettings,
        cutter: Cutter,
        spans: Callable[[], Sequence[Span]],
        estimate: Callable[[Sequence[Span]], JobsEstimate | Refusal],
        state: CountsDriftState | None,
    ) -> None:
        super().__init__(settings, state or CountsDriftState())
        self._cutter, self._spans, self._estimate = cutter, spans, estimate
        self._use(self._state.reference, self._state.cusums)

    def _use(self, reference: Reference | None, cusums: CusumsState | None = None) -> None:
        self._state.reference = reference
        self._sums = Cusums(list(SUSPECTS), self._state.threshold, cusums)
        shape = reference.shape if reference else None
        self._scores = None if shape is None else Scores(shape, self._min_change)

    @property
    def _cusums(self) -> Cusums | None:
        return self._sums if self._state.reference else None

    def _pending(self) -> tuple[int, float]:
        return self._cutter.waiting_samples, self._cutter.waiting_seconds

    def state(self) -> CountsDriftState:
        return msgspec.structs.replace(super().state(), cusums=self._sums.state())

    @property
    def is_suspicious(self) -> bool:
        """Whether the next stretch had better be short, so that an alarm does not wait for its end."""
        return self._sums.score >= SUSPICIOUS and not self._sums.firing

    def reference_curve(self) -> list[CdfPoint]:
        return self._state.reference.curve if self._state.reference else []

    def update(self, newest: ImputedStretch, now: float) -> bool:
        """Take the stretch that ended `now`. True asks for the number of workers to be found again."""
        state, span = self._state, newest.span
        with self._guard():
            self._count(_totals(span), span.samples, span.seconds, now)
            self._counted = "completions" if _hides_arrivals(span) else "arrivals"
            state.checked += 1
            if not state.reference:
                self._learn(now)
            elif state.workers is not None and state.checked <= CHECK_TAKES:
                state.workers = span.workers
            elif obstacle := self._weigh(newest, state.reference, now):
                state.obstacle = obstacle
            elif newest.workers_guessed and self._must_check(span.workers):
                state.workers, state.checked = span.workers, 0
                state.obstacle = "The number of workers is being checked; give `workers`."
                self._use(state.reference)
                return True
            else:
                self._follow(now, span.seconds)
                if _hides_ends(span) and not self._alarm.episode:
                    state.obstacle = "The pool is often full, which hides slower jobs; add `completed`."
        return False

    def _must_check(self, workers: float | None) -> bool:
        """Whether an alarm is about to fire on a guessed number of workers that was not checked lately."""
        is_checked = workers == self._state.workers and self._state.checked <= CHECK_HOLDS
        return self._sums.firing and not self._alarm.episode and not is_checked

    def _weigh(self, newest: ImputedStretch, reference: Reference, now: float) -> str:
        """Give the CUSUMs the stretch's evidence, or say why there is none."""
        refusal = rules.refusal(newest.span, workers_guessed=False)
        if refusal and refusal.status not in (Status.TOO_FEW_JOBS, Status.STANDS_STILL, Status.SAMPLE_FASTER):
            return refusal.advice
        if not (steps := self._log_ratios(newest, reference, now)):
            return "The latest samples are too few or too slow to compare with the reference."
        log_ratios, times = steps
        step = float(times[-1] - times[0]) / len(log_ratios)
        self._sums.threshold = self._state.threshold = self._threshold(step)
        before = self._sums.passed(_SLOWER)
        for ratios, began in zip(log_ratios, times.tolist(), strict=False):
            self._sums.update(ratios, began)
        if (self._sums.passed(_SLOWER) > before).any():
            self._alarm.suspect_slower()
        return ""

    def _threshold(self, step: float) -> float:
        return threshold_for(self._settings.false_alarms, step, len(SUSPECTS))

    def _adopt(self, samples: int, skipped: int) -> str:
        every = list(self._spans())
        while skipped > 0 and every:
            skipped -= every.pop().samples
        chosen = spans.within(Window(samples=max(samples + min(skipped, 0), 2)), every, 0, 0.0)
        if isinstance(estimate := self._estimate(chosen), Refusal):
            return estimate.advice
        if not (estimate.distribution or (chosen[-1].signal and chosen[-1].signal.shows_mean)):
            return estimate.remarks.no_shape or "The samples show no distribution."
        needed = TIMED_REFERENCE_JOBS if self._settings.reference_seconds else REFERENCE_JOBS
        if estimate.jobs < needed:
            return f"The samples show {estimate.jobs:,.0f} jobs so far, and {needed:,} are needed."
        if estimate.mean_ratio.error > WIDEST_MEAN:
            return "The mean service time is not yet known to within a factor of two."
        self._state.mean_variance = estimate.mean_ratio.error**2 * estimate.jobs
        self._state.threshold = self._threshold(BLOCK_SERVICE_TIMES * estimate.mean_ratio.value)
        span = merged(chosen)
        self._slows_when_crowded = bool(span.summary and span.summary.crowding_score > rules.SURE)
        self._use(_reference(estimate, span))
        return ""

    def _forget(self) -> None:
        self._state.variance = self._state.workers = None
        self._use(None)

    def _log_ratios(
        self, newest: ImputedStretch, reference: Reference, now: float
    ) -> tuple[Floats, Floats] | None:
        """[step, change], and the times at which the steps begin and the last one ends."""
        state, span = self._state, newest.span
        # The reference has an error of its own. Taking this off each job keeps the rate of false alarms.
        handicap = state.threshold / reference.jobs
        if newest.counts and self._scores and reference.shape is not None and not rules.slow_refresh(span):
            scale = grid.scale_of(reference.shift)
            imputation = impute(newest.counts, reference.shape, scale, newest.effort, DRAWS // 2)
            if imputation.histogram.sum() >= rules.JOBS_FOR_A_MEAN:
                sums = self._scores.sums(imputation)
                before = sums.variance if state.variance is None else state.variance
                weight = 0 if self.is_suspicious else NEW_VARIANCE  # a short stretch understates the variance
                state.variance = before + weight * (sums.variance - before)
                log_ratios = self._scores.log_ratios(sums, state.variance) / reference.caution
                return log_ratios - handicap * sums.jobs[:, None], imputation.block_times
        if not (span.signal and span.signal.shows_mean and len(span.totals) > 1):
            return None
        mean = reference.figures[description.MEAN]
        sums, usual = evidence.mean_sums(span.totals, mean.seconds), mean.error**2 * reference.jobs + 1e-12
        latest = float(sums.variance[0, 0])
        if self._sums.firing:  # a change may raise it, but the evidence needs that of unchanged jobs
            state.mean_variance = min(state.mean_variance, latest)
        else:
            state.mean_variance += NEW_VARIANCE * (latest - state.mean_variance)
        variance = max(state.mean_variance, usual)
        log_ratios = evidence.mean_log_ratios(sums, variance, self._min_change)
        times = now - np.r_[np.cumsum(span.totals[::-1, SECONDS])[::-1], 0.0]
        return log_ratios - handicap * usual / variance * sums.jobs[:, None], times

    def _finding(self, now: float) -> Finding:
        assert self._state.reference
        index, cusum = self._sums.leader(_SLOWER if self._alarm.episode else None)
        every, seconds = self._spans(), max(now - cusum.onset, 1e-9)
        chosen = spans.within(Window(seconds=seconds), every, 0, 0.0)
        if sum(span.seconds for span in chosen) > seconds:
            chosen = chosen[1:]  # the first holds jobs from before the change
        since = self._estimate(chosen or every[-1:])
        after = {} if isinstance(since, Refusal) else _figures(since)
        suspect, signal = list(SUSPECTS.values())[index], every[-1].signal
        error = 0.0 if signal and signal.counter else IMPUTED_COUNT_ERROR
        return Finding(self._state.reference.figures, after, suspect, cusum.onset, count_error=error)

    def _blind_spot(self) -> str:
        assert self._state.reference
        mean = self._state.reference.figures[description.MEAN]
        least = math.sqrt(2 * self._threshold(BLOCK_SERVICE_TIMES * mean.seconds)) * mean.error
        no_shape = "" if self._scores else "Only the mean is watched: the reference has no shape."
        return f"{no_shape} {self._too_short(least, self._min_change)}".strip()


def _hides_arrivals(span: Span) -> bool:
    """With `busy` as the only gauge, the line that grows behind a full pool is unseen."""
    is_full = span.symptoms.full > rules.ALWAYS_FULL * span.symptoms.intervals
    return bool(span.signal and span.signal.gauge == "busy" and is_full)


def _hides_ends(span: Span) -> bool:
    """In a full pool, a lone `busy` cannot tell a few long jobs from many short ones."""
    is_lone = span.signal and span.signal.gauge == "busy" and not span.signal.counter
    return bool(is_lone and span.symptoms.full > OFTEN_FULL * span.symptoms.intervals)


def _totals(span: Span) -> Totals:
    """Where Little's law does not give the mean, the batches are scaled to the imputed jobs."""
    seconds, arrivals, ends, work = span.totals[:, [SECONDS, ARRIVALS, ENDS, BUSY_TIME]].T
    if span.signal and span.signal.shows_mean:
        return Totals(seconds, arrivals, ends, work)
    if not (span.summary and ends.sum() > 0 and work.sum() > 0):
        counted = bool(span.signal and span.signal.counter) or not work.any()
        return Totals(seconds * counted, arrivals, 0 * ends, 0 * work)
    jobs = ends * span.summary.jobs / ends.sum()
    return Totals(seconds, jobs + arrivals - ends, jobs, work * span.summary.work / work.sum())


def _figures(estimate: JobsEstimate) -> dict[str, Figure]:
    return description.figures_of(estimate.mean_ratio, estimate.quantiles([*description.QUANTILES.values()]))


def _reference(estimate: JobsEstimate, span: Span) -> Reference:
    figures, found = _figures(estimate), estimate.distribution
    if not found:
        return Reference(figures, estimate.jobs, None, 0, [])
    shift = grid.shift_of(estimate.mean_ratio.value)
    cells = (np.arange(len(found.shares)) + found.shift - shift).clip(0, grid.CELLS - 1)
    shape = with_floor(np.asarray(np.bincount(cells, found.shares, grid.CELLS), np.float64))
    curve = found.cdf(np.interp(CURVE_LEVELS, found.band[0], found.edges).tolist())
    caution = max(found.inflation, PEAKED_CAUTION * (found.shares.max() > PEAKED))
    if span.signal and span.signal.shows_mean and span.interval:
        # Independent jobs give the mean a variance from their spread, and from the polls' rounding.
        mean = estimate.mean_ratio
        spread = shape @ grid.CENTRES**2 / (shape @ grid.CENTRES) ** 2 - 1
        independent = spread + (span.interval / mean.value) ** 2 / 4
        caution = max(caution, mean.error**2 * estimate.jobs / independent / BY_CHANCE)
    return Reference(figures, found.jobs, shape, shift, curve, float(caution))
