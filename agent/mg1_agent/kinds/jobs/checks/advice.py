"""What would show the shape, or narrow its intervals."""

import math
from collections.abc import Iterator

from mg1_agent.findings import Refusal, Status, format_time
from mg1_agent.kinds.jobs.distribution import Distribution, timing_errors
from mg1_agent.kinds.jobs.imputation.measure import MOST_BUSY, slowest_interval
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.signals import Signal

GOOD_INTERVAL, GOOD_WITHOUT_COUNTER = 0.25, 0.1
"""In mean service times. Faster polls gain little."""
MOST_BUSY_WEAK = 8
"""Jobs in service, for a weak signal. With 11 or more, imputed histories lose their short jobs."""
NEAR_TIMING = 2.0
"""A band within this factor of what timing every job would give can be halved only by more jobs."""


def why_no_shape(span: Span, signal: Signal, mean: float) -> Refusal:
    assert span.interval
    if (busy := span.mean_busy) > MOST_BUSY / 2:
        advice = (
            f"With about {busy:,.0f} jobs in service the shape is hidden; watch a smaller part of the pool."
        )
        return Refusal(Status.WEAK_SIGNAL, advice)
    if span.interval > slowest_interval(signal) * mean / 2:
        if signal.shows_mean:
            return Refusal(
                Status.SAMPLE_FASTER,
                f"A poll every {format_time(span.interval)} is too slow to show the shape of jobs of about "
                f"{format_time(mean)}; poll every {format_time(_round_down(GOOD_INTERVAL * mean))}.",
            )
        return Refusal(  # such polls overstate the mean, by an unknown factor
            Status.SAMPLE_FASTER,
            f"Most jobs come and go between polls {format_time(span.interval)} apart; poll every "
            f"{format_time(_round_down(GOOD_WITHOUT_COUNTER * mean))} or faster, "
            "or add `busy` and a counter.",
        )
    if span.thinned:
        return Refusal(Status.TOO_FEW_JOBS, "The window holds no stretch that was fitted; lengthen it.")
    return Refusal(
        Status.IRREGULAR_SAMPLING,
        "Too much of the window has no unbroken run of fast polls to show the shape; poll without gaps.",
    )


def too_crowded(span: Span, signal: Signal) -> Refusal | None:
    busy = span.workers if signal.gauge == "waiting" else span.mean_busy
    if signal.shows_mean or not busy or busy <= MOST_BUSY_WEAK:
        return None
    change = best_change(span, signal, math.inf)
    return Refusal(
        Status.WEAK_SIGNAL, f"With about {busy:,.0f} jobs in service the shape is hidden; {change}."
    )


def hints(span: Span, signal: Signal, distribution: Distribution, mean: float) -> Iterator[str]:
    if span.thinned:
        share = distribution.jobs / (distribution.jobs + span.thinned)
        yield (
            f"This queue is too fast for its share of the processor, so the shape rests on {share:.0%} of "
            "its jobs, in whole stretches of time. The mean rests on all."
        )
    timed = distribution.shares @ timing_errors(distribution.shares, distribution.jobs)
    is_near = distribution.shares @ distribution.deviations < NEAR_TIMING * timed
    change = None if is_near else best_change(span, signal, mean)
    yield f"To narrow the intervals most, {change or 'lengthen the window: four times the jobs halves them'}."


def best_change(span: Span, signal: Signal, mean: float) -> str | None:
    """In the order of their measured gains. None where only more jobs will help."""
    assert span.interval
    if not signal.counter:
        return "add the counter `completed` or `arrived`"
    if signal.gauge == "waiting":
        return "add the gauge `busy`"
    if span.interval > 2 * GOOD_INTERVAL * mean:
        return f"poll every {format_time(_round_down(GOOD_INTERVAL * mean))}"
    return None


def _round_down(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(seconds))
    return decade * max(step for step in (1, 2, 5) if step * decade <= seconds * (1 + 1e-9))
