"""Turns stretches into spans, and keeps the distribution that imputation assumes close to the truth.

Theory of operation. `shape` corrects for a wrong assumption to first order only. So while *learning*, the
stretches stay open, and as their number grows they are imputed again until the fit stops moving. After that
each stretch is imputed once, and the assumed shape follows a slowly forgetting sum. The last few stay open
even then: if they are a surprise, learning starts again from them.
"""

import statistics
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.imputation import budget, scale, summary, unseen, worker_search
from mg1_agent.kinds.jobs.imputation.counts import Counts
from mg1_agent.kinds.jobs.imputation.impute import impute
from mg1_agent.kinds.jobs.imputation.measure import measure, shows_shape
from mg1_agent.kinds.jobs.imputation.scale import FIRST_SHAPE, with_floor
from mg1_agent.kinds.jobs.imputation.shape import fit_shape, surprise
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.imputation.summary import Summary, summarize
from mg1_agent.kinds.jobs.little import RoughMean
from mg1_agent.kinds.jobs.stretches import Stretch

ROUNDS = {1: 3, 2: 3, 4: 4, 8: 3, 16: 1, 24: 1, 32: 1}
"""By the number of open stretches: how often at most they are then imputed again. Few cost little."""
LEARNED_AFTER, LEARNED_AFTER_SAMPLES = max(ROUNDS), 40_000
"""Stretches, or samples, which bounds the memory that learning takes."""
KEPT_OPEN = 4
"""A thousand jobs, which is enough to show that the assumed shape has become wrong."""
MOVED = 0.01
"""Stretches are imputed again if the fitted CDF is anywhere this far from the one that they assumed."""
SURPRISING = 6.0
"""In standard errors, which are only roughly normal for so few stretches."""
REFIT_EVERY, FORGETTING = 16, 1 - 1 / 128
"""In stretches, and for each: the assumed shape rests on the last 30,000 jobs or so."""
SHIFTS_KEPT = 128
"""The usual shift is the commonest of so many, so that a passing change does not move the shape's peaks."""


class OpenStretch(msgspec.Struct):
    """A stretch that may be imputed again."""

    stretch: Stretch
    workers_before: float | None
    thinned: bool
    span: Span
    mean: RoughMean | None = None
    local_mean: float = 1.0
    shift: int | None = None


@dataclass(frozen=True)
class ImputedStretch:
    """The newest stretch, as the drift detector needs it."""

    span: Span
    counts: Counts | None
    """None if it was not imputed."""
    effort: int
    workers_guessed: bool


Tidied = ImputedStretch


class Learner(msgspec.Struct):
    open: list[OpenStretch] = []
    learning: bool = True
    shape: Floats = msgspec.field(default_factory=lambda: with_floor(FIRST_SHAPE))
    effort: int = budget.LEAST_EFFORT
    settled: Summary | None = None
    means: list[RoughMean] = []
    shifts: list[int] = []
    """Both of the stretches before the open ones."""
    stretches: int = 0
    credit: float = budget.MOST_CREDIT
    workers: float | None = None
    distrust: bool = False
    """Set this to have all learned anew from the next stretch on."""

    def take(self, stretch: Stretch, given: float | None) -> tuple[ImputedStretch, list[Span]]:
        """Also returns the spans that are no longer open."""
        closed = []
        if self.distrust:
            closed = self._close(0)
            self.learning, self.settled, self.distrust = True, None, False
        self.credit = budget.earned(self.credit, stretch.seconds)
        span = Span(samples=stretch.samples, seconds=stretch.seconds)
        newest = OpenStretch(stretch, self.workers, self.credit < 0, span)
        self.open.append(newest)
        self.stretches += 1
        if self.searches(given) and self.workers is None:
            self._set_workers(worker_search.first_guess(stretch))
        counts = self._impute([newest], given)

        if not self.learning and self.stretches % KEPT_OPEN == 0 and self._is_surprised(given):
            closed += self._close(KEPT_OPEN)
            self.learning, self.settled = True, None
        if self.learning and len(self.open) in ROUNDS:
            counts = self._learn(given) or counts
        held = sum(each.stretch.samples for each in self.open)
        if not self.learning or len(self.open) >= LEARNED_AFTER or held >= LEARNED_AFTER_SAMPLES:
            closed += self._close(KEPT_OPEN)
            self.learning = self.settled is None
            if self.stretches % REFIT_EVERY == 0 and (known := self._known()):
                self.shape = with_floor(fit_shape(known).shares)
                self._set_effort(self._opened())
        self.workers = newest.span.workers or self.workers
        return ImputedStretch(newest.span, counts, self.effort, self.searches(given)), closed

    def _close(self, kept: int) -> list[Span]:
        closing, self.open = self.open[: len(self.open) - kept], self.open[len(self.open) - kept :]
        for each in closing:
            self.means = [*self.means, *filter(None, [each.mean])][-scale.MEMORY :]
            if new := each.span.summary:
                self.shifts = [*self.shifts, *each.span.assumed][-SHIFTS_KEPT:]
                self.settled = summary.total([self.settled, new], [FORGETTING, 1]) if self.settled else new
        return [each.span for each in closing]

    def _opened(self) -> Summary | None:
        summaries = [each.span.summary for each in self.open if each.span.summary]
        return summary.total(summaries) if summaries else None

    def _known(self) -> Summary | None:
        summaries = [each for each in (self.settled, self._opened()) if each]
        return summary.total(summaries) if summaries else None

    def _is_surprised(self, given: float | None) -> bool:
        opened = self._opened()
        return opened is not None and (
            surprise(opened) > SURPRISING
            or (self.searches(given) and abs(opened.crowding_score) > 2 * worker_search.WRONG_WORKERS)
        )

    def _learn(self, given: float | None) -> Counts | None:
        counts = self._refit(given)

        def score_with(workers: float) -> float:
            nonlocal counts
            self._set_workers(workers)
            counts = self._impute(self.open, given)
            self._refit(given)
            return opened.crowding_score if (opened := self._opened()) else 0.0

        if self.searches(given) and self.workers and (opened := self._opened()):
            worker_search.search(self.workers, opened.crowding_score, score_with)
        return counts

    def _refit(self, given: float | None) -> Counts | None:
        """Returns the newest stretch's counts, if it has imputed them again."""
        counts, last = None, None
        for _ in range(ROUNDS[len(self.open)]):
            if not (opened := self._opened()):
                break
            fitted, effort = with_floor(fit_shape(opened).shares), self.effort
            self.shape = fitted if last is None else (2 * fitted + last) / 3  # damped, against noise
            self._set_effort(opened)
            moved = np.abs(np.cumsum(fitted - opened.assumed / opened.assumed.sum())).max()
            means = zip(self.open, self._local_means()[0], strict=True)
            stale = any(scale.differ(each.local_mean, mean) for each, mean in means)
            if moved < MOVED and self.effort < 2 * effort and not stale:
                break
            counts, last = self._impute(self.open, given), self.shape
        return counts

    def _set_effort(self, latest: Summary | None) -> None:
        if latest:
            self.effort = budget.next_effort(self.effort, latest, learning=self.learning)

    def searches(self, given: float | None) -> bool:
        """Whether the number of workers has to be found from how fast jobs end."""
        return worker_search.is_needed(self.open[-1].stretch, given)

    def _set_workers(self, number: float) -> None:
        self.workers = number
        for each in self.open:
            each.workers_before = number

    def _local_means(self) -> tuple[list[float], float]:
        """For each open stretch, and the wander. A stretch that shows no mean has that of the one before."""
        means = [*self.means, *(each.mean for each in self.open if each.mean)]
        if not means:
            return [1.0] * len(self.open), 1.0
        variation = self.shape @ grid.CENTRES**2 / (self.shape @ grid.CENTRES) ** 2 - 1
        signal = self.open[-1].stretch.signal
        found, wander = scale.local_means(means, float(variation), exact=bool(signal and signal.shows_mean))
        places = len(self.means) - 1 + np.cumsum([each.mean is not None for each in self.open])
        return [float(found[max(place, 0)]) for place in places], wander

    def _impute(self, newest: list[OpenStretch], given: float | None) -> Counts | None:
        """Make the spans of the last few open stretches anew. Returns the last one's counts, if imputed."""
        tidied = []
        for each in newest:
            each.span, each.mean, counts = measure(each.stretch, given, each.workers_before)
            tidied.append(counts)
        shifts = [*self.shifts, *(each.shift for each in self.open if each.shift is not None)]
        shift = statistics.mode(shifts) if shifts else None
        means, wander = self._local_means()
        for each, counts, mean in zip(newest, tidied, means[-len(newest) :], strict=True):
            each.shift, each.local_mean = None, mean
            if not (counts and shows_shape(counts.signal, each.span, mean)):
                counts = None
                continue
            candidates = scale.assumptions(self.shape, shift, mean, exact=counts.signal.shows_mean)
            if each.thinned:
                assumed, counts, jobs = candidates[-1], None, each.span.rough_jobs
                each.span = replace(each.span, thinned=jobs)
            else:
                imputations = [
                    impute(counts, a.shape, grid.scale_of(a.shift), self.effort) for a in candidates
                ]
                assumed, imputation = scale.likeliest(candidates, imputations)
                new = summarize(
                    imputation, *assumed, wander, counted=counts.signal.counter is not None,
                    unseen_under=unseen.length(counts.signal, each.span),
                )  # fmt: skip
                jobs, each.span = new.jobs, replace(each.span, summary=new if new.jobs >= 1 else None)
                self.credit -= jobs * self.effort * len(candidates)
                each.shift = assumed.shift
                shift = each.shift if shift is None else shift
            if jobs >= 1:
                each.span = replace(
                    each.span,
                    assumed={
                        assumed.shift: (max(jobs, each.span.rough_jobs) * assumed.shape).astype(np.float32)
                    },
                )
        return counts
