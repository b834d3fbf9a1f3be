"""From a window's span to its estimate: the whole distribution, the mean alone, or a refusal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode
from mg1_agent.kinds.base import Remarks
from mg1_agent.kinds.jobs import little
from mg1_agent.kinds.jobs.checks import bursts, rules
from mg1_agent.kinds.jobs.checks.advice import best_change, hints, too_crowded, why_no_shape
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.imputation.load import rate_load_and_wait
from mg1_agent.kinds.jobs.imputation.rescaling import distribution_of
from mg1_agent.kinds.jobs.imputation.shape import fit_shape
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import BUSY_TIME, ENDS, Z95, Ratio
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.report import Bounded, CdfPoint, Quantile

LEAST_COVERED = 0.8
"""The share of a window's jobs that must have been polled fast enough for it to have a shape."""
WIDEST_BAND = 0.15
"""The mean half-width of the CDF's band, over the jobs. A wider one is little more than the prior's."""
WIDEST_MEAN = 0.35
"""The standard error of the log of a mean that is known only within a factor of two."""
MISFIT = 6.0
"""In standard errors, which are only roughly normal."""
MOST_UNSEEN = 2.5
"""Imputed jobs for each that a lone gauge shows. Beyond this the estimate rests on jobs that nobody saw."""
CROWDING, LEAST_CROWDING = 5.0, 0.05
"""The crowding score that shows a wrong number of workers: in standard errors, and over √jobs."""
CROWDED_BIAS, CROWDED_BIAS_LONE = 0.03, 0.1
"""What a weak signal of a large pool may add to the log of the mean, with a counter and without."""
BURSTS = "Jobs come in bursts, which one gauge cannot tell from short jobs; add `completed` or `arrived`."


@dataclass(frozen=True, kw_only=True)
class JobsEstimate:
    mean_ratio: Ratio
    jobs: float
    arrival_rate: Bounded
    load: Bounded
    distribution: Distribution | None
    caveats: Sequence[Caveat]
    remarks: Remarks

    @property
    def mean(self) -> Bounded:
        return self.mean_ratio.bounded()

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return self.distribution.cdf(points) if self.distribution else []

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        return self.distribution.quantiles(levels) if self.distribution else []


def estimate(span: Span, *, workers_guessed: bool) -> JobsEstimate | Refusal:
    if refusal := rules.refusal(span, workers_guessed=workers_guessed):
        return refusal
    signal, totals = span.signal, span.totals
    assert signal
    shape, caveats = _distribution(span, signal)
    mean = little.ratio(totals[:, BUSY_TIME], totals[:, ENDS])
    if not signal.shows_mean:
        not_full = 1 - span.full_share
        if signal.counter and mean and not_full <= 1 - rules.ALWAYS_FULL and isinstance(shape, Refusal):
            mean = Ratio(mean.value * (1 - not_full / 2), math.hypot(mean.error, not_full / 2))
        elif isinstance(shape, Refusal):
            return shape
        elif crowded := too_crowded(span, signal):
            bias = CROWDED_BIAS if signal.counter else CROWDED_BIAS_LONE
            mean = Ratio(shape.mean.value, math.hypot(shape.mean.error, bias))
            shape = crowded
        else:
            mean = shape.mean
    if not mean or mean.error > WIDEST_MEAN:
        return Refusal(Status.TOO_FEW_JOBS, "The polls found too few jobs in service; lengthen the window.")
    caveats += rules.caveats(span)
    if span.summary and not signal.split:
        caveats += _check_workers(span, span.summary, mean, guessed=workers_guessed)
    rate, load, wait = rate_load_and_wait(span, signal, mean)
    if isinstance(shape, Refusal):
        distribution, remarks = None, Remarks(no_shape=shape.advice, wait=wait)
    else:
        distribution, remarks = shape, Remarks(hints=list(hints(span, signal, shape, mean.value)), wait=wait)
    return JobsEstimate(
        mean_ratio=mean, jobs=span.rough_jobs, arrival_rate=rate, load=load, distribution=distribution,
        caveats=caveats, remarks=remarks,
    )  # fmt: skip


def _distribution(span: Span, signal: Signal) -> tuple[Distribution | Refusal, list[Caveat]]:
    summary, rough = span.summary, span.rough_work / span.rough_jobs
    if advice := rules.slow_refresh(span):
        return Refusal(Status.WEAK_SIGNAL, advice), []
    if span.symptoms.skew > bursts.TOO_SKEWED:
        return Refusal(Status.WEAK_SIGNAL, BURSTS), []
    covered = sum(float(jobs.sum()) for jobs in span.assumed.values())
    if not summary or summary.jobs < rules.JOBS_FOR_A_MEAN or covered < LEAST_COVERED * span.rough_jobs:
        return why_no_shape(span, signal, rough), []
    dispersion, persistence = bursts.dispersion(summary), rules.persistence(summary)
    if not signal.counter and summary.work / summary.jobs < rough / MOST_UNSEEN:
        advice = (
            "Most jobs seem to come and go between two polls; add `completed` or `arrived`, or poll faster."
        )
        return Refusal(Status.WEAK_SIGNAL, advice), []
    if dispersion > bursts.TOO_BURSTY:
        return Refusal(Status.WEAK_SIGNAL, BURSTS), []
    shape = fit_shape(summary)
    inflation = persistence / _shown(span, signal)
    distribution = distribution_of(shape, span.assumed, summary.jobs, inflation, span.mean_busy)
    is_wide = Z95 * distribution.shares @ distribution.deviations > WIDEST_BAND
    if is_wide and not distribution.is_sharp and not too_crowded(span, signal):
        change = best_change(span, signal, rough) or "lengthen the window"
        return Refusal(Status.WEAK_SIGNAL, f"The samples say too little of the shape so far; {change}."), []
    is_bursty = not signal.counter and (
        dispersion > bursts.BURSTY or bursts.is_unlike_poisson(span, summary, distribution)
    )
    caveats = [Caveat(WarningCode.BURSTS, BURSTS)] * is_bursty
    if persistence > rules.PERSISTENT and not distribution.is_sharp:  # the sampler is slow to move a peak
        advice = (
            "The mix of jobs keeps changing, which can skew the shape beyond its intervals; "
            "trust the mean, and watch each kind of job apart if you can."
        )
        caveats.append(Caveat(WarningCode.UNSTEADY, advice))
    elif shape.misfit > MISFIT:
        advice = "No smooth distribution explains the counts, so the shape is rough; poll faster."
        caveats.append(Caveat(WarningCode.POOR_FIT, advice))
    return distribution, caveats


def _shown(span: Span, signal: Signal) -> float:
    """The share of the polls at which a lone `busy` can move. The sampler understates what the rest hide."""
    if signal.gauge != "busy" or signal.counter:
        return 1.0
    return max(1 - span.full_share, little.LEAST_NOT_FULL)


def _check_workers(span: Span, summary: Summary, mean: Ratio, *, guessed: bool) -> Iterator[Caveat]:
    """Where no gauge shows the workers, a wrong number counts waits as service, or service as waits."""
    assert span.workers
    full = span.full_share
    one_more = full * span.seconds / span.rough_work
    if abs(score := summary.crowding_score) > max(CROWDING, LEAST_CROWDING * summary.jobs**0.5):
        way = "fewer" if score > 0 else "more"
        yield Caveat(
            WarningCode.WORKERS,
            f"Jobs end as if there were {way} than {span.workers:g} workers; check `workers`, or add `busy`.",
        )
    elif guessed and Z95 * mean.error < one_more < 2 * rules.SURE * mean.error:
        yield Caveat(
            WarningCode.WORKERS,
            f"There seem to be {span.workers:g} workers, but one more or less would move the estimate by "
            f"{one_more:.0%}; give `workers`.",
        )
