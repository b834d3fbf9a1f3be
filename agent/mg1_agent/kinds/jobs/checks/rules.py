"""When a window's counts support no estimate, no shape, or only a doubtful one; and what to change."""

import math
from collections.abc import Iterator

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode, format_time
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import BUSY_TIME, ENDS, WAITING_TIME

JOBS_FOR_A_MEAN = 50
"""With fewer, the batches behind a mean's interval hold only a job or two each."""
LEAST_JOBS = JOBS_FOR_A_MEAN
MANY_RESETS = 0.05
"""Of the intervals. A server does not restart so often: the figure is no counter."""
GLITCHY, IMPOSSIBLE = 0.05, 0.12
"""Shares of the jobs. Real servers' figures disagree on under 2%, and another queue's counter on over 20%."""
UNSERVED = 0.03
"""Of the jobs. Fewer move the CDF by less than its usual interval."""
COUPLED, IMPATIENT = 0.08, 0.15
"""Shares of the ends that follow from arrivals, and from the line's length. Untidy polls give half."""
SURE = 4.0
"""Standard errors. Windows are checked at every refresh, so chance must seldom reach it."""
ALWAYS_FULL = 0.95
"""Of the polls. Beyond it, a pool does not show what its being full hides."""
OVER_LIMIT = 0.1
"""Of the polls. Real servers show a job waiting beside a free worker in up to 2%."""
LONG_OUTAGES = 0.25
FEW_REPEATS, LEAST_REPEATS, JOBS_A_CHANGE = 0.15, 12, 1.5
"""Figures that a server refreshes on a timer change by several jobs at once, and never twice in a row."""
PERSISTENT = 1.5
"""Stretches that vary so many times too much are poorly described by one shape."""


def refusal(span: Span, *, workers_guessed: bool) -> Refusal | None:
    """Why there is not even a mean."""
    signal, found = span.signal, span.symptoms
    if not signal:
        return Refusal(
            Status.NO_GAUGE, "Counters do not show how many jobs are there; add `busy` or `present`."
        )
    if span.workers is None or (signal.gauge == "waiting" and math.isinf(span.workers)):
        return Refusal(
            Status.WORKERS_UNKNOWN, "`waiting` does not show how many workers there are; give `workers`."
        )
    jobs, busy, waiting = span.totals[:, [ENDS, BUSY_TIME, WAITING_TIME]].sum(axis=0)
    if found.resets > MANY_RESETS * found.intervals + 2:
        return Refusal(
            Status.IMPOSSIBLE_COUNTS,
            f"A counter falls or leaps in {found.resets / found.intervals:.0%} of the polls; "
            "send a running total, from one server, and not a rate or a gauge.",
        )
    wrong = found.impossible + (0 if found.unserved > found.vanished else found.vanished)
    if (
        wrong > IMPOSSIBLE * max(jobs, 0) + JOBS_FOR_A_MEAN / 5
        or found.unserved < -IMPOSSIBLE * abs(jobs) - JOBS_FOR_A_MEAN
    ):
        return Refusal(
            Status.IMPOSSIBLE_COUNTS,
            "The gauges and the counter disagree too often for one queue; "
            "see that they count the same jobs, and are read at the same moment.",
        )
    if signal.gauge == "waiting" and span.rough_jobs < JOBS_FOR_A_MEAN and not waiting:
        return Refusal(
            Status.WEAK_SIGNAL, "No job waits, so `waiting` shows nothing; add `busy` and a counter."
        )
    if jobs <= 0 and busy > 0:
        return Refusal(
            Status.STANDS_STILL, "Jobs are present, but none ends; check the workers and the counter."
        )
    if span.rough_jobs < JOBS_FOR_A_MEAN and jobs >= JOBS_FOR_A_MEAN and signal.shows_mean:
        return Refusal(Status.SAMPLE_FASTER, "Jobs end, but no poll finds one in service; poll faster.")
    if span.rough_jobs < JOBS_FOR_A_MEAN:
        return Refusal(
            Status.TOO_FEW_JOBS,
            f"The samples show about {span.rough_jobs:,.0f} jobs; wait for more, or lengthen the window.",
        )
    if found.full > ALWAYS_FULL * found.intervals:
        if workers_guessed:
            return Refusal(
                Status.WORKERS_UNKNOWN, "The queue is never short enough to show the workers; give `workers`."
            )
        if signal.gauge == "busy" and signal.counter != "completed":
            return Refusal(
                Status.WEAK_SIGNAL, "The pool is always full, which hides the ends; add `completed`."
            )
    return None


def slow_refresh(span: Span) -> str | None:
    """Advice, if the server's figures are older than the polls."""
    found = span.symptoms
    if (
        found.repeats_expected < LEAST_REPEATS
        or found.repeats > FEW_REPEATS * found.repeats_expected
        or found.changed_jobs < JOBS_A_CHANGE * found.changes
    ):
        return None
    return (
        f"The figures change only about every {format_time(span.seconds / found.changes)}; "
        "poll no faster than the server refreshes them, or read them where they are live."
    )


def persistence(summary: Summary) -> float:
    """How many times more whole stretches vary than independent jobs would; 1 unless that is sure."""
    between, within, stretches = summary.persistence.tolist()
    is_sure = within and between / within > math.exp(SURE / math.sqrt(stretches))
    return max(float(between / within) if is_sure else 1.0, summary.wander / summary.jobs)


def caveats(span: Span) -> Iterator[Caveat]:
    found, jobs = span.symptoms, float(span.totals[:, ENDS].sum())
    if found.impossible > GLITCHY * jobs + 2:
        yield Caveat(
            WarningCode.GLITCHES,
            f"The gauges and the counter disagree on {found.impossible / jobs:.0%} of the jobs; "
            "read them at the same moment.",
        )
    if (gone := max(found.unserved, found.vanished - GLITCHY * jobs)) > UNSERVED * jobs + 2:
        yield Caveat(
            WarningCode.UNSERVED,
            f"About {gone / (gone + jobs):.0%} of the jobs leave without being completed. The estimate is of "
            "the others, and too long if those are dropped while in service; check for timeouts.",
        )
    elif (share := _unserved_share(span)) > 0:
        yield Caveat(
            WarningCode.UNSERVED,
            f"About {share:.0%} of the jobs seem to leave without service, and count as short ones; "
            "add the counter `completed`.",
        )
    if found.outage_seconds > LONG_OUTAGES * span.seconds:
        yield Caveat(
            WarningCode.GAPS,
            f"There are no samples for {found.outage_seconds / span.seconds:.0%} of the time, whose jobs "
            "are left out; check the sender.",
        )
    if found.beyond_limit > OVER_LIMIT * found.intervals:
        yield Caveat(
            WarningCode.WORKERS,
            "The pool fills at another number than `workers` says; correct it, or set it to auto.",
        )


def _unserved_share(span: Span) -> float:
    """With arrivals alone counted: jobs that are turned away at once, or that give up in the line."""
    found = span.symptoms
    if not (found.arrival_squares and found.end_squares and found.deep_ends > 0):
        return 0.0
    turned_away = found.coupling / found.arrival_squares
    if turned_away > max(COUPLED, SURE * math.sqrt(found.end_squares / found.arrival_squares / found.deep)):
        return min(turned_away, 1.0)
    line = found.work_by_line / found.deep_work
    variance = found.work_by_line_squared / found.deep_work - line**2
    if variance <= 0:
        return 0.0
    impatient = (found.ends_by_line / found.deep_ends - line) * line / variance
    error = line * math.sqrt(found.end_squares / variance) / found.deep_ends
    return min(impatient, 1.0) if impatient > max(IMPATIENT, SURE * error) else 0.0
