"""When a window's counts support no estimate, no shape, or only a doubtful one; and what to change."""

import math
from collections.abc import Iterator

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode, format_time
from mg1_agent.kinds.jobs.checks.cures import add_fields, advise, poll_every
from mg1_agent.kinds.jobs.checks.symptoms import GLITCHY, MANY_RESETS
from mg1_agent.kinds.jobs.imputation.span import Span
from mg1_agent.kinds.jobs.imputation.summary import Summary
from mg1_agent.kinds.jobs.little import BUSY_TIME, ENDS, WAITING_TIME
from mg1_agent.settings import Source

JOBS_FOR_A_MEAN = 50
"""With fewer, the batches behind a mean's interval hold only a job or two each."""
MOSTLY_LEFT_OUT, SOUND_JOBS = 1 / 3, 500
"""A window is refused if this share of it was left out, unless so many jobs since show the fault mended."""
NOTABLY_LEFT_OUT = 0.1
ON_A_TIMER = 0.2
"""A window has no shape if this share of its jobs was seen through fields that are refreshed on a timer."""
UNSERVED = 0.03
"""There is a warning if this share of the jobs leaves unserved. Fewer move the CDF by less than its
interval."""
COUPLED, IMPATIENT = 0.08, 0.15
"""Shares of the ends that follow from arrivals, and from the line's length. Untidy polls give half."""
SURE = 4.0
"""Standard errors. Windows are checked at every refresh, so chance must seldom reach it."""
ALWAYS_FULL = 0.95
"""If a pool is full in this share of the polls, a line may be growing behind it unseen."""
OVER_LIMIT = 0.1
"""There is a warning if this share of the polls contradicts `workers`. Real servers do so in up to 2%."""
LONG_OUTAGES = 0.25
_ANY_SOURCE = Source()
PERSISTENT = 1.5
"""Stretches that vary so many times too much are poorly described by one shape."""


def refusal(span: Span, *, workers_guessed: bool, source: Source = _ANY_SOURCE) -> Refusal | None:
    """Why there is not even a mean."""
    signal, found = span.signal, span.symptoms
    if not signal:
        fault = "Counters do not show how many jobs are there"
        return Refusal(Status.NO_GAUGE, advise(source, fault, add_fields(source, "`busy` or `present`")))
    if advice := _impossible(span, source):
        return Refusal(Status.IMPOSSIBLE_COUNTS, advice)
    if span.workers is None or (signal.gauge == "waiting" and math.isinf(span.workers)):
        return Refusal(
            Status.WORKERS_UNKNOWN, "`waiting` does not show how many workers there are; give `workers`."
        )
    jobs, busy, waiting = span.totals[:, [ENDS, BUSY_TIME, WAITING_TIME]].sum(axis=0)
    if signal.gauge == "waiting" and span.rough_jobs < JOBS_FOR_A_MEAN and not waiting:
        fault = "No job waits, so `waiting` shows nothing"
        return Refusal(Status.WEAK_SIGNAL, advise(source, fault, add_fields(source, "`busy` and a counter")))
    if jobs <= 0 and (busy > 0 or waiting > 0):
        return standstill(span.seconds)
    if span.rough_jobs < JOBS_FOR_A_MEAN and jobs >= JOBS_FOR_A_MEAN and signal.shows_mean:
        assert span.interval
        faster = poll_every(source, span.interval / 10, span.interval / 2)
        return Refusal(
            Status.SAMPLE_FASTER, advise(source, "Jobs end, but no poll finds one in service", faster)
        )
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
            fault = "The pool is always full, which hides the ends"
            return Refusal(Status.WEAK_SIGNAL, advise(source, fault, add_fields(source, "`completed`")))
    return None


def _impossible(span: Span, source: Source) -> str | None:
    """Stretches with impossible counts are left out, so they cost the window only if the fault goes on."""
    found = span.symptoms
    goes_on = span.left_out_share > MOSTLY_LEFT_OUT and span.jobs_since_left_out < SOUND_JOBS
    resets = (found.resets + found.left_out_resets) / max(found.intervals + found.left_out, 1)
    if found.has_many_resets or (goes_on and resets > MANY_RESETS * span.left_out_share):
        cure = "send a running total, from one server, and not a rate or a gauge"
        cure = "see that every poll reaches the same server" if source.fixed_fields else cure
        return f"A counter falls or leaps in {resets:.0%} of the polls; {cure}."
    if goes_on or found.disagree(float(span.totals[:, ENDS].sum())):
        return f"The gauges and the counter disagree too often for one queue; {_same_jobs(source)}."
    return None


def _same_jobs(source: Source) -> str:
    if source.fixed_fields:
        return "check for jobs that are purged, delayed or retried"
    return "see that they count the same jobs, and are read at the same moment"


def standstill(seconds: float) -> Refusal:
    return Refusal(
        Status.STANDS_STILL,
        f"Jobs are present, but none ends, and that has lasted {format_time(seconds)}; check the workers.",
    )


def slow_refresh(span: Span, source: Source = _ANY_SOURCE) -> str | None:
    """Advice, if some of the server's figures are older than the polls."""
    found = span.symptoms
    if found.timer_jobs > ON_A_TIMER * span.rough_jobs:
        period = found.timer_seconds / found.timer_refreshes
    elif found.seem_refreshed_seldom:
        period = span.seconds / found.changes
    else:
        return None
    fault = f"Some figures change only about every {format_time(period)}, as if refreshed on a timer"
    return advise(source, fault, None if source.fixed_fields else "read them where they are live")


def persistence(summary: Summary) -> float:
    """How many times more whole stretches vary than independent jobs would; 1 unless that is sure."""
    between, within, stretches = summary.persistence.tolist()
    is_sure = within and between / within > math.exp(SURE / math.sqrt(stretches))
    return max(float(between / within) if is_sure else 1.0, summary.wander / summary.jobs)


def caveats(span: Span, source: Source) -> Iterator[Caveat]:
    found, jobs = span.symptoms, float(span.totals[:, ENDS].sum())
    if span.stuck:
        yield Caveat(
            WarningCode.STUCK_JOBS,
            f"The jobs in service never fall under {span.stuck:,}, so that many seem never to end, and are "
            "left out; look for hung workers or dead consumers.",
        )
    if span.left_out_share > NOTABLY_LEFT_OUT:
        yield Caveat(
            WarningCode.GLITCHES,
            f"No pool could have given {span.left_out_share:.0%} of the polls, which are left out; if that "
            f"goes on, {_same_jobs(source)}.",
        )
    elif found.impossible > GLITCHY * jobs + 2:
        yield Caveat(
            WarningCode.GLITCHES,
            f"The gauges and the counter disagree on {found.impossible / jobs:.0%} of the jobs; "
            f"{_same_jobs(source)}.",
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
            f"{add_fields(source, 'the counter `completed`') or 'check for timeouts and a full queue'}.",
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
