"""Turns stretches into spans, and keeps the distribution that imputation assumes close to the truth.

Theory of operation. `shape` corrects for a wrong assumption to first order only. So while *learning*, the
stretches stay open, and as their number grows they are imputed again until the fit stops moving. After that
each stretch is imputed once, and the assumed shape follows a slowly forgetting sum. The last few stay open
even then: if they are a surprise, learning starts again from them.
"""

import math
import statistics
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.checks import predictive, stuck
from mg1_agent.kinds.jobs.checks.stuck import Floor
from mg1_agent.kinds.jobs.imputation import budget, scale, summary, unseen, worker_search
from mg1_agent.kinds.jobs.imputation.counts import Counts
from mg1_agent.kinds.jobs.imputation.impute import impute
from mg1_agent.kinds.jobs.imputation.measure import measure, shows_shape
from mg1_agent.kinds.jobs.imputation.scale import FIRST_SHAPE, Assumption, with_floor
from mg1_agent.kinds.jobs.imputation.shape import fit_shape, surprise
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.imputation.summary import Summary, summarize
from mg1_agent.kinds.jobs.little import RoughMean
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.stretches import Stretch

ROUNDS = {1: 3, 2: 3, 4: 4, 8: 3, 16: 1, 24: 1, 32: 1}
"""For a number of open stretches, the most times that they are imputed again. Few stretches cost little."""
LEARNED_AFTER, LEARNED_AFTER_SAMPLES = max(ROUNDS), 40_000
"""Learning ends at this many stretches or samples, which bounds its memory."""
KEPT_OPEN = 4
"""A thousand jobs, which is enough to show that the assumed shape has become wrong."""
MOVED = 0.01
"""Stretches are imputed again if the fitted CDF is anywhere this far from the one that they assumed."""
SURPRISING = 6.0
"""Learning starts again if the open stretches are this many standard errors from the assumed shape. The
limit is high because the errors of so few stretches are only roughly normal."""
REFIT_EVERY, FORGETTING = 16, 1 - 1 / 128
"""The assumed shape is refitted every 16 stretches. Each stretch shrinks the weight of the earlier ones, so
the shape rests on about the last 30,000 jobs."""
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
    stuck: int = 0
    imputes: bool = True


@dataclass(frozen=True)
class ImputedStretch:
    """The newest stretch, as the drift detector needs it."""

    span: Span
    counts: Counts | None
    """None if it was not imputed."""
    effort: int
    workers_guessed: bool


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
    floors: list[Floor] = []
    """Of the last few stretches."""
    allowance: float = 0.0
    """What may still be spent on the newest stretch, and on learning from it."""

    def take(
        self, stretch: Stretch, given: float | None, *, imputes: bool = True
    ) -> tuple[ImputedStretch, list[Span]]:
        """Also returns the spans that are no longer open. Unless it `imputes`, the stretch gives no shape."""
        closed, stuck_before = [], self.open[-1].stuck if self.open else 0
        if self.distrust:
            closed, self.distrust = self._learn_anew(0), False
        self.credit, self.allowance = budget.earned(self.credit, stretch.seconds), budget.MOST_AT_ONCE
        span = Span(samples=stretch.samples, seconds=stretch.seconds)
        newest = OpenStretch(
            stretch, self.workers, self.credit < 0, span, stuck=stuck_before, imputes=imputes
        )
        self.open.append(newest)
        self.stretches += 1
        if self.searches(given) and self.workers is None:
            self._set_workers(worker_search.first_guess(stretch))
        if revised := self._follow_stuck_jobs():
            closed += self._learn_anew(revised)
        counts = self._impute(self.open if revised else [newest], given)

        kept = max(KEPT_OPEN, stuck.suspected_for(self.floors, newest.stuck))
        if not self.learning and self.stretches % KEPT_OPEN == 0 and self._is_surprised(given):
            closed += self._learn_anew(kept)
        if self.learning and (revised or len(self.open) in ROUNDS):
            counts = self._learn(given) or counts
        held = sum(each.stretch.samples for each in self.open)
        if not self.learning or len(self.open) >= LEARNED_AFTER or held >= LEARNED_AFTER_SAMPLES:
            closed += self._close(kept if held < LEARNED_AFTER_SAMPLES else KEPT_OPEN)
            self.learning = self.settled is None
            if self.stretches % REFIT_EVERY == 0 and (known := self._known()):
                self.shape = with_floor(fit_shape(known).shares)
                self._set_effort(self._opened())
        self.workers = newest.span.workers or self.workers
        effort = max(budget.affordable(self.effort, newest.span.rough_jobs, budget.MOST_AT_ONCE), 1)
        return ImputedStretch(newest.span, counts, effort, self.searches(given)), closed

    @property
    def usual_mean(self) -> float | None:
        """The median of the recent stretches' rough means, which an incident does not move."""
        means = [*self.means, *(each.mean for each in self.open if each.mean)]
        return statistics.median(mean.work / mean.jobs for mean in means) if means else None

    def _follow_stuck_jobs(self) -> int:
        """Set the newest stretch's stuck jobs. Returns how many open stretches that shows to be wrong."""
        newest, before = self.open[-1], self.open[-1].stuck
        if not (newest.stretch.signal and newest.stretch.seconds):
            return 0
        floor = stuck.floor_of(Polls.of(newest.stretch, newest.stretch.signal))
        self.floors = [*self.floors, floor][-stuck.MOST_STRETCHES :]
        newest.stuck = number = stuck.stuck_jobs(self.floors, before)
        if number > before:
            wrong = self.open[-stuck.suspected_for(self.floors, before) :]
        else:  # a floor that gives way so soon was made by long jobs
            wrong = self.open if number < before and len(self.floors) <= stuck.LEAST_STRETCHES else []
        for each in wrong:
            each.stuck = number
            each.workers_before = each.workers_before and max(each.workers_before + before - number, 1)
        if wrong:
            self.shape, self.shifts = with_floor(FIRST_SHAPE), []
        return len(wrong)

    def _learn_anew(self, kept: int) -> list[Span]:
        closed = self._close(kept)
        self.learning, self.settled = True, None
        return closed

    def _close(self, kept: int) -> list[Span]:
        kept = min(kept, len(self.open))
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
            if not self._can_impute_again():
                return 0.0  # the search goes on in a later round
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
        for _ in range(ROUNDS.get(len(self.open), ROUNDS[KEPT_OPEN])):
            if not (opened := self._opened()):
                break
            fitted, effort = with_floor(fit_shape(opened).shares), self.effort
            self.shape = fitted if last is None else (2 * fitted + last) / 3  # damped, against noise
            self._set_effort(opened)
            moved = _distance(fitted, opened)
            means = zip(self.open, self._local_means()[0], strict=True)
            stale = any(scale.differ(each.local_mean, mean) for each, mean in means)
            if (moved < MOVED and self.effort < 2 * effort and not stale) or not (due := self._most_stale()):
                break
            counts, last = self._impute(due, given) or counts, self.shape
        return counts

    def _most_stale(self) -> list[OpenStretch]:
        """Those whose assumption is farthest from the fit, and only as many as can have the full effort.

        Imputing all with less effort would put noisy draws in the place of good ones.
        """
        left, chosen = min(self.allowance, self.credit), []
        distances = [
            _distance(self.shape, each.span.summary) + abs(math.log(each.local_mean / mean))
            for each, mean in zip(self.open, self._local_means()[0], strict=True)
        ]
        for place in np.argsort(distances, kind="stable")[::-1]:
            if (cost := self.effort * self.open[place].span.rough_jobs) <= left:
                left -= cost
                chosen.append(place)
        return [self.open[place] for place in sorted(chosen)]

    def _can_impute_again(self) -> bool:
        jobs = sum(each.span.rough_jobs for each in self.open)
        return min(self.allowance, self.credit) >= jobs * budget.LEAST_EFFORT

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

    def _impute(self, chosen: list[OpenStretch], given: float | None) -> Counts | None:
        """Make the spans of some open stretches anew. Returns the newest one's counts, if it was imputed."""
        tidied = []
        for each in chosen:
            each.span, each.mean, counts = measure(each.stretch, given, each.workers_before, each.stuck)
            tidied.append(counts if each.imputes else None)
        shifts = [*self.shifts, *(each.shift for each in self.open if each.shift is not None)]
        shift = statistics.mode(shifts) if shifts else None
        means, wander = self._local_means()
        jobs_left = sum(each.span.rough_jobs for each in chosen)
        mean_of = dict(zip(map(id, self.open), means, strict=True))
        for each, counts in zip(chosen, tidied, strict=True):
            mean = mean_of[id(each)]
            each.shift, each.local_mean = None, mean
            if not (counts and shows_shape(counts.signal, each.span, mean)):
                counts = None
                continue
            candidates = scale.assumptions(self.shape, shift, mean, exact=counts.signal.shows_mean)
            if each.thinned:
                counts, jobs = None, each.span.rough_jobs
                assumed = {candidates[-1].shift: (jobs * candidates[-1].shape).astype(np.float32)}
                each.span = replace(each.span, thinned=jobs, assumed=assumed)
                continue
            effort = max(budget.affordable(self.effort, jobs_left * len(candidates), self.allowance), 1)
            each.span, each.shift = _imputed(each.span, counts, candidates, effort, wander)
            shift = each.shift if shift is None else shift
            jobs = max(each.span.summary.jobs if each.span.summary else 0, each.span.rough_jobs)
            self.credit -= jobs * effort * len(candidates)
            self.allowance -= jobs * effort * len(candidates)
            jobs_left -= each.span.rough_jobs
        return counts if chosen[-1] is self.open[-1] else None


def _distance(shape: Floats, imputed: Summary | None) -> float:
    """The largest gap between the CDF of a shape and the one that an imputation assumed."""
    return float(np.abs(np.cumsum(shape - imputed.assumed / imputed.assumed.sum())).max()) if imputed else 0.0


def _imputed(
    span: Span, counts: Counts, candidates: list[Assumption], effort: int, wander: float
) -> tuple[Span, int]:
    """The span with its jobs imputed under the likeliest of the candidates, and that one's shift."""
    imputations = [impute(counts, a.shape, grid.scale_of(a.shift), effort) for a in candidates]
    (shape, shift), imputation = scale.likeliest(candidates, imputations)
    counted, unseen_under = counts.signal.counter is not None, unseen.length(counts.signal, span)
    new = summarize(imputation, shape, shift, wander, counted=counted, unseen_under=unseen_under)
    if new.jobs < 1:
        return span, shift
    weight = max(span.rough_jobs / new.jobs, 1)  # the run that was imputed stands for the whole stretch
    return replace(
        span, summary=new, assumed={shift: weight * new.assumed}, imputed={shift: weight * new.imputed},
        check=predictive.check_sums(imputation.last_draw, shape),
    ), shift  # fmt: skip
