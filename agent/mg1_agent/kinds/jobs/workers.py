"""How many jobs could be in service at each poll."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.samples import WORKERS

NEARBY_POLLS = 33
"""Jobs wait because the pool is full, not for a passing reason, only if none of these shows more busy."""
ARRIVALS_AT_TOP, POLLS_AT_TOP = 10, 16
"""So many arrivals find `busy` at its highest without raising it, by chance, once in e^10 stretches."""


def limit_at_polls(polls: Polls, given: float | None, before: float | None, stuck: int = 0) -> Floats | None:
    """The size of the pool, `math.inf` for no limit, or None if nothing shows it.

    `before` is what it was at the end of the last stretch or, for `present` alone, what a search has found.
    Workers that are held by `stuck` jobs do not count.
    """
    signal, size = polls.signal, len(polls.times)
    told = polls.fields.get(WORKERS) if given is None else np.full(size, given)
    if told is not None:
        busy = polls.fields.get("busy", np.zeros(1))
        if stuck and (busy + stuck <= told).all():  # otherwise they belong to workers that are gone
            told = np.maximum(told - stuck, 1)
        return np.maximum(told, busy)
    if signal.split:
        return _where_jobs_wait(polls.fields["busy"], polls.fields["waiting"], before or math.inf)
    if signal.gauge == "busy":
        return np.full(size, _where_busy_sticks(polls, before or math.inf))
    return np.full(size, before) if signal.gauge == "present" and before else None


def _where_jobs_wait(busy: Floats, waiting: Floats, before: float) -> Floats:
    """`busy` when the pool was last seen full, or the most that it has been since."""
    waits = (waiting > 0) & (busy > 0) & (busy == maximum_filter1d(busy, NEARBY_POLLS))
    full = waits & (np.r_[False, waits[:-1]] | np.r_[waits[1:], False])
    if math.isinf(before):
        if not full.any():
            return np.full(len(busy), before)
        before = busy[full][0]
    offset = np.cumsum(full) * (max(busy.max(), before) + 1)  # so that the maximum starts anew
    return np.asarray(np.maximum.accumulate(np.maximum(busy + offset, before)) - offset)


def _where_busy_sticks(polls: Polls, before: float) -> float:
    top = float(polls.gauge.max())
    at_top = polls.gauge == top
    arrivals = at_top.mean() * polls.ends[polls.usable].sum()
    if top and at_top.sum() >= POLLS_AT_TOP and (arrivals >= ARRIVALS_AT_TOP or at_top.all()):
        return top
    return before if top <= before else math.inf
