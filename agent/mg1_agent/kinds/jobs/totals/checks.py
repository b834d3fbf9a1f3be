"""When a window's totals support no estimate, no shape, or only a doubtful one; and what to change."""

from collections.abc import Iterator

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode
from mg1_agent.kinds.jobs.totals.table import Entries
from mg1_agent.kinds.jobs.totals.windows import Span
from mg1_agent.settings import Source

LEAST_SAMPLES, JOBS_FOR_A_MEAN = 10, 20
MANY_RESETS = 0.2
"""Of the polls, of which a reset spoils three. No server restarts so often: the figure is no counter."""
APART, UNRELATED = 0.25, 0.8
"""Shares of the empty polls in which the sum moves. Reads between two updates give a few percent."""
LEAST_APART = 10
MANY_LEAPS = 3
FEW_JOBS, POLLS_FOR_A_SHAPE = 15, 50
"""A shape needs so many polls with at most `FEW_JOBS` jobs. In fuller ones, every sum is nearly normal."""
BEST_JOBS = 4
"""The number of jobs in a poll that advice aims for."""

ALIKE = (
    "Jobs that end together take alike times, as under a lock or a stall, which hides their percentiles; "
    "poll faster, so that most polls hold one job."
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


def caveats(span: Span) -> Iterator[Caveat]:
    if span.tally.leaps >= MANY_LEAPS:
        yield Caveat(
            WarningCode.GLITCHES,
            f"A counter leapt in {span.tally.leaps:,.0f} polls, whose jobs are left out; "
            "see that the totals come from one server.",
        )


def why_no_fit(span: Span, entries: Entries, source: Source) -> str | None:
    """Advice, where the polls cannot show the shape."""
    tally = span.tally
    if tally.time_alone > max(APART * tally.empty, LEAST_APART):
        return (
            "`duration_sum` often moves when `completed` does not; "
            "see that both are of one timer, and count a job when it ends."
        )
    if entries.polls[entries.rows < FEW_JOBS].sum() < POLLS_FOR_A_SHAPE:
        return "Percentiles need polls that hold few jobs; poll faster, or wait for more."
    return None
