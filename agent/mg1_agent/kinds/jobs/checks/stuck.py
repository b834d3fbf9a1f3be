"""Jobs that never end, such as those of a dead consumer, and pools in which no job ends at all.

When jobs come at random, a pool is now and then idle, and `busy` thins out gradually towards its lowest
values. Stuck jobs put a hard floor under it: `busy` comes down to their number again and again, and never
passes it.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from mg1_agent.kinds.jobs.polls import Polls

LEAST_STRETCHES, LEAST_AT_FIRST, MOST_STRETCHES = 8, 3, 24
"""A floor must hold for so many stretches, or else since the first, to outlast jobs that are merely long."""
EXPECTED_BELOW = 8.0
"""A floor is hard if `busy` should have passed it so many times. Chance allows that once in 3,000."""
RANDOM, GROUP_JOBS = 0.5, 4
"""Arrivals count as random with this share of Poisson's variance, in groups of so many jobs. Regular arrivals
can keep a pool from ever being idle."""
LULL_MEANS, LULLS = 15, 2
"""A busy pool comes down to its floor only in a lull, when no job comes or ends for so many mean service
times. The floor is hard if it is the same in so many lulls, since one lull may hold a merely long job."""
HUNG_MEANS, HUNG_RECORDS, SURELY_HUNG_MEANS = 50, 3, 500
"""A pool has hung if no job has ended for so many mean service times, and for so many times the longest such
wait of late, which allows for heavy tails and for counters that are refreshed seldom."""
FORGETTING = 0.99
"""The longest wait for an end shrinks by this factor with each stretch."""


class Floor(NamedTuple):
    """The lowest number of jobs in service that a stretch shows."""

    level: int
    expected_below: float
    """How often the gauge would have gone lower, had those jobs been ordinary ones."""
    has_lull: bool = False


def floor_of(polls: Polls) -> Floor:
    gauge = polls.fields.get("busy", polls.fields.get("present"))
    if gauge is None or not polls.counted.any() or not (level := int(gauge[polls.lead :].min())):
        return Floor(0, 0.0)
    gauge, lowest = gauge[polls.lead :], polls.gauge[polls.lead :] == level  # so no job waits
    visits = np.count_nonzero(lowest[1:] & ~lowest[:-1])
    thinning = min(level / gauge.mean(), lowest.sum() / max(np.count_nonzero(gauge == level + 1), 1))
    moves = np.flatnonzero(np.r_[True, ~lowest[1:] | (polls.ends[polls.lead :] != 0), True])
    # By Little's law, a mean job lasts so many polls.
    mean = (gauge - level).sum() / max(polls.ends[polls.lead :].clip(0).sum(), 1)
    has_lull = bool(np.diff(moves).max() > LULL_MEANS * max(mean, 1))
    return Floor(level, float(visits * thinning) if _come_at_random(polls) else 0.0, has_lull)


def _shows_in_lulls(floors: Sequence[Floor], level: int) -> bool:
    """Stretches that follow each other may share one lull, so they count once."""
    lulls = [False, *(floor.has_lull and floor.level == level for floor in floors)]
    return sum(now and not before for before, now in pairwise(lulls)) >= LULLS


def _come_at_random(polls: Polls) -> bool:
    arrivals = polls.arrivals[polls.counted].clip(0)
    length = int(np.ceil(GROUP_JOBS * len(arrivals) / max(arrivals.sum(), 1)))
    groups = arrivals[: len(arrivals) // length * length].reshape(-1, length).sum(axis=1)
    return len(groups) > 1 and bool(np.square(np.diff(groups)).mean() / 2 > RANDOM * groups.mean())


def suspected_for(floors: Sequence[Floor], stuck: int) -> int:
    """For how many of the last stretches a floor above `stuck` has held, and shown often or in lulls."""
    for count in range(len(floors), 0, -1):
        levels = [floor.level for floor in floors[-count:]]
        level = min(levels)
        if level > stuck and (2 * levels.count(level) >= count or _shows_in_lulls(floors[-count:], level)):
            return count
    return 0


def stuck_jobs(floors: Sequence[Floor], before: int) -> int:
    """Their number in the last stretch. They stay stuck, however busy the pool, until the floor gives way."""
    stuck = min(before, floors[-1].level)
    if (count := suspected_for(floors, stuck)) < max(min(LEAST_STRETCHES, len(floors)), LEAST_AT_FIRST):
        return stuck
    level = min(floor.level for floor in floors[-count:])
    expected = sum(floor.expected_below for floor in floors[-count:] if floor.level == level)
    return level if expected >= EXPECTED_BELOW or _shows_in_lulls(floors[-count:], level) else stuck


class Standstill(msgspec.Struct, frozen=True):
    """For how long jobs have been present without one ending: now, and at the longest of late."""

    seconds: float = 0.0
    longest: float = 0.0

    def after(self, polls: Polls) -> "Standstill":
        hidden = polls.signal.gauge == "busy" and not polls.signal.counter  # a full pool shows no ends
        moving = ((polls.ends > 0) | (polls.gauge[:-1] <= 0) | ~polls.usable | hidden)[polls.lead :]
        clock = self.seconds + np.cumsum(np.r_[0.0, (polls.steps * polls.usable)[polls.lead :]])
        moves = np.r_[0.0, clock[1:][moving]]
        longest = float(np.diff(moves).max(initial=FORGETTING * self.longest))
        return Standstill(float(clock[-1] - moves[-1]), longest)

    def is_hung(self, mean: float, interval: float) -> bool:
        usual = min(HUNG_RECORDS * self.longest, SURELY_HUNG_MEANS * max(mean, interval))
        return self.seconds > max(HUNG_MEANS * mean, usual)
