"""What would show the shape, or narrow its intervals, as far as this source of samples allows."""

from collections.abc import Iterator

from mg1_agent.findings import Refusal, Status, format_time
from mg1_agent.kinds.jobs.checks.cures import add_fields, advise, poll_every
from mg1_agent.kinds.jobs.distribution import Distribution, timing_errors
from mg1_agent.kinds.jobs.imputation.load import mean_workers
from mg1_agent.kinds.jobs.imputation.measure import MOST_BUSY, slowest_interval
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.signals import Signal
from mg1_agent.settings import Source

GOOD_INTERVAL, GOOD_WITHOUT_COUNTER = 0.25, 0.1
"""The intervals to advise, in mean service times. Faster polls gain little."""
MOST_BUSY_WEAK = 8
"""Jobs in service, for a weak signal. With 11 or more, imputed histories lose their short jobs."""
NEAR_TIMING = 2.0
"""A band within this factor of what timing every job would give can be halved only by more jobs."""
OTHER_SIZE = 0.05
"""The load is explained if the pool's mean size differs from its present one by this share."""


def why_no_shape(span: Span, signal: Signal, mean: float, source: Source) -> Refusal:
    assert span.interval
    if (busy := span.mean_busy) > MOST_BUSY / 2:
        fault = f"With about {busy:,.0f} jobs in service the shape is hidden"
        return Refusal(Status.WEAK_SIGNAL, advise(source, fault))
    if span.interval > (slowest := slowest_interval(signal) * mean) / 2:
        every = format_time(span.interval)
        if signal.shows_mean:
            fault = f"A poll every {every} is too slow to show the shape of jobs of about {format_time(mean)}"
            cures = [poll_every(source, GOOD_INTERVAL * mean, slowest / 2)]
        else:  # such polls overstate the mean, by an unknown factor
            fault = f"Most jobs come and go between polls {every} apart"
            cures = [
                poll_every(source, GOOD_WITHOUT_COUNTER * mean, slowest / 2),
                add_fields(source, "`busy` and a counter"),
            ]
        return Refusal(Status.SAMPLE_FASTER, advise(source, fault, *cures))
    if span.thinned:
        return Refusal(Status.TOO_FEW_JOBS, "The window holds no stretch that was fitted; lengthen it.")
    return Refusal(
        Status.IRREGULAR_SAMPLING,
        "Too much of the window has no unbroken run of fast polls to show the shape; find out why polls are "
        "missed or late.",
    )


def too_crowded(span: Span, signal: Signal, source: Source) -> Refusal | None:
    busy = span.workers if signal.gauge == "waiting" else span.mean_busy
    if signal.shows_mean or not busy or busy <= MOST_BUSY_WEAK:
        return None
    fault = f"With about {busy:,.0f} jobs in service the shape is hidden"
    return Refusal(Status.WEAK_SIGNAL, advise(source, fault, missing_field(signal, source)))


def unlike_the_model(signal: Signal, source: Source, outcome: str) -> str:
    """For a pool that fails the predictive check."""
    if signal.gauge == "waiting":
        cause = "jobs wait for a moment beside free workers, or `workers` is wrong"
    else:
        cause = "workers differ in speed, share a processor or serve batches"
    fault = f"Jobs do not end as the fitted pool's would, so {outcome}. That happens where {cause}"
    return advise(source, fault, missing_field(signal, source))


def in_step(source: Source) -> str:
    cure = "poll at random moments, or at an interval that does not divide the schedule's period"
    return advise(
        source,
        "Jobs come on a schedule that is in step with the polls, so these miss the typical moments",
        None if source.paced else cure,
    )


def hints(
    span: Span, signal: Signal, shape: Distribution | None, mean: float, source: Source
) -> Iterator[str]:
    if span.workers and (size := mean_workers(span)) and abs(size / span.workers - 1) > OTHER_SIZE:
        yield f"The pool had {size:.3g} workers on average in this window, and the load is for so many."
    if not shape:
        return
    if span.symptoms.batched_jobs > span.rough_jobs / 2:
        yield "The jobs in service end together, as one worker's batch; a job's time is that of its batch."
    if span.thinned:
        share = shape.jobs / (shape.jobs + span.thinned)
        yield (
            f"This queue is too fast for its share of the processor, so the shape rests on {share:.0%} of "
            "its jobs, in whole stretches of time. The mean rests on all."
        )
    timed = shape.shares @ timing_errors(shape.shares, shape.jobs)
    is_near = shape.shares @ shape.deviations < NEAR_TIMING * timed
    change = None if is_near else best_change(span, signal, mean, source)
    yield f"To narrow the intervals most, {change or 'lengthen the window: four times the jobs halves them'}."


def best_change(span: Span, signal: Signal, mean: float, source: Source) -> str | None:
    """In the order of their measured gains. None where only more jobs will help."""
    assert span.interval
    faster = poll_every(source, GOOD_INTERVAL * mean, span.interval / 2)
    return missing_field(signal, source) or (faster if span.interval > 2 * GOOD_INTERVAL * mean else None)


def missing_field(signal: Signal, source: Source) -> str | None:
    if not signal.counter:
        return add_fields(source, "the counter `completed` or `arrived`")
    return add_fields(source, "the gauge `busy`") if signal.gauge == "waiting" else None
