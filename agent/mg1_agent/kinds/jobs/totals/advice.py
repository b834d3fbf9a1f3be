"""Why a timer shows no percentiles, with a cure that the source of its samples allows."""

from mg1_agent.findings import format_time
from mg1_agent.kinds.jobs.checks.cures import poll_every
from mg1_agent.kinds.jobs.totals.table import CROWDED, FEW_JOBS, MOST_JOBS, Entries
from mg1_agent.kinds.jobs.totals.windows import Span
from mg1_agent.settings import Source

BEST_JOBS, MOST_USEFUL_JOBS = 4, 8
"""The number of jobs in a poll that advice aims for, and the most that is worth asking for."""
WELL_POLLED = 0.2
"""Where this share of the polls hold no more than that, the shape will come with time."""
CLOSEST_PAIR = 0.001
"""No gap under so many seconds is advised, since few senders can read a server twice in less."""

APART = "see that both are of one timer, are read at once, and move when a job ends"
DEPENDENT = (
    "Polls with few jobs show other service times than fuller ones, as when jobs stall or contend together"
)


def too_few_polls(span: Span, entries: Entries, source: Source) -> str:
    if span.tally.empty + entries.polls_up_to(MOST_USEFUL_JOBS) > WELL_POLLED * span.samples:
        return "Percentiles need more polls that catch a few jobs; wait for more, or lengthen the window."
    jobs = span.jobs / span.samples
    return (
        f"A poll holds about {jobs:,.0f} jobs, too many to show percentiles, which fade before {FEW_JOBS}; "
        f"{_fewer_jobs(span, source, jobs)}."
    )


def too_crowded(span: Span, entries: Entries, source: Source) -> str:
    polls = max(span.samples - span.tally.empty - entries.polls_up_to(MOST_JOBS), 1)
    cure = _fewer_jobs(span, source, entries.polls[entries.rows == CROWDED].sum() / polls)
    return f"Many jobs end in crowded polls, and the other polls do not stand for them; {cure}."


def one_job_a_poll(span: Span, source: Source) -> str:
    """The cure for jobs that depend on their poll."""
    return _fewer_jobs(span, source, BEST_JOBS * max(span.jobs / span.samples, 1) * 2)


def _fewer_jobs(span: Span, source: Source, jobs: float) -> str:
    """A clause that says how to get a few jobs into polls that now hold so many."""
    a_job = span.seconds / span.samples / max(jobs, MOST_USEFUL_JOBS)
    if (
        cure := (a_job and poll_every(source, BEST_JOBS * a_job, MOST_USEFUL_JOBS * a_job))
        or source.alternative
    ):
        return cure
    if source == Source() and BEST_JOBS * a_job >= CLOSEST_PAIR:  # the user's own sender
        return f"poll in pairs, {format_time(float(f'{BEST_JOBS * a_job:.0e}'))} apart"
    return "watch fewer jobs with one timer, such as those of one route or one process"
