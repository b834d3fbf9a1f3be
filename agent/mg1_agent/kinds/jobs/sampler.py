"""Markov chain Monte Carlo over the histories that agree with the polls. This is the compiled inner loop.

A history is a linked list of events in order of time. `excess`, the jobs present less the workers, decides
which events start a job: an arrival does if it is negative, and an end, or a worker who joins, if it is
positive. Each job links the event that starts it with the one that ends it. Jobs in service at the first
poll start at events before the list, and those in service at the last end at events after it.

A history's weight is the product of the density at each job's duration. Arrivals are uniform a priori.
Where they are counted that holds within each interval only, which is true of nearly any traffic.
Otherwise it is a Poisson process, whose rate is integrated out.

Metropolis's rule accepts or rejects four moves, each of which touches at most three jobs:

| move | does |
|---|---|
| shift | moves an event past a few others, and past a poll only if the poll cannot see it |
| trade | lets two jobs that start, or end, near each other exchange their ends |
| redraw | draws the part of a job that lies outside the polls |
| split, merge | without a counter, adds or removes an arrival and an end that lie side by side |

Times are in units of the scale, from 0 at the first poll.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import BASIS, CELLS, CELLS_AN_OCTAVE, DEGREE, EDGES, LOWEST_OCTAVE, SPLINES

ARRIVAL, END, RETIREMENT, JOINING, BOUND, EARLY_START, LATE_END, UNUSED = range(8)
"""At a retirement a job ends and its worker leaves. The list's first and last poll are its two bounds."""
FIRST, LAST, NONE = 0, 1, -1
"""The bounds' places in the array of events."""

EVENT = np.dtype(
    [("time", "f8")]
    + [(name, "i4") for name in ("type", "excess", "interval", "before", "after", "start", "end")],
    align=True,
)
"""`excess` is as the event finds it. `start` began the job that it ends; `end` ends the job that it begins."""
Events = NDArray[Any]
Seed = NDArray[np.uint64]

SEES_WAITING, SEES_BUSY, COUNTS_ARRIVALS, COUNTS_ENDS = 1, 2, 4, 8
"""What the polls show, as bits."""
SEES_BOTH = SEES_WAITING | SEES_BUSY
MOST_PASSED = 8
"""A shift past more events than this would cost more than it gains."""

_MANTISSA_BITS = 12
_CELL_IN_OCTAVE = (CELLS_AN_OCTAVE * np.log2(1 + (np.arange(4096) + 0.5) / 4096)).astype(np.uint8)
_FIRST_SPLINE = np.minimum((BASIS > 0).argmax(axis=1), BASIS.shape[1] - DEGREE - 1)

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Kept in numba's cache, if there is a place for one."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


@inlined
def uniform(seed: Seed) -> float:
    """Knuth's 64-bit congruential generator. numba's own would take a third of the time of a sweep."""
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(seed[0] >> np.uint64(11)) + 0.5) * 2.0**-53


@inlined
def cell_of(duration: float) -> int:
    """From the bits of the float, which is several times as fast as a logarithm."""
    bits = int(np.float64(duration).view(np.int64)) >> (52 - _MANTISSA_BITS)
    octave = (bits >> _MANTISSA_BITS) - 1023 - LOWEST_OCTAVE
    cell: int = octave * CELLS_AN_OCTAVE + int(_CELL_IN_OCTAVE[bits & (2**_MANTISSA_BITS - 1)])
    return min(max(cell, 0), CELLS - 1)


@inlined
def _at(density: Floats, duration: float) -> float:
    return density[cell_of(duration)] if duration > 0 else 0.0


@inlined
def step_of(type_: int) -> int:
    """What an event adds to the excess."""
    return int(type_ == ARRIVAL) - int((type_ == END) | (type_ == JOINING))


@inlined
def starts_job(type_: int, excess: int) -> bool:
    return step_of(type_) * excess < 0


@inlined
def _is_seen(type_: int, excess: int, shown: int) -> bool:
    """Whether a poll's figures depend on which side of it this event lies."""
    gauge = SEES_WAITING if min(excess, excess + step_of(type_)) >= 0 else SEES_BUSY
    return shown & (gauge | (COUNTS_ARRIVALS if type_ == ARRIVAL else COUNTS_ENDS)) != 0


@inlined
def _interval_at(polls: Floats, time: float, near: int) -> int:
    while time > polls[near + 1]:
        near += 1
    while time <= polls[near]:
        near -= 1
    return near


@inlined
def pair(events: Events, start: int, end: int) -> None:
    events[start]["end"], events[end]["start"] = end, start


@inlined
def link(events: Events, before: int, after: int) -> None:
    events[before]["after"], events[after]["before"] = after, before


@inlined
def _shift(events: Events, i: int, time: float, polls: Floats, density: Floats, shown: int, u: float) -> None:
    """As the event passes another, the two may hand over the start of a job."""
    event = events[i]
    type_, excess, interval = event["type"], event["excess"], event["interval"]
    if not 0 < time < polls[-1]:
        return
    if shown & SEES_BOTH == SEES_BOTH and not polls[interval] < time <= polls[interval + 1]:
        return  # the commonest refusal, made early
    old, new = 1.0, 1.0
    if event["start"] != NONE:
        began = events[event["start"]]["time"]
        old, new = _at(density, event["time"] - began), _at(density, time - began)
    forward = time > event["time"]
    end, began, passed, j = event["end"], event["time"], 0, event["after"] if forward else event["before"]
    while (time > events[j]["time"]) == forward:
        other = events[j]
        if passed == MOST_PASSED or (other["interval"] != interval and _is_seen(type_, excess, shown)):
            return
        excess += step_of(other["type"]) * (1 if forward else -1)
        if starts_job(type_, excess) != (end != NONE):
            if end != NONE:
                old *= _at(density, events[end]["time"] - began)
                new *= _at(density, events[end]["time"] - other["time"])
            end, began = other["end"], other["time"]
        interval, passed, j = other["interval"], passed + 1, other["after"] if forward else other["before"]
    new_interval = _interval_at(polls, time, interval)
    if new_interval != interval and _is_seen(type_, excess, shown):
        return
    if end != NONE:
        old *= _at(density, events[end]["time"] - began)
        new *= _at(density, events[end]["time"] - time)
    if u * old >= new:
        return
    event["time"], event["interval"] = time, new_interval
    for _ in range(passed):
        _pass(events, i if forward else event["before"])


@inlined
def _pass(events: Events, i: int) -> None:
    """Exchange the places in the list of an event and the next."""
    first = events[i]
    j = first["after"]
    second = events[j]
    second["excess"] = first["excess"]
    first["excess"] += step_of(second["type"])
    link(events, first["before"], j)
    link(events, i, second["after"])
    link(events, j, i)
    if starts_job(first["type"], first["excess"]) != (first["end"] != NONE):
        giver, taker = (j, i) if first["end"] == NONE else (i, j)
        pair(events, taker, events[giver]["end"])
        events[giver]["end"] = NONE


@inlined
def _trade(events: Events, end: int, other_end: int, density: Floats, u: float) -> None:
    start, other_start = events[end]["start"], events[other_end]["start"]
    a, b = events[start]["time"], events[end]["time"]
    c, d = events[other_start]["time"], events[other_end]["time"]
    if u * _at(density, b - a) * _at(density, d - c) < _at(density, d - a) * _at(density, b - c):
        pair(events, start, other_end)
        pair(events, other_start, end)


@inlined
def _longer_than(age: float, survival: Floats, u: float) -> float:
    """A duration, given that it is above `age`. `survival` is at the edges of the cells."""
    if age >= EDGES[-1]:
        return age * (1 + u)
    cell = cell_of(age)
    above = max(EDGES[cell + 1] - age, 0.0) / (EDGES[cell + 1] - EDGES[cell])
    level = u * (survival[cell + 1] + above * (survival[cell] - survival[cell + 1]))
    while survival[cell + 1] > level:
        cell += 1
    within = (survival[cell] - level) / (survival[cell] - survival[cell + 1])
    return float(max(EDGES[cell] + within * (EDGES[cell + 1] - EDGES[cell]), age * (1 + 1e-9)))


@inlined
def _split(
    events: Events, at: int, spare: Ints, polls: Floats, density: Floats, shown: int, reach: int,
    width: float, rate: float, seed: Seed,
) -> bool:  # fmt: skip
    """Add an arrival and an end after the event `at`. The end is the new job's own, or cuts another short."""
    after, began = events[at]["after"], events[at]["time"]
    gap = events[after]["time"] - began
    early = began + gap * uniform(seed)
    late = early + width * uniform(seed)
    if not began < early < late < events[after]["time"]:
        return False
    type_ = ARRIVAL if uniform(seed) < 0.5 else END
    excess = events[after]["excess"]
    interval = _interval_at(polls, early, events[at]["interval"])
    if late > polls[interval + 1] and _is_seen(type_, excess, shown):
        return False
    start_time = early if starts_job(type_, excess) else late
    end_time = late if type_ == ARRIVAL else early
    cut, ends_on = at, int(uniform(seed) * (reach + 1))
    while ends_on and cut != NONE:
        cut = events[cut]["after"]
        ends_on -= cut != NONE and events[cut]["start"] != NONE
    if cut == NONE:
        return False
    old, new = 1.0, _at(density, end_time - start_time)
    if cut != at:
        a, b = events[events[cut]["start"]]["time"], events[cut]["time"]
        old, new = _at(density, b - a), _at(density, end_time - a) * _at(density, b - start_time)
    if uniform(seed) * old >= new * rate * gap * width * 2 * (reach + 1):
        return False
    for top in (len(spare) - 1, len(spare) - 2):  # at random, since events take their turns by place
        k = int(uniform(seed) * (top + 1))
        spare[k], spare[top] = spare[top], spare[k]
    i, j = spare[-1], spare[-2]
    events[i]["type"], events[j]["type"] = type_, ARRIVAL + END - type_
    events[i]["time"], events[j]["time"] = early, late
    events[i]["excess"], events[j]["excess"] = excess, excess + step_of(type_)
    events[i]["interval"], events[j]["interval"] = interval, _interval_at(polls, late, interval)
    events[i]["start"] = events[j]["start"] = events[i]["end"] = events[j]["end"] = NONE
    link(events, at, i)
    link(events, i, j)
    link(events, j, after)
    start, end = i if start_time == early else j, i if end_time == early else j
    if cut != at:
        pair(events, events[cut]["start"], end)
    pair(events, start, end if cut == at else cut)
    return True


@inlined
def _merge(
    events: Events, at: int, spare: Ints, density: Floats, shown: int, reach: int, width: float,
    rate: float, u: float,
) -> bool:  # fmt: skip
    """The reverse of `_split`."""
    i = events[at]["after"]
    j = events[i]["after"]
    if i == LAST or step_of(events[i]["type"]) * step_of(events[j]["type"]) != -1:
        return False
    early, late = events[i], events[j]
    if late["time"] - early["time"] >= width or (
        late["interval"] != early["interval"] and _is_seen(early["type"], early["excess"], shown)
    ):
        return False
    start, end = i if early["end"] != NONE else j, i if early["start"] != NONE else j
    cut, first_start, after = events[start]["end"], events[end]["start"], late["after"]
    old, new = _at(density, events[cut]["time"] - events[start]["time"]), 1.0
    if cut != end:
        old *= _at(density, events[end]["time"] - events[first_start]["time"])
        new = _at(density, events[cut]["time"] - events[first_start]["time"])
    gap = events[after]["time"] - events[at]["time"]
    if u * old * rate * gap * width * 2 * (reach + 1) >= new:
        return False
    if cut != end:
        walker, ends_on = j, 0
        while walker != cut and ends_on <= reach:
            walker = events[walker]["after"]
            ends_on += events[walker]["start"] != NONE
        if ends_on > reach:
            return False
        pair(events, first_start, cut)
    link(events, at, after)
    early["type"] = late["type"] = UNUSED
    spare[0], spare[1] = i, j
    return True


@inlined
def _sweep(
    events: Events, polls: Floats, density: Floats, survival: Floats, shown: int, reach: int,
    steps: Floats, sweeps: int, seed: Seed,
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
                _shift(events, i, time, polls, density, shown, uniform(seed))
            elif event["type"] == EARLY_START:
                end = events[event["end"]]["time"]
                event["time"] = end - _longer_than(end, survival, uniform(seed))
            elif event["type"] == LATE_END:
                start = events[event["start"]]["time"]
                event["time"] = start + _longer_than(span - start, survival, uniform(seed))
            if shown < COUNTS_ARRIVALS and (event["type"] < BOUND or i == FIRST):
                if uniform(seed) < 0.5:
                    rate = max(arrivals - 1, 1) / span
                    if _merge(
                        events, i, spare[spares:], density, shown, reach, steps[0], rate, uniform(seed)
                    ):
                        spares, arrivals = spares + 2, arrivals - 1
                elif spares >= 2:
                    rate = max(arrivals, 1) / span
                    if _split(events, i, spare[:spares], polls, density, shown, reach, steps[0], rate, seed):
                        spares, arrivals = spares - 2, arrivals + 1
        if reach <= 1:
            continue
        started, jobs, i = early, 0, FIRST
        while i != NONE:
            starts[started], ends[jobs] = i, i
            started += events[i]["end"] != NONE
            jobs += events[i]["start"] != NONE
            i = events[i]["after"]
        for k in range(jobs):
            other = k + 1 + int(uniform(seed) ** 2 * reach)
            if other < jobs:
                _trade(events, ends[k], ends[other], density, uniform(seed))
                _trade(events, events[starts[k]]["end"], events[starts[other]]["end"], density, uniform(seed))


JOBS, ARRIVALS, WORK, CROWDING, CROWDING_WORK = range(5)
"""The columns of a tally, after the splines. Crowding is the excess as a job starts, within `CROWDING_RANGE`."""
EXTRA_COLUMNS = 5
CROWDING_RANGE = 2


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
    burn_in: int, sweeps_a_draw: int, seed: Seed, place: Floats, crowded: int, histogram: Floats,
    blocks: Floats, arrivals: Floats,
) -> None:  # fmt: skip
    """Tally one draw into each of `blocks`, and count the last one's arrivals in each interval.

    `place` gives each interval's place among the blocks, or a negative number if its jobs do not count.
    """
    for k in range(len(blocks)):
        sweeps = sweeps_a_draw + burn_in * (k == 0)
        _sweep(events, polls, density, survival, shown, reach, steps, sweeps, seed)
        _tally(events, place, crowded, histogram, blocks[k])
    for i in range(len(events)):
        if events[i]["type"] == ARRIVAL:
            arrivals[events[i]["interval"]] += 1
