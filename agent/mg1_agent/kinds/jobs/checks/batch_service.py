"""One worker that serves jobs in batches, as an inference server does.

All the jobs in service then end together. Each job takes as long as its batch, so the sampler is shown a
single worker whose jobs are the batches.
"""

import numpy as np

from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.signals import Signal

LEAST_BATCHES = 8
"""A stretch must show so many ends of several jobs in service."""
MOST_PARTIAL, LEAST_WHOLE = 0.05, 0.6
"""The shares of those at which fewer jobs end than were in service, and at which exactly as many do. More end
where a short batch falls between two polls, or where a counter is refreshed on a timer."""
MOST_ENDING = 0.6
"""If jobs end in a larger share of the busy intervals, the polls are too slow to show that they end
together."""


def as_batches(polls: Polls) -> Polls | None:
    """The polls with a batch in place of each job, or None if the jobs are not served in batches."""
    if "busy" not in polls.fields or not (polls.signal.split or polls.signal.counter == "completed"):
        return None
    busy, ends = polls.fields["busy"], polls.ends
    several = polls.usable & (busy[:-1] > 1)
    beyond = (ends - busy[:-1])[several & (ends > 0)]
    if not (
        polls.signal.counter and LEAST_BATCHES <= len(beyond) <= MOST_ENDING * several.sum()
        and np.mean(beyond < 0) <= MOST_PARTIAL and np.mean(beyond == 0) >= LEAST_WHOLE
    ):  # fmt: skip
        return None
    ended = np.where(busy[:-1] > 0, 1.0 * (ends > 0) + (ends > busy[:-1]), ends > 0)
    fields = {"busy": np.minimum(busy, 1), "completed": ended}
    return Polls(Signal("busy", "completed"), polls.times, polls.lead, fields)
