"""All that a stretch shows without the sampler, and whether the sampler would add to it."""

from msgspec.structs import replace

from mg1_agent.kinds.jobs import workers
from mg1_agent.kinds.jobs.checks.bursts import TOO_SKEWED
from mg1_agent.kinds.jobs.checks.symptoms import symptoms_of
from mg1_agent.kinds.jobs.imputation.counts import Counts, tidy
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.little import RoughMean, rough_mean, totals_of
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.kinds.jobs.stretches import Stretch

SLOWEST_WITH_COUNTER, SLOWEST_WITHOUT = 3.0, 0.55
"""In mean service times. Slower polls show too little of the shape to be worth the sampler's time."""
MOST_BUSY = 128
"""With more jobs in service, which end belongs to which start is all but unknown."""


def measure(
    stretch: Stretch, given: float | None, before: float | None
) -> tuple[Span, RoughMean | None, Counts | None]:
    """`given` and `before` are numbers of workers: as configured, and as the stretch begins."""
    signal = stretch.signal
    span = Span(samples=stretch.samples, seconds=stretch.seconds, signal=signal)
    if not (signal and span.seconds):
        return span, None, None
    polls = Polls.of(stretch, signal)
    span = replace(span, interval=polls.interval)
    limit = workers.limit_at_polls(polls, given, before)
    if limit is None:
        return span, None, None
    totals, symptoms = totals_of(polls, limit), symptoms_of(polls, limit, given)
    span = replace(span, totals=totals, symptoms=symptoms, workers=float(limit[-1]))
    if not (mean := rough_mean(polls, limit, totals)):
        return span, None, None
    return replace(span, rough_work=mean.work, rough_jobs=mean.jobs), mean, tidy(polls, limit)


def slowest_interval(signal: Signal) -> float:
    """In mean service times."""
    return SLOWEST_WITH_COUNTER if signal.shows_mean else SLOWEST_WITHOUT


def shows_shape(signal: Signal, span: Span, mean: float) -> bool:
    assert span.interval
    if span.symptoms.skew > TOO_SKEWED:
        return False
    return span.interval <= slowest_interval(signal) * mean and span.mean_busy <= MOST_BUSY
