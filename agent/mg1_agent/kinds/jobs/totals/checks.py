"""When a window's totals support no estimate, no shape, or only a doubtful one; and what to change.

Where a check has a `slack`, its limit is multiplied by it. The caller eases the limits in favour of the last
verdict, so that a window at the edge of one does not change its status at every refresh.
"""

import math
from collections.abc import Iterator

import numpy as np

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode, format_time
from mg1_agent.kinds.jobs.little import Z95
from mg1_agent.kinds.jobs.totals.band import misfit_of
from mg1_agent.kinds.jobs.totals.groups import Shape
from mg1_agent.kinds.jobs.totals.table import CROWDED, Entries
from mg1_agent.kinds.jobs.totals.windows import Span
from mg1_agent.settings import Source

LEAST_SAMPLES, JOBS_FOR_A_MEAN = 10, 20
MANY_RESETS = 0.2
"""Of the polls, of which a reset spoils three. No server restarts so often: the figure is no counter."""
MANY_LEAPS = 3
OFTEN_APART, TOO_OFTEN_APART, LEAST_APART = 0.04, 0.12, 10
"""Shares of the jobs whose time comes in another poll than their count. Torn reads give under 1%."""
LEAST_ELASTICITY = 0.15
"""Of the sums with respect to the counts. It is about 1, unless the workers are always busy."""
FEW_JOBS, POLLS_FOR_A_SHAPE = 15, 50
"""A shape needs so many polls with at most `FEW_JOBS` jobs. In fuller ones, every sum is nearly normal."""
LEAST_REPRESENTED = 0.5
"""Of the jobs. Polls with few jobs come from quiet times, and jobs may be slower at busy ones."""
MOST_MISMATCH = math.log(1.4)
"""Between the exact mean and the shape's."""
WIDEST_BAND = 0.15
"""The mean half-width of the CDF's band, over the jobs. A wider one is little more than the prior's."""
FIXED_SIZES, FEWEST_JOBS, POLLS_FOR_FIXED_SIZES = 0.02, 3, 30
"""So little smoothing means jobs of a few fixed sizes. One job then passes for two of half its size, unless
so many polls hold at most `FEWEST_JOBS`."""
POOR_FIT, NO_FIT = 0.02, 0.055
"""The misfit of the CDF, as a root mean square over the jobs."""
POOR_PERCENTILE, NO_PERCENTILE = math.log(1.4), math.log(2.5)
"""The largest misfit of the percentiles at `LEVELS`."""
LEVELS = (0.5, 0.95, 0.99)
EXCESS_SQUARES = 2.0
"""A shape whose mean square is so many times the exact one has taken several slow jobs for one."""
BEST_JOBS = 3
"""The number of jobs in a poll that advice aims for."""
WELL_POLLED = 0.2
"""Where this share of the polls hold at most twice as many, the shape will come with time."""
CLOSEST_PAIR = 0.001
"""Seconds. Few senders can read a server twice in less."""

ALIKE = (
    "Polls with few jobs show other service times than fuller ones, as when jobs stall or contend together"
)


def refusal(span: Span) -> Refusal | None:
    """Why there is not even a mean."""
    tally = span.tally
    if span.samples < LEAST_SAMPLES:
        return Refusal(
            Status.TOO_FEW_SAMPLES, f"A first estimate needs {LEAST_SAMPLES} polls; wait for more."
        )
    if tally.resets + tally.leaps > MANY_RESETS * span.samples + 3:
        return Refusal(
            Status.IMPOSSIBLE_COUNTS,
            "`completed` or `duration_sum` keeps falling or leaping; "
            "send running totals, from one server, and not rates or averages.",
        )
    if span.jobs < JOBS_FOR_A_MEAN:
        return Refusal(
            Status.TOO_FEW_JOBS,
            f"The samples show {max(span.jobs, 0):,.0f} ended jobs; wait for more, or lengthen the window.",
        )
    if span.work <= 0:
        return Refusal(
            Status.STANDS_STILL,
            "Jobs end, but `duration_sum` does not move; check that the server times them.",
        )
    return None


def caveats(span: Span, entries: Entries) -> Iterator[Caveat]:
    if span.tally.leaps >= MANY_LEAPS:
        yield Caveat(
            WarningCode.GLITCHES,
            f"A counter leapt in {span.tally.leaps:,.0f} polls, whose jobs are left out; "
            "see that the totals come from one server.",
        )
    if OFTEN_APART < (apart := _share_apart(span, entries)) <= TOO_OFTEN_APART:
        yield Caveat(
            WarningCode.GLITCHES,
            f"The time of about {apart:.0%} of the jobs comes in another poll than their count, which skews "
            "the percentiles; see that both are read at once, and move when a job ends.",
        )


def why_no_fit(span: Span, entries: Entries, source: Source, slack: float = 1.0) -> str | None:
    """Advice, where the polls cannot show the shape."""
    tally, polls = span.tally, entries.polls[entries.rows != CROWDED].sum()
    if span.work / span.jobs < span.step / slack:
        return (
            f"The server rounds its times to {format_time(span.step)}, which is longer than most jobs; "
            "send `duration_sum` with more digits."
        )
    is_unrelated = (
        abs(tally.count_by_sum) + 3 * math.sqrt(tally.count_spread * tally.sum_spread / (polls + 1))
        < LEAST_ELASTICITY / slack * tally.count_spread
        and not tally.is_saturated
    )
    if is_unrelated or _share_apart(span, entries) > TOO_OFTEN_APART * slack:
        return (
            "`duration_sum` does not move with `completed`, so only the mean is known; "
            "see that both are of one timer, are read at once, and move when a job ends."
        )
    if _polls_with(entries, FEW_JOBS) < POLLS_FOR_A_SHAPE / slack:
        return _needs_polls(span, entries, source)
    if tally.represented < LEAST_REPRESENTED / slack * span.jobs:
        return (
            "Most jobs end in crowded polls, and the other polls show only those of quiet times; "
            f"{_poll_faster(span, source, _crowding(span, entries))}."
        )
    return None


def why_no_shape(span: Span, entries: Entries, shape: Shape, source: Source, slack: float) -> str | None:
    """Advice, where the fitted shape cannot be trusted."""
    is_narrow = shape.moment(2) < 1.02 * shape.moment(1) ** 2
    has_fixed_sizes = min(start.curve.smoothing for start in shape.starts) < FIXED_SIZES / slack
    if Z95 * shape.shares @ np.sqrt(shape.variances) > WIDEST_BAND * slack and not is_narrow:
        return _needs_polls(span, entries, source)
    if (
        has_fixed_sizes
        and not is_narrow
        and _polls_with(entries, FEWEST_JOBS) < POLLS_FOR_FIXED_SIZES / slack
    ):
        return _needs_polls(span, entries, source)
    if _misfit_exceeds(shape, NO_FIT * slack, NO_PERCENTILE * slack):
        return f"{ALIKE}, which hides their percentiles; {_poll_faster(span, source, wanted=0.5)}."
    if mismatch(span, entries, shape) > MOST_MISMATCH * slack:
        return (
            "The jobs of crowded polls take other times than those that the other polls show; "
            f"{_poll_faster(span, source, _crowding(span, entries))}."
        )
    return None


def poor_fit(span: Span, entries: Entries, shape: Shape, source: Source, slack: float) -> Iterator[Caveat]:
    tally, seen = span.tally, entries.jobs[entries.rows != CROWDED].sum()
    exact_square = (tally.squares - tally.crowded_squares) / seen if _has_squares(span) else math.inf
    if shape.moment(2) > EXCESS_SQUARES * slack * exact_square or _misfit_exceeds(
        shape, POOR_FIT * slack, POOR_PERCENTILE * slack
    ):
        yield Caveat(
            WarningCode.POOR_FIT,
            f"{ALIKE}, so the percentiles are rough; rely on their intervals, or "
            f"{_poll_faster(span, source, wanted=0.5)}.",
        )


def mismatch(span: Span, entries: Entries, shape: Shape) -> float:
    """How far the shape's log mean is from the exact one, beyond what the jobs that it rests on allow."""
    mean, seen = shape.moment(1), entries.jobs[entries.rows != CROWDED].sum()
    error = math.sqrt(max(shape.moment(2) / mean**2 - 1, 0) / seen)
    allowed = 3 * error + span.step / 2 / mean + 0.02
    return max(abs(math.log(span.work / span.jobs / mean)) - allowed, 0.0)


def deviation_hint(span: Span) -> Iterator[str]:
    """The squares give the standard deviation at any rate."""
    if _has_squares(span):
        variance = span.tally.squares / span.tally.squared_jobs - (span.work / span.jobs) ** 2
        yield f"The standard deviation of the service times is {format_time(math.sqrt(max(variance, 0)))}."


def _has_squares(span: Span) -> bool:
    return span.tally.squared_jobs > 0.99 * span.jobs


def _polls_with(entries: Entries, most_jobs: int) -> float:
    return float(entries.polls[entries.rows < most_jobs].sum())


def _share_apart(span: Span, entries: Entries) -> float:
    """How often time comes without a count, relative to how often jobs come; or a count without time."""
    tally, polls = span.tally, _polls_with(entries, FEW_JOBS)
    count_alone = tally.count_alone * (not span.step)
    share = count_alone / (count_alone + entries.polls[entries.rows != CROWDED].sum() + span.samples / 100)
    if tally.time_alone < LEAST_APART or not polls:
        return float(share) * (count_alone >= LEAST_APART)
    return max(
        float(share), -math.log1p(-tally.time_alone / (tally.empty + 1)) / math.log1p(polls / tally.empty)
    )


def _misfit_exceeds(shape: Shape, of_cdf: float, of_percentiles: float) -> bool:
    misfit = np.copysign(misfit_of(shape), shape.misfit)
    fitted, moved = (
        np.interp(LEVELS, np.maximum.accumulate(cdf), np.log(shape.edges))
        for cdf in (shape.cdf, shape.cdf + misfit)
    )
    # A percentile in a gap between two peaks moves far with the least change of the CDF.
    is_moved = np.abs(np.interp(fitted, np.log(shape.edges), misfit)) > (1 - np.array(LEVELS)) / 4
    # At a narrow peak, the CDF moves far with the least change of a percentile.
    slopes = np.convolve(shape.shares, np.ones(3), "same") / 3
    rest = np.maximum(np.abs(misfit) - slopes, 0)
    return bool(
        shape.shares @ rest**2 > of_cdf**2 or (np.abs(moved - fitted) * is_moved).max() > of_percentiles
    )


def _needs_polls(span: Span, entries: Entries, source: Source) -> str:
    if span.tally.empty + _polls_with(entries, 2 * BEST_JOBS) > WELL_POLLED * span.samples:
        return "Percentiles need more polls that catch a few jobs; wait for more, or lengthen the window."
    return (
        f"A poll holds about {span.jobs / span.samples:,.0f} jobs, and percentiles need polls that hold under "
        f"{FEW_JOBS}; {_poll_faster(span, source)}."
    )


def _crowding(span: Span, entries: Entries) -> float:
    """Roughly, the jobs in a crowded poll."""
    others = span.tally.empty + entries.polls[entries.rows != CROWDED].sum()
    return float(entries.polls[entries.rows == CROWDED].sum() / max(span.samples - others, 1))


def _poll_faster(span: Span, source: Source, jobs: float = 0.0, wanted: float = BEST_JOBS) -> str:
    """A clause that says how to get the `wanted` jobs into polls that now hold `jobs`, or the mean number."""
    step = span.seconds / span.samples * wanted / max(jobs, span.jobs / span.samples, 2 * wanted)
    rounded = format_time(float(f"{step:.0e}"))
    if not source.paced and step >= source.fastest_interval:
        return f"poll every {rounded}"
    if source.alternative:
        return source.alternative
    if not (source.paced or source.fixed_fields) and step >= CLOSEST_PAIR:
        return f"poll in pairs, {rounded} apart"
    return "watch fewer jobs with one timer, such as those of one route or one process"
