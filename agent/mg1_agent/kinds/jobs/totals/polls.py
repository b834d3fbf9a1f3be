"""From readings of running totals to polls: how many jobs ended since the last reading, in how much time.

A poll is a row of an array. One that cannot be believed is kept, with no jobs and no length, so that each
sample has its row. Whether it can be believed depends on the polls before it and on the one after it.
"""

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.jobs.polls import LEAP, LEAST_LEAP, MOST_LAG
from mg1_agent.samples import DURATION_SQUARES, DURATION_SUM, Samples
from mg1_agent.stream.windows import LONGEST_OUTAGE

TIME, SECONDS, JOBS, WORK, SQUARES, FLAW = range(6)
"""The columns of polls. `WORK` is the jobs' summed time. `SQUARES` is NaN where it is not sent."""
SOUND, LAGGED, RESET, LEAPT = range(4)
"""The values of `FLAW`. A lagged poll counts towards the mean, but its time may not be that of its jobs."""
NO_POLLS = np.empty((0, FLAW + 1))

LOOKBACK = 64
"""So many polls show what is usual."""
SURGE = 5
"""A leap is so many times as large as one in counts of jobs, since a batch may end within one poll."""
LEAST_LEAP_FROM_IDLE = 1e6
"""After idle polls nothing shows what is usual, so only this many jobs, or seconds a job, are a leap."""
WORK_LEAP, LONGEST_SURPRISE = 1e4, 3600.0
"""So many times the usual summed time is a wrong reading, unless the jobs took under an hour each."""


class Differences(msgspec.Struct):
    """Holds the last readings, as rows of time, count, sum and squares."""

    readings: Floats = msgspec.field(default_factory=lambda: np.empty((0, 4)))

    def take(self, samples: Samples) -> tuple[Floats, Floats]:
        """The polls that these samples have made final, and the newest one, which the next may discredit."""
        fields = samples.fields
        squares = fields.get(DURATION_SQUARES, np.full(len(samples.times), np.nan))
        new = np.column_stack([samples.times, fields["completed"], fields[DURATION_SUM], squares])
        first_open = max(len(self.readings) - 1, 0)
        readings = np.concatenate([self.readings, new])
        self.readings = readings[-LOOKBACK - 3 :].copy()
        polls = polls_of(readings)
        return polls[first_open:-1], polls[-1:].copy()


def polls_of(readings: Floats) -> Floats:
    steps = np.diff(readings, axis=0, prepend=readings[:1])
    seconds, jobs, work, _ = steps.T
    seconds[(seconds < 0) | (seconds > LONGEST_OUTAGE)] = 0
    falls = (work < 0) | (jobs < -MOST_LAG)

    # A wrong reading spoils the polls on both sides of it, and only one of the two falls.
    flaws = np.where(_with_neighbours(jobs < 0), LAGGED, SOUND)
    usual = np.column_stack([seconds, jobs, work, falls]).clip(0).T
    padded = np.concatenate([np.zeros((len(usual), LOOKBACK)), usual[:, :-1]], axis=1)
    longest, most_jobs, most_work, has_fallen = sliding_window_view(padded, LOOKBACK, axis=1).max(axis=2)
    longer = np.maximum(seconds / np.where(longest > 0, longest, np.inf), 1)
    leap = (LEAP * most_jobs * longer + LEAST_LEAP) * np.where(has_fallen, 1, SURGE)
    flaws[jobs > np.where(most_jobs + has_fallen > 0, leap, LEAST_LEAP_FROM_IDLE)] = LEAPT
    longest_job = np.where(most_work > 0, LONGEST_SURPRISE, LEAST_LEAP_FROM_IDLE)
    flaws[(work > WORK_LEAP * most_work * longer) & (work > longest_job * np.maximum(jobs, 1))] = LEAPT
    flaws[_with_neighbours(falls)] = RESET

    steps[flaws >= RESET] = 0
    return np.column_stack([readings[:, 0], steps, flaws])


def _with_neighbours(marks: Bools) -> Bools:
    return np.convolve(marks, np.ones(3))[1:-1] > 0
