"""Jobs that arrive together.

Were a batch spread evenly over its interval, its first jobs would take the idle workers too early, and all
would seem too long. The counts show batches: two arrivals share an interval more often than they lie in
neighbouring ones. The sampler then keeps each interval's arrivals within a part of it, chosen so that two of
them are as far apart, on average, as with that many batches.
"""

import math

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.imputation.history import ARRIVAL, NONE, Events, density_at, inlined

BATCHED, SURE = 0.6, 4.0
"""Arrivals come in batches if under this share of their pairs is chance's, by so many standard errors."""
TIGHTEST = 0.1
"""A batch's arrivals are taken to be at least this share of an interval apart. Closer ones could hardly
move."""
LARGEST_BATCH = 32
"""Most jobs of a larger batch wait, so their exact arrivals matter little. To move them takes quadratic
time."""


def tightness(arrivals: Ints, steps: Floats) -> float:
    """The arrivals of an interval of length s lie within this times s². Infinite without batches."""
    if arrivals @ arrivals > LARGEST_BATCH * arrivals.sum():
        return math.inf
    rates, usual = arrivals / steps, float(np.median(steps))
    together, apart = float(rates @ (rates - 1 / steps)), float(rates[1:] @ rates[:-1])
    if apart >= BATCHED * together or (together - apart) * usual <= SURE * math.sqrt(3 * apart + 1):
        return math.inf
    return max(apart / together, TIGHTEST) / usual


@inlined
def stays_close(events: Events, i: int, time: float, polls: Floats, tight: float) -> bool:
    """Whether this arrival may move there. One that is too far from the others may come closer."""
    interval, now = events[i]["interval"], events[i]["time"]
    earliest, latest, j = math.inf, -math.inf, i
    while events[j]["time"] > polls[interval]:
        j = events[j]["before"]
    while events[j]["time"] < polls[interval + 1]:
        if events[j]["type"] == ARRIVAL and j != i:
            earliest, latest = min(earliest, events[j]["time"]), max(latest, events[j]["time"])
        j = events[j]["after"]
    widest = max(tight * (polls[interval + 1] - polls[interval]) ** 2, latest - now, now - earliest)
    return bool(max(latest - time, time - earliest) <= widest)


@inlined
def shift_together(events: Events, i: int, step: float, polls: Floats, density: Floats, u: float) -> None:
    """Move this arrival and the later ones of its interval, unless one would pass another kind of event."""
    interval, ratio, j = events[i]["interval"], 1.0, i
    while events[j]["time"] < polls[interval + 1]:
        event = events[j]
        time, j = event["time"] + step, event["after"]
        beside = events[j if step > 0 else event["before"]]
        if event["type"] != ARRIVAL:
            continue
        passes = beside["type"] != ARRIVAL and (time - beside["time"]) * step >= 0
        if passes or not polls[interval] < time < polls[interval + 1]:
            return
        if event["end"] != NONE:
            end = events[event["end"]]["time"]
            ratio *= density_at(density, end - time) / density_at(density, end - event["time"])
    if u < ratio:
        while i != j:
            events[i]["time"] += step * (events[i]["type"] == ARRIVAL)
            i = events[i]["after"]
