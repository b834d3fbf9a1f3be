"""A history that agrees with the counts, for the sampler to start from."""

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.imputation.history import (
    ARRIVAL,
    BOUND,
    EARLY_START,
    END,
    FIRST,
    JOINING,
    LAST,
    LATE_END,
    NONE,
    RETIREMENT,
    UNUSED,
    Events,
    Seed,
    cell_of,
    compiled,
    inlined,
    link,
    pair,
    starts_job,
    step_of,
    uniform,
)


@inlined
def _next_type(left: Ints, busy: int, workers: int, u: float) -> int:
    """One of the events that are left in an interval, at random among those that can happen now."""
    can_end = busy > 0
    can_retire = can_end and (workers > 1 or left[END] == 0 or left[JOINING] > 0)
    ends, retirements = left[END] * can_end, left[RETIREMENT] * can_retire
    pick = u * (left[ARRIVAL] + ends + retirements + left[JOINING]) - left[ARRIVAL]
    return (
        ARRIVAL if pick < 0 else END if pick < ends else RETIREMENT if pick < ends + retirements else JOINING
    )


@inlined
def _next_to_end(events: Events, serving: Ints, time: float, hazard: Floats, u: float) -> int:
    """The place of one of the jobs in service, chosen by the hazard at its age."""
    total = 0.0
    for start in serving:
        total += hazard[cell_of(time - events[start]["time"])]
    total *= u
    for k in range(len(serving) - 1):
        total -= hazard[cell_of(time - events[serving[k]]["time"])]
        if total < 0:
            return k
    return len(serving) - 1


@compiled
def fill(
    events: Events, polls: Floats, present: Ints, workers: Ints, numbers: Ints, hazard: Floats, seed: Seed
) -> None:
    """`present` and `workers` are as each interval begins; `numbers` is [interval, type of event]."""
    for i in range(len(events)):
        events[i]["type"] = UNUSED
        events[i]["start"] = events[i]["end"] = events[i]["after"] = NONE
    serving = np.empty(len(events), np.int64)
    busy = min(present[0], workers[0])
    for k in range(busy):
        serving[k] = i = LAST + 1 + k
        events[i]["type"], events[i]["time"] = EARLY_START, -uniform(seed)
    i, last, excess = LAST + 1 + busy, FIRST, 0
    for interval in range(len(numbers)):
        left, time, pool = numbers[interval], polls[interval], workers[interval]
        excess = present[interval] - pool
        for remaining in range(left[ARRIVAL] + left[END] + left[RETIREMENT] + left[JOINING], 0, -1):
            # The least of so many uniform times, kept clear of both neighbours.
            share = min(max(1 - uniform(seed) ** (1 / remaining), 1e-3 / remaining), 0.99)
            time += (polls[interval + 1] - time) * share
            type_ = _next_type(left, busy, pool, uniform(seed))
            left[type_] -= 1
            event = events[i]
            event["type"], event["time"], event["interval"], event["excess"] = type_, time, interval, excess
            if END <= type_ <= RETIREMENT:
                k = _next_to_end(events, serving[:busy], time, hazard, uniform(seed))
                pair(events, serving[k], i)
                serving[k], busy = serving[busy - 1], busy - 1
            if starts_job(type_, excess):
                serving[busy], busy = i, busy + 1
            excess += step_of(type_)
            pool += int(type_ == JOINING) - int(type_ == RETIREMENT)
            link(events, last, i)
            last, i = i, i + 1
    link(events, last, LAST)
    events[FIRST]["type"] = events[LAST]["type"] = BOUND
    events[LAST]["time"], events[LAST]["excess"], last = polls[-1], excess, LAST
    for k in range(busy):
        events[i + k]["type"], events[i + k]["time"] = LATE_END, polls[-1] + uniform(seed)
        pair(events, serving[k], i + k)
        link(events, last, i + k)
        last = i + k
