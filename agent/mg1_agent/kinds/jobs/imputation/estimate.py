"""From a window's span to its estimate: the whole distribution, the mean alone, or a refusal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode
from mg1_agent.kinds.base import Remarks
from mg1_agent.kinds.jobs import little
from mg1_agent.kinds.jobs.checks import bursts, predictive, rules
from mg1_agent.kinds.jobs.checks.advice import (
    best_change,
    hints,
    in_step,
    missing_field,
    too_crowded,
    unlike_the_model,
    why_no_shape,
)
from mg1_agent.kinds.jobs.checks.cures import add_fields, advise
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.imputation.load import rate_load_and_wait
from mg1_agent.kinds.jobs.imputation.measure import slowest_interval
from mg1_agent.kinds.jobs.imputation.rescaling import distribution_of, scale_error
from mg1_agent.kinds.jobs.imputation.shape import fit_shape
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import BUSY_TIME, ENDS, Z95, Ratio
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.report import Bounded, CdfPoint, Quantile
from mg1_agent.settings import Source

MOST_UNCOVERED = 0.2
"""A window has no shape if a larger share of its jobs is in stretches that show none."""
WIDEST_BAND = 0.15
"""The mean half-width of the CDF's band, over the jobs. A wider one is little more than the prior's."""
WIDEST_LOG_MARGIN = 0.25
"""Narrow peaks make a band tall, though their percentiles are well known. Where Little's law fixes the mean,
a band that is this narrow sideways is good enough. With a weaker signal the peaks may be misplaced."""
ROUGH = 6.0
"""What no smooth shape explains, in standard errors, which are only roughly normal."""
ERROR_A_MISFIT = 0.4
"""A misfit of the predictive check has moved quantiles by up to this share of its size, in the log."""
WARNED_MISFIT, GROSS_MISFIT, GROSS_FOR_WEAK = 0.25, 0.7, 0.3
"""The misfit that gets a warning, and that which withholds the shape. A weak signal rests wholly on the
model, so it bears less."""
WARNED_IN_STEP, GROSS_IN_STEP = 0.05, 0.25
"""The same two limits for the share of the mean that a schedule in step with the polls leaves in doubt."""
HYSTERESIS = 0.75
"""A shape that was withheld comes back, and a warning of misfit goes, only within this share of its limit."""
MOST_UNSEEN = 2.5
"""Imputed jobs for each that a lone gauge shows. Beyond this the estimate rests on jobs that nobody saw."""
CROWDING, LEAST_CROWDING = 5.0, 0.05
"""The crowding score that shows a wrong number of workers: in standard errors, and over √jobs."""
VAGUE_BIAS, VAGUE_BIAS_LONE = 0.03, 0.1
"""What a shape that is too vague to report may add to the log of its mean, with a counter and without."""
ERROR_OF_WAITING = 0.14
"""A lone `waiting` shows only the net change of the line, so the fit keeps part of the mean that it assumed.
The standard error that this adds is this share of the interval, as measured at 0.1 to 0.5 mean jobs."""


@dataclass(frozen=True, kw_only=True)
class JobsEstimate:
    mean: Bounded
    mean_ratio: Ratio
    """For comparing two windows: it lacks the error that all windows of a lone `waiting` share."""
    jobs: float
    arrival_rate: Bounded
    load: Bounded
    distribution: Distribution | None
    caveats: Sequence[Caveat]
    remarks: Remarks

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return self.distribution.cdf(points) if self.distribution else []

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        return self.distribution.quantiles(levels) if self.distribution else []


class Verdict(NamedTuple):
    """What was last said of a window. Limits are stricter on the way back, so the status does not flap."""

    withheld: bool | None = None
    """Whether the shape was withheld. None while there were too few jobs to tell."""
    warned: bool = False

    @classmethod
    def of(cls, result: JobsEstimate | Refusal) -> "Verdict":
        if isinstance(result, Refusal):
            return cls(None if result.status in (Status.TOO_FEW_SAMPLES, Status.TOO_FEW_JOBS) else True)
        warned = any(caveat.code == WarningCode.POOR_FIT for caveat in result.caveats)
        return cls(not result.distribution, warned or not result.distribution)


def estimate(span: Span, source: Source, last: Verdict, *, workers_guessed: bool) -> JobsEstimate | Refusal:
    if refusal := rules.refusal(span, workers_guessed=workers_guessed, source=source):
        return refusal
    signal = span.signal
    assert signal
    margin = HYSTERESIS if last.withheld else 1.0
    in_doubt = span.symptoms.time_in_doubt / span.rough_work
    if in_doubt > GROSS_IN_STEP * margin:
        return Refusal(Status.WEAK_SIGNAL, in_step(source))
    misfit = predictive.misfit(span.check)
    fitted = _distribution(span, signal, source, misfit, margin)
    shape = fitted.withheld or fitted.distribution
    assert shape
    if not (mean := _mean(span, signal, fitted)):
        too_few = Refusal(
            Status.TOO_FEW_JOBS, "The polls found too few jobs in service; lengthen the window."
        )
        return fitted.withheld or too_few
    model_error = in_doubt + ERROR_A_MISFIT * misfit
    mean = Ratio(mean.value, math.hypot(mean.error, (in_doubt if signal.shows_mean else model_error) / Z95))
    shared_error = _error_of_waiting(span, signal, mean.value)
    reported = Ratio(mean.value, math.hypot(mean.error, shared_error))
    model_error = math.hypot(model_error, Z95 * shared_error)
    caveats = list(rules.caveats(span, source))
    if in_doubt > WARNED_IN_STEP:
        caveats.append(Caveat(WarningCode.POOR_FIT, in_step(source)))
    if span.summary and not signal.split:
        caveats += _check_workers(span, span.summary, mean, source, guessed=workers_guessed)
    distribution = None
    if isinstance(shape, Distribution):
        if misfit > WARNED_MISFIT * (HYSTERESIS if last.warned else 1.0):
            caveats.append(
                Caveat(WarningCode.POOR_FIT, unlike_the_model(signal, source, "the intervals are wider"))
            )
        caveats = [*fitted.caveats, *caveats]
        distribution = replace(shape, model_error=np.hypot(shape.model_error, model_error))
    rate, load, wait = rate_load_and_wait(span, signal, reported)
    remarks = Remarks(
        no_shape=fitted.withheld.advice if fitted.withheld else None,
        hints=list(hints(span, signal, distribution, mean.value, source)),
        wait=wait,
    )
    return JobsEstimate(
        mean=reported.bounded(), mean_ratio=mean, jobs=span.rough_jobs, arrival_rate=rate, load=load,
        distribution=distribution, caveats=caveats, remarks=remarks,
    )  # fmt: skip


class _Fitted(NamedTuple):
    """A distribution that is `withheld` only because it is vague may still give the mean."""

    distribution: Distribution | None = None
    withheld: Refusal | None = None
    caveats: Sequence[Caveat] = ()


def _mean(span: Span, signal: Signal, fitted: _Fitted) -> Ratio | None:
    mean, not_full = little.ratio(span.totals[:, BUSY_TIME], span.totals[:, ENDS]), 1 - span.full_share
    if signal.shows_mean:
        return mean
    if signal.counter and mean and fitted.withheld and not_full <= 1 - rules.ALWAYS_FULL:
        return Ratio(mean.value * (1 - not_full / 2), math.hypot(mean.error, not_full / 2))
    if not fitted.distribution:
        return None
    bias = (VAGUE_BIAS if signal.counter else VAGUE_BIAS_LONE) if fitted.withheld else 0.0
    mean = Ratio(fitted.distribution.mean.value, math.hypot(fitted.distribution.mean.error, bias))
    # Polls that are too slow overstate the mean, and so seem fast enough. They must suit its lower limit too.
    assert span.interval
    may_be_too_slow = span.interval > slowest_interval(signal) * (mean.bounded().lower or 0)
    return None if fitted.withheld and not signal.counter and may_be_too_slow else mean


def _error_of_waiting(span: Span, signal: Signal, mean: float) -> float:
    assert span.interval
    is_lone = signal.gauge == "waiting" and not signal.counter
    return ERROR_OF_WAITING * span.interval / mean if is_lone else 0.0


def _distribution(span: Span, signal: Signal, source: Source, misfit: float, margin: float) -> _Fitted:
    summary, rough = span.summary, span.rough_work / span.rough_jobs
    in_bursts = advise(
        source,
        "Jobs come in bursts, which one gauge cannot tell from short jobs",
        missing_field(signal, source),
    )
    if advice := rules.slow_refresh(span, source):
        return _weak(advice)
    if span.symptoms.skew > bursts.TOO_SKEWED * margin:
        return _weak(in_bursts)
    uncovered = 1 - sum(float(jobs.sum()) for jobs in span.assumed.values()) / span.rough_jobs
    if not summary or summary.jobs < rules.JOBS_FOR_A_MEAN or uncovered > MOST_UNCOVERED * margin:
        return _Fitted(withheld=why_no_shape(span, signal, rough, source))
    dispersion, persistence = bursts.dispersion(summary), rules.persistence(summary)
    if not signal.counter and summary.work / summary.jobs < rough / MOST_UNSEEN:
        return _weak(
            advise(source, "Most jobs seem to come and go between two polls", missing_field(signal, source))
        )
    if dispersion - 1 > (bursts.TOO_BURSTY - 1) * margin:
        return _weak(in_bursts)
    if misfit > (GROSS_MISFIT if signal.shows_mean else GROSS_FOR_WEAK) * margin:
        return _weak(unlike_the_model(signal, source, "the estimate would be wrong"))
    shape = fit_shape(summary)
    distribution = distribution_of(shape, span, persistence / _shown(span, signal))
    if crowded := too_crowded(span, signal, source):
        return _Fitted(distribution, crowded)
    placed = distribution.is_sharp or (
        signal.shows_mean and distribution.log_margin < WIDEST_LOG_MARGIN * margin
    )
    if Z95 * distribution.shares @ distribution.deviations > WIDEST_BAND * margin and not placed:
        change = best_change(span, signal, rough, source) or "lengthen the window"
        advice = f"The samples say too little of the shape so far; {change}."
        return _Fitted(distribution, Refusal(Status.WEAK_SIGNAL, advice))
    is_bursty = not signal.counter and (
        dispersion > bursts.BURSTY or bursts.is_unlike_poisson(span, summary, distribution)
    )
    caveats = [Caveat(WarningCode.BURSTS, in_bursts)] * is_bursty
    if persistence > rules.PERSISTENT and not distribution.is_sharp:  # the sampler is slow to move a peak
        error = np.hypot(distribution.model_error, scale_error(span, distribution))
        distribution = replace(distribution, model_error=error)
        advice = (
            "The mix of jobs keeps changing, so the percentiles are rough and their intervals wider; "
            "trust the mean, or use a shorter window."
        )
        caveats.append(Caveat(WarningCode.UNSTEADY, advice))
    elif shape.misfit > ROUGH:
        fault = "No smooth distribution explains the counts, so the shape is rough"
        caveats.append(
            Caveat(WarningCode.POOR_FIT, advise(source, fault, best_change(span, signal, rough, source)))
        )
    if span.symptoms.batched_jobs:  # each batch was imputed once, though a larger one may take longer
        distribution = replace(
            distribution,
            model_error=distribution.model_error + abs(math.log(summary.work / summary.jobs / rough)),
        )
    return _Fitted(distribution, None, caveats)


def _weak(advice: str) -> _Fitted:
    return _Fitted(withheld=Refusal(Status.WEAK_SIGNAL, advice))


def _shown(span: Span, signal: Signal) -> float:
    """The share of the polls at which a lone `busy` can move. The sampler understates what the rest hide."""
    if signal.gauge != "busy" or signal.counter:
        return 1.0
    return max(1 - span.full_share, little.LEAST_NOT_FULL)


def _check_workers(
    span: Span, summary: Summary, mean: Ratio, source: Source, *, guessed: bool
) -> Iterator[Caveat]:
    """Where no gauge shows the workers, a wrong number counts waits as service, or service as waits."""
    assert span.workers
    full = span.full_share
    one_more = full * span.seconds / span.rough_work
    if abs(score := summary.crowding_score) > max(CROWDING, LEAST_CROWDING * summary.jobs**0.5):
        cure = ", or ".join(filter(None, ["check `workers`", add_fields(source, "`busy`")]))
        way = "fewer" if score > 0 else "more"
        yield Caveat(
            WarningCode.WORKERS,
            f"Jobs end as if there were {way} than {span.workers:g} workers; {cure}.",
        )
    elif guessed and Z95 * mean.error < one_more < 2 * rules.SURE * mean.error:
        yield Caveat(
            WarningCode.WORKERS,
            f"There seem to be {span.workers:g} workers, but one more or less would move the estimate by "
            f"{one_more:.0%}; give `workers`.",
        )
