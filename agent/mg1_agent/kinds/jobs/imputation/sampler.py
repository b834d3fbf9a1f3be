"""Markov chain Monte Carlo over the histories that agree with the polls. This is the compiled inner loop.

A history's weight is the product of the density at each job's duration. Arrivals are uniform a priori.
Where they are counted that holds within each interval only, and `batches` allows for the exception.
Otherwise it is a Poisson process, whose rate is integrated out.
"""

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import BASIS, DEGREE, SPLINES
from mg1_agent.kinds.jobs.imputation.batches import shift_together, stays_close
from mg1_agent.kinds.jobs.imputation.history import (
    ARRIVAL,
    BOUND,
    COUNTS_ARRIVALS,
    EARLY_START,
    FIRST,
    LAST,
    LATE_END,
    NONE,
    UNUSED,
    Events,
    Seed,
    cell_of,
    compiled,
    inlined,
    step_of,
    uniform,
)
from mg1_agent.kinds.jobs.imputation.moves import longer_than, merge, shift, split, trade

JOBS, ARRIVALS, WORK, CROWDING, CROWDING_WORK = range(5)
"""The columns of a tally, after the splines. Crowding is the excess as a job starts."""
EXTRA_COLUMNS = 5
CROWDING_RANGE = 2
"""Only the last few workers show whether they are there."""
_FIRST_SPLINE = np.minimum((BASIS > 0).argmax(axis=1), BASIS.shape[1] - DEGREE - 1)


@inlined
def _trade_in_service(events: Events, early: Ints, serving: Ints, density: Floats, seed: Seed) -> None:
    """Offer each end to a job that is then in service, at random, however far its own start and end lie.

    Only this move turns two jobs that barely overlap into one long and one short job, in one step.
    `serving` is scratch space for the ends of the jobs in service.
    """
    busy, i = len(early), FIRST
    for k in range(busy):
        serving[k] = events[early[k]]["end"]
    while i != LAST:
        if events[i]["start"] != NONE:
            k, busy = 0, busy - 1
            while k < busy and serving[k] != i:
                k += 1
            serving[k] = serving[busy]
            if busy:
                trade(events, i, serving[int(uniform(seed) * busy)], density, uniform(seed))
        if events[i]["end"] != NONE:
            serving[busy], busy = events[i]["end"], busy + 1
        i = events[i]["after"]


@inlined
def _sweep(
    events: Events, polls: Floats, density: Floats, survival: Floats, shown: int, reach: int,
    steps: Floats, tight: float, sweeps: int, seed: Seed,
) -> None:  # fmt: skip
    """Try each move at each event, `sweeps` times.

    A trade reaches over `reach` jobs. A shift goes at most one of `steps`; the first is a split's width too.
    """
    starts, ends, spare = np.empty((3, len(events)), np.int64)
    spares = arrivals = early = 0
    for i in range(len(events)):
        arrivals += events[i]["type"] == ARRIVAL
        if events[i]["type"] == UNUSED:
            spare[spares], spares = i, spares + 1
        elif events[i]["type"] == EARLY_START:
            starts[early], early = i, early + 1
    span = polls[-1]
    for _ in range(sweeps):
        for i in range(len(events)):
            event = events[i]
            if event["type"] < BOUND:
                time = event["time"] + (2 * uniform(seed) - 1) * steps[int(uniform(seed) * len(steps))]
                if tight == np.inf or event["type"] != ARRIVAL or stays_close(events, i, time, polls, tight):
                    shift(events, i, time, polls, density, shown, uniform(seed))
            elif event["type"] == EARLY_START:
                end = events[event["end"]]["time"]
                event["time"] = end - longer_than(end, survival, uniform(seed))
            elif event["type"] == LATE_END:
                start = events[event["start"]]["time"]
                event["time"] = start + longer_than(span - start, survival, uniform(seed))
            if shown < COUNTS_ARRIVALS and (event["type"] < BOUND or i == FIRST):
                if uniform(seed) < 0.5:
                    rate = max(arrivals - 1, 1) / span
                    if merge(events, i, spare[spares:], density, shown, reach, steps[0], rate, uniform(seed)):
                        spares, arrivals = spares + 2, arrivals - 1
                elif spares >= 2:
                    rate = max(arrivals, 1) / span
                    if split(events, i, spare[:spares], polls, density, shown, reach, steps[0], rate, seed):
                        spares, arrivals = spares - 2, arrivals + 1
        i, moved = FIRST, NONE
        while tight < np.inf and i != LAST:
            if events[i]["type"] == ARRIVAL and events[i]["interval"] != moved:
                moved, step = events[i]["interval"], (2 * uniform(seed) - 1) * steps[0] / 2
                shift_together(events, i, step, polls, density, uniform(seed))
            i = events[i]["after"]
        if reach <= 1:
            continue
        _trade_in_service(events, starts[:early], ends, density, seed)
        started, jobs, i = early, 0, FIRST
        while i != NONE:
            starts[started], ends[jobs] = i, i
            started += events[i]["end"] != NONE
            jobs += events[i]["start"] != NONE
            i = events[i]["after"]
        for k in range(jobs):
            other = k + 1 + int(uniform(seed) ** 2 * reach)
            if other < jobs:
                trade(events, ends[k], ends[other], density, uniform(seed))
                trade(events, events[starts[k]]["end"], events[starts[other]]["end"], density, uniform(seed))


@inlined
def _tally(events: Events, place: Floats, crowded: int, histogram: Floats, blocks: Floats) -> None:
    """Add each job to the histogram, and to the two blocks between which it starts, by nearness."""
    for i in range(len(events)):
        event = events[i]
        if event["type"] >= BOUND or place[event["interval"]] < 0:
            continue
        duration = events[event["end"]]["time"] - event["time"]
        cell, block = cell_of(duration), int(place[event["interval"]])
        crowding = min(max(event["excess"] + step_of(event["type"]) - crowded, -CROWDING_RANGE), 1)
        for b in range(block, block + 2):
            weight = 1 - abs(place[event["interval"]] - b)
            blocks[b, SPLINES + ARRIVALS] += weight * (event["type"] == ARRIVAL)
            if event["end"] != NONE:
                histogram[cell] += weight
                for k in range(_FIRST_SPLINE[cell], _FIRST_SPLINE[cell] + DEGREE + 1):
                    blocks[b, k] += weight * BASIS[cell, k]
                blocks[b, SPLINES + JOBS] += weight
                blocks[b, SPLINES + WORK] += weight * duration
                blocks[b, SPLINES + CROWDING] += weight * crowding
                blocks[b, SPLINES + CROWDING_WORK] += weight * crowding * duration


@compiled
def draw(
    events: Events, polls: Floats, density: Floats, survival: Floats, shown: int, reach: int, steps: Floats,
    tight: float, burn_in: int, sweeps_a_draw: int, seed: Seed, place: Floats, crowded: int,
    histogram: Floats, blocks: Floats, arrivals: Floats,
) -> None:  # fmt: skip
    """Tally one draw into each of `blocks`, and count the last one's arrivals in each interval.

    `place` gives each interval's place among the blocks, or a negative number if its jobs do not count.
    """
    for k in range(len(blocks)):
        sweeps = sweeps_a_draw + burn_in * (k == 0)
        _sweep(events, polls, density, survival, shown, reach, steps, tight, sweeps, seed)
        _tally(events, place, crowded, histogram, blocks[k])
    for i in range(len(events)):
        if events[i]["type"] == ARRIVAL:
            arrivals[events[i]["interval"]] += 1
