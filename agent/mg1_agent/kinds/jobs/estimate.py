"""From a window's span to its estimate: the whole distribution, the mean alone, or a refusal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mg1_agent.findings import Caveat, Doubt, Refusal, Status, spoken
from mg1_agent.kinds.jobs import bursts, checks, learner, little
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.little import (
    ARRIVALS,
    BUSY_TIME,
    ENDS,
    SECONDS,
    WAITING_TIME,
    WORKER_TIME,
    Z95,
    Ratio,
)
from mg1_agent.kinds.jobs.shape import fit_shape
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.kinds.jobs.spans import Span
from mg1_agent.kinds.jobs.summary import Summary
from mg1_agent.report import Bounded, CdfPoint, Quantile
from mg1_agent.settings import MOST_WORKERS

LEAST_COVERED = 0.8
"""The share of a window's jobs that must have been polled fast enough for it to have a shape."""
WIDEST_BAND = 0.15
"""The mean half-width of the CDF's band, over the jobs. A wider one is little more than the prior's."""
WIDEST_MEAN = 0.35
"""The standard error of the log of a mean that is known only within a factor of two."""
GOOD_INTERVAL, GOOD_WITHOUT_COUNTER = 0.25, 0.1
"""In mean service times. Faster polls gain little."""
NEAR_TIMING = 2.0
"""A band within this factor of what timing every job would give can be halved only by more jobs."""
WAIT_BATCHES = 8
"""A line's length is slow to forget, so its batches are long."""
MISFIT = 6.0
"""In standard errors, which are only roughly normal."""
MOST_UNSEEN = 2.5
"""Imputed jobs for each that a lone gauge shows. Beyond this the estimate rests on jobs that nobody saw."""
CROWDING, LEAST_CROWDING = 5.0, 0.05
"""The crowding score that shows a wrong number of workers: in standard errors, and over √jobs."""
BURSTS = "Jobs come in bursts, which one gauge cannot tell from short jobs; add `completed` or `arrived`."


@dataclass(frozen=True, kw_only=True)
class JobsEstimate:
    mean_ratio: Ratio
    jobs: float
    arrival_rate: Bounded
    load: Bounded
    wait: Bounded
    distribution: Distribution | None
    caveats: Sequence[Caveat]
    advice: list[str]
    """Without a distribution, first why not; then hints."""

    @property
    def mean(self) -> Bounded:
        return self.mean_ratio.bounded()

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return self.distribution.cdf(points) if self.distribution else []

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        return self.distribution.quantiles(levels) if self.distribution else []


def estimate(span: Span, *, workers_guessed: bool) -> JobsEstimate | Refusal:
    if refusal := checks.refusal(span, workers_guessed=workers_guessed):
        return refusal
    signal, totals = span.signal, span.totals
    assert signal
    shape, caveats = _distribution(span, signal)
    mean = little.ratio(totals[:, BUSY_TIME], totals[:, ENDS])
    if not signal.shows_mean:
        not_full = 1 - span.symptoms.full / span.symptoms.intervals
        if signal.counter and mean and not_full <= 1 - checks.ALWAYS_FULL and isinstance(shape, Refusal):
            mean = Ratio(mean.value * (1 - not_full / 2), math.hypot(mean.error, not_full / 2))
        elif isinstance(shape, Refusal):
            return shape
        else:
            mean = shape.mean
    if not mean or mean.error > WIDEST_MEAN:
        advice = "The polls have found too few jobs in service; poll faster, or lengthen the window."
        return Refusal(Status.TOO_FEW_JOBS, advice)
    caveats += checks.caveats(span)
    if span.summary and not signal.split:
        caveats += _doubt_of_workers(span, span.summary, mean, guessed=workers_guessed)
    rate, load, wait = _traffic(span, signal, mean)
    distribution = None if isinstance(shape, Refusal) else shape
    advice_ = [shape.advice] if isinstance(shape, Refusal) else list(_hints(span, signal, shape, mean.value))
    return JobsEstimate(
        mean_ratio=mean, jobs=span.rough_jobs, arrival_rate=rate, load=load, wait=wait, distribution=distribution, caveats=caveats,
        advice=advice_,
    )  # fmt: skip


def _distribution(span: Span, signal: Signal) -> tuple[Distribution | Refusal, list[Caveat]]:
    summary, rough = span.summary, span.rough_work / span.rough_jobs
    if advice := checks.slow_refresh(span):
        return Refusal(Status.WEAK_SIGNAL, advice), []
    if span.symptoms.skew > bursts.TOO_SKEWED:
        return Refusal(Status.WEAK_SIGNAL, BURSTS), []
    covered = sum(float(jobs.sum()) for jobs in span.assumed.values())
    if not summary or summary.jobs < checks.LEAST_JOBS or covered < LEAST_COVERED * span.rough_jobs:
        return _why_no_shape(span, signal, rough), []
    dispersion, persistence = bursts.dispersion(summary), checks.persistence(summary)
    if not signal.counter and summary.work / summary.jobs < rough / MOST_UNSEEN:
        advice = (
            "Most jobs seem to come and go between two polls; add `completed` or `arrived`, or poll faster."
        )
        return Refusal(Status.WEAK_SIGNAL, advice), []
    if dispersion > bursts.TOO_BURSTY:
        return Refusal(Status.WEAK_SIGNAL, BURSTS), []
    shape = fit_shape(summary)
    distribution = Distribution.of(shape, span.assumed, summary.jobs, persistence)
    if Z95 * distribution.shares @ distribution.deviations > WIDEST_BAND:
        change = _best_change(span, signal, rough) or "lengthen the window"
        return Refusal(Status.WEAK_SIGNAL, f"The samples say too little of the shape so far; {change}."), []
    is_bursty = not signal.counter and (
        dispersion > bursts.BURSTY or bursts.is_unlike_poisson(span, summary, distribution)
    )
    caveats = [Caveat(Doubt.BURSTS, BURSTS)] * is_bursty
    if persistence > checks.PERSISTENT:
        advice = (
            "The mix of jobs keeps changing, which can skew the shape beyond its intervals; "
            "trust the mean, and watch each kind of job apart if you can."
        )
        caveats.append(Caveat(Doubt.UNSTEADY, advice))
    elif shape.misfit > MISFIT:
        advice = "No smooth distribution explains the counts, so the shape is rough; poll faster."
        caveats.append(Caveat(Doubt.POOR_FIT, advice))
    return distribution, caveats


def _why_no_shape(span: Span, signal: Signal, mean: float) -> Refusal:
    assert span.interval
    if (busy := span.rough_work / span.seconds) > learner.MOST_BUSY * LEAST_COVERED:
        advice = (
            f"With about {busy:,.0f} jobs in service the shape is hidden; watch a smaller part of the pool."
        )
        return Refusal(Status.WEAK_SIGNAL, advice)
    if span.interval > learner.slowest_interval(signal) * mean / 2:
        if signal.shows_mean:
            return Refusal(
                Status.SAMPLE_FASTER,
                f"A poll every {spoken(span.interval)} is too slow to show the shape of jobs of about "
                f"{spoken(mean)}; poll every {spoken(_round_down(GOOD_INTERVAL * mean))}.",
            )
        return Refusal(  # such polls overstate the mean, by an unknown factor
            Status.SAMPLE_FASTER,
            f"Most jobs come and go between polls {spoken(span.interval)} apart; poll every "
            f"{spoken(_round_down(GOOD_WITHOUT_COUNTER * mean))} or faster, or add `busy` and a counter.",
        )
    if span.thinned:
        return Refusal(Status.TOO_FEW_JOBS, "The window holds no stretch that was fitted; lengthen it.")
    return Refusal(
        Status.IRREGULAR_SAMPLING,
        "Too much of the window has no unbroken run of fast polls to show the shape; poll without gaps.",
    )


def _traffic(span: Span, signal: Signal, mean: Ratio) -> tuple[Bounded, Bounded, Bounded]:
    """The arrival rate, the offered load per worker, and the mean wait."""
    totals = span.totals.copy()
    growth = totals[:, ARRIVALS] - totals[:, ENDS]
    if signal.gauge == "waiting" and span.summary:
        totals[:, BUSY_TIME] = totals[:, SECONDS] * span.summary.work / span.summary.seconds
    if not signal.counter:
        totals[:, ENDS] = totals[:, BUSY_TIME] / mean.value
        totals[:, ARRIVALS] = totals[:, ENDS] + growth

    def bounded(ratio: Ratio | None, *, rests_on_mean: bool) -> Bounded:
        return (
            ratio._replace(error=math.hypot(ratio.error, mean.error * rests_on_mean)).bounded()
            if ratio
            else Bounded()
        )

    rate = bounded(little.ratio(totals[:, ARRIVALS], totals[:, SECONDS]), rests_on_mean=not signal.counter)
    load = Bounded()
    limited = totals[totals[:, WORKER_TIME] <= MOST_WORKERS * totals[:, SECONDS]]
    if span.workers and math.isfinite(span.workers):
        hidden = signal.gauge == "waiting"
        offered = (
            mean.value * limited[:, ARRIVALS]
            if hidden
            else limited[:, BUSY_TIME] + mean.value * (limited[:, ARRIVALS] - limited[:, ENDS])
        )
        load = bounded(little.ratio(offered, limited[:, WORKER_TIME]), rests_on_mean=hidden)
    if signal.gauge == "busy":
        if (
            span.symptoms.full > checks.ALWAYS_FULL * span.symptoms.intervals
        ):  # arrivals may be piling up unseen
            rate, load = Bounded(rate.value, rate.lower), Bounded(load.value, load.lower)
        return rate, load, Bounded()
    batches = little.in_batches(totals, WAIT_BATCHES)
    waited = little.ratio(batches[:, WAITING_TIME], (batches[:, ARRIVALS] + batches[:, ENDS]) / 2)
    if not batches[:, WAITING_TIME].any():
        return rate, load, Bounded(0.0, 0.0, None)
    return rate, load, bounded(waited, rests_on_mean=not signal.counter)


def _doubt_of_workers(span: Span, summary: Summary, mean: Ratio, *, guessed: bool) -> Iterator[Caveat]:
    """Where no gauge shows the workers, a wrong number counts waits as service, or service as waits."""
    assert span.workers
    full = span.symptoms.full / span.symptoms.intervals
    one_more = full * span.seconds / span.rough_work
    if abs(score := summary.crowding_score) > max(CROWDING, LEAST_CROWDING * summary.jobs**0.5):
        way = "fewer" if score > 0 else "more"
        yield Caveat(
            Doubt.WORKERS,
            f"Jobs end as if there were {way} than {span.workers:g} workers; check `workers`, or add `busy`.",
        )
    elif guessed and Z95 * mean.error < one_more < 2 * checks.SURE * mean.error:
        yield Caveat(
            Doubt.WORKERS,
            f"There seem to be {span.workers:g} workers, but one more or less would move the estimate by "
            f"{one_more:.0%}; give `workers`.",
        )


def _hints(span: Span, signal: Signal, distribution: Distribution, mean: float) -> Iterator[str]:
    if span.thinned:
        share = distribution.jobs / (distribution.jobs + span.thinned)
        yield (
            f"This queue is too fast for its share of the processor, so the shape rests on {share:.0%} of "
            "its jobs, in whole stretches of time. The mean rests on all."
        )
    cdf = np.cumsum(distribution.shares).clip(0, 1)
    timed = distribution.shares @ np.sqrt(cdf * (1 - cdf) / distribution.jobs)
    is_near = distribution.shares @ distribution.deviations < NEAR_TIMING * timed
    change = None if is_near else _best_change(span, signal, mean)
    yield f"To narrow the intervals most, {change or 'lengthen the window: four times the jobs halves them'}."


def _best_change(span: Span, signal: Signal, mean: float) -> str | None:
    """In the order of their measured gains. None where only more jobs will help."""
    assert span.interval
    if not signal.counter:
        return "add the counter `completed` or `arrived`"
    if signal.gauge == "waiting":
        return "add the gauge `busy`"
    if span.interval > 2 * GOOD_INTERVAL * mean:
        return f"poll every {spoken(_round_down(GOOD_INTERVAL * mean))}"
    return None


def _round_down(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(seconds))
    return decade * max(step for step in (1, 2, 5) if step * decade <= seconds * (1 + 1e-9))
