"""The moves from one history to another that the polls would have read alike.

Metropolis's rule accepts or rejects four moves, each of which touches only a few jobs:

| move | does |
|---|---|
| shift | moves an event past a few others, and past a poll only if the poll cannot see it |
| trade | lets two jobs that start, or end, near each other exchange their ends |
| redraw | draws the part of a job that lies outside the polls |
| split, merge | without a counter, adds or removes an arrival and an end that lie side by side |
"""

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import EDGES
from mg1_agent.kinds.jobs.imputation.history import (
    ARRIVAL,
    COUNTS_ARRIVALS,
    COUNTS_ENDS,
    END,
    LAST,
    NONE,
    SEES_BOTH,
    SEES_BUSY,
    SEES_WAITING,
    UNUSED,
    Events,
    Seed,
    cell_of,
    density_at,
    inlined,
    link,
    pair,
    starts_job,
    step_of,
    uniform,
)

MOST_PASSED = 8
"""A shift past more events than this would cost more than it gains."""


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
def shift(events: Events, i: int, time: float, polls: Floats, density: Floats, shown: int, u: float) -> None:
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
        old, new = density_at(density, event["time"] - began), density_at(density, time - began)
    forward = time > event["time"]
    end, began, passed, j = event["end"], event["time"], 0, event["after"] if forward else event["before"]
    while (time > events[j]["time"]) == forward:
        other = events[j]
        if passed == MOST_PASSED or (other["interval"] != interval and _is_seen(type_, excess, shown)):
            return
        excess += step_of(other["type"]) * (1 if forward else -1)
        if starts_job(type_, excess) != (end != NONE):
            if end != NONE:
                old *= density_at(density, events[end]["time"] - began)
                new *= density_at(density, events[end]["time"] - other["time"])
            end, began = other["end"], other["time"]
        interval, passed, j = other["interval"], passed + 1, other["after"] if forward else other["before"]
    new_interval = _interval_at(polls, time, interval)
    if new_interval != interval and _is_seen(type_, excess, shown):
        return
    if end != NONE:
        old *= density_at(density, events[end]["time"] - began)
        new *= density_at(density, events[end]["time"] - time)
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
def trade(events: Events, end: int, other_end: int, density: Floats, u: float) -> None:
    start, other_start = events[end]["start"], events[other_end]["start"]
    a, b = events[start]["time"], events[end]["time"]
    c, d = events[other_start]["time"], events[other_end]["time"]
    if u * density_at(density, b - a) * density_at(density, d - c) < density_at(density, d - a) * density_at(
        density, b - c
    ):
        pair(events, start, other_end)
        pair(events, other_start, end)


@inlined
def longer_than(age: float, survival: Floats, u: float) -> float:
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
def split(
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
    old, new = 1.0, density_at(density, end_time - start_time)
    if cut != at:
        a, b = events[events[cut]["start"]]["time"], events[cut]["time"]
        old, new = (
            density_at(density, b - a),
            density_at(density, end_time - a) * density_at(density, b - start_time),
        )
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
def merge(
    events: Events, at: int, spare: Ints, density: Floats, shown: int, reach: int, width: float,
    rate: float, u: float,
) -> bool:  # fmt: skip
    """The reverse of `split`."""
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
    old, new = density_at(density, events[cut]["time"] - events[start]["time"]), 1.0
    if cut != end:
        old *= density_at(density, events[end]["time"] - events[first_start]["time"])
        new = density_at(density, events[cut]["time"] - events[first_start]["time"])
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
