"""When a window's totals support no estimate, no shape, or only a doubtful one; and what to change.

Where a check has a `slack`, its limit is multiplied by it. The caller eases the limits in favour of the last
verdict, so that a window at the edge of one does not change its status at every refresh.
"""

import math
from collections.abc import Iterator

import numpy as np

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode, format_time
from mg1_agent.kinds.jobs.little import Z95
from mg1_agent.kinds.jobs.totals import advice
from mg1_agent.kinds.jobs.totals.groups import Shape
from mg1_agent.kinds.jobs.totals.table import FEW_JOBS, MOST_JOBS, Entries
from mg1_agent.kinds.jobs.totals.windows import Span
from mg1_agent.settings import Source

LEAST_SAMPLES, JOBS_FOR_A_MEAN = 10, 20
MANY_RESETS = 0.2
"""A figure is no counter if resets spoil this share of the polls, since no server restarts so often."""
MANY_LEAPS = 3
OFTEN_APART, TOO_OFTEN_APART, LEAST_APART = 0.04, 0.12, 10
"""Shares of the jobs whose time comes in another poll than their count. Torn reads give under 1%."""
LEAST_ELASTICITY = 0.15
"""The sums must grow with the counts by at least this power. It is about 1, unless the workers are always
busy."""
POLLS_FOR_A_SHAPE = 50
"""A shape needs so many polls with at most `FEW_JOBS` jobs."""
LEAST_REPRESENTED = 0.5
"""A shape must stand for this share of the jobs. Polls with few jobs come from quiet times, and jobs may be
slower at busy ones."""
MOST_MISMATCH = math.log(1.4)
"""Between the exact mean and the shape's."""
WIDEST_BAND = 0.15
"""The mean half-width of the CDF's band, over the jobs. A wider one is little more than the prior's."""
FIXED_SIZES, FEWEST_JOBS, POLLS_FOR_FIXED_SIZES = 0.02, 3, 30
"""So little smoothing means jobs of a few fixed sizes. One job then passes for two of half its size, unless
so many polls hold at most `FEWEST_JOBS`."""
POOR_FIT, NO_FIT = 0.02, 0.035
"""The misfit of the CDF, as a root mean square over the jobs."""
POOR_PERCENTILE, NO_PERCENTILE = math.log(1.4), math.log(2.5)
"""The misfit of any of the percentiles at `LEVELS`."""
LEVELS = np.array([0.5, 0.95, 0.99])
EXCESS_SQUARES = 2.0
"""A shape whose mean square is so many times the exact one has taken several slow jobs for one."""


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
            f"the percentiles; {advice.APART}.",
        )


def why_no_fit(span: Span, entries: Entries, source: Source, slack: float = 1.0) -> str | None:
    """Advice, where the polls cannot show the shape."""
    tally, polls = span.tally, entries.polls_up_to(MOST_JOBS)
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
        return f"`duration_sum` does not move with `completed`, so only the mean is known; {advice.APART}."
    if entries.polls_up_to(FEW_JOBS) < POLLS_FOR_A_SHAPE / slack:
        return advice.too_few_polls(span, entries, source)
    if tally.represented < LEAST_REPRESENTED / slack * span.jobs:
        return advice.too_crowded(span, entries, source)
    return None


def why_no_shape(span: Span, entries: Entries, shape: Shape, source: Source, slack: float) -> str | None:
    """Advice, where the fitted shape cannot be trusted."""
    is_narrow = shape.moment(2) < 1.02 * shape.moment(1) ** 2
    has_fixed_sizes = min(start.curve.smoothing for start in shape.starts) < FIXED_SIZES / slack
    if Z95 * shape.shares @ np.sqrt(shape.variances) > WIDEST_BAND * slack and not is_narrow:
        return advice.too_few_polls(span, entries, source)
    if has_fixed_sizes and not is_narrow and entries.polls_up_to(FEWEST_JOBS) < POLLS_FOR_FIXED_SIZES / slack:
        return advice.too_few_polls(span, entries, source)
    # Jobs that stall together pass for one very long job. Only the squares can tell that it was one.
    may_stall = _squares_ratio(span, entries, shape, unknown=math.inf) > EXCESS_SQUARES * slack
    if _misfit_beyond(shape, cells=2) > NO_FIT * slack or (
        may_stall and _percentile_misfit(shape) > NO_PERCENTILE * slack
    ):
        return f"{advice.DEPENDENT}, which hides their percentiles; {advice.one_job_a_poll(span, source)}."
    if mismatch(span, entries, shape) > MOST_MISMATCH * slack:
        return advice.too_crowded(span, entries, source)
    return None


def poor_fit(span: Span, entries: Entries, shape: Shape, source: Source, slack: float) -> Iterator[Caveat]:
    if (
        _misfit_beyond(shape, cells=1) > POOR_FIT * slack
        or _percentile_misfit(shape) > POOR_PERCENTILE * slack
        or _squares_ratio(span, entries, shape, unknown=1) > EXCESS_SQUARES * slack
    ):
        yield Caveat(
            WarningCode.POOR_FIT,
            f"{advice.DEPENDENT}, so the percentiles are rough; rely on their intervals, or "
            f"{advice.one_job_a_poll(span, source)}.",
        )


def mismatch(span: Span, entries: Entries, shape: Shape) -> float:
    """How far the shape's log mean is from the exact one, beyond what the jobs that it rests on allow."""
    mean, seen = shape.moment(1), entries.fitted_jobs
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


def _squares_ratio(span: Span, entries: Entries, shape: Shape, unknown: float) -> float:
    """The shape's mean square over the exact one of the jobs that it rests on."""
    squares = span.tally.squares - span.tally.crowded_squares
    return shape.moment(2) * entries.fitted_jobs / squares if _has_squares(span) and squares > 0 else unknown


def _share_apart(span: Span, entries: Entries) -> float:
    """How often time comes without a count, relative to how often jobs come; or a count without time."""
    tally, polls, shares = span.tally, entries.polls_up_to(MOST_JOBS), [0.0]
    if tally.count_alone >= LEAST_APART and not span.step:
        shares.append(tally.count_alone / (span.samples - tally.empty))
    if tally.time_alone >= LEAST_APART and polls:
        shares.append(-math.log1p(-tally.time_alone / (tally.empty + 1)) / math.log1p(polls / tally.empty))
    return max(shares)


def _misfit_beyond(shape: Shape, cells: int) -> float:
    """The misfit's root mean square over the jobs, less what a shift of the CDF by so many cells explains."""
    slopes = np.convolve(shape.shares, np.ones(3) / 3, "same")
    return math.sqrt(shape.shares @ np.maximum(np.abs(shape.misfit) - cells * slopes, 0) ** 2)


def _percentile_misfit(shape: Shape) -> float:
    """The largest, in logarithms. One in a gap between two peaks counts only if the CDF moves too."""
    logs = np.log(shape.edges)
    fitted, moved = (
        np.interp(LEVELS, np.maximum.accumulate(cdf), logs) for cdf in (shape.cdf, shape.cdf + shape.misfit)
    )
    is_moved = np.abs(np.interp(fitted, logs, shape.misfit)) > (1 - LEVELS) / 4
    return float((np.abs(moved - fitted) * is_moved).max())
