"""The figures that need no shape, from Little's law: ratios of totals, with batch means' intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.report import Bounded
from mg1_agent.settings import LARGEST

SECONDS, BUSY_TIME, WAITING_TIME, WORKER_TIME, ARRIVALS, ENDS = range(6)
"""The columns of totals. A row is a batch of polls."""
BATCHES_A_STRETCH = 4
MOST_BATCHES = 32
"""More would be too short to be independent, and would add little to the degrees of freedom."""
TIME_WEIGHT = 0.25
"""Batches are cut mostly by their jobs, or after an idle night all jobs would fall into one."""
GAUGE_NOISE = 6.0
"""The variance of a gauge counts jobs about as well as a seventh as many counted jobs would."""
LEAST_NOT_FULL = 0.1
"""A pool counts as not full in at least this share of the polls. Fewer say too little of the jobs that come
at other times."""
Z95 = 1.96


class Ratio(NamedTuple):
    value: float
    error: float
    """The standard error of its logarithm, widened so that normal bounds are Student's."""

    def bounded(self) -> Bounded:
        factor = math.exp(min(Z95 * self.error, 50))
        return Bounded(self.value, self.value / factor, self.value * factor)


class RoughMean(NamedTuple):
    work: float
    jobs: float
    noise: float
    """What polling adds to a job's squared coefficient of variation."""


def totals_of(polls: Polls, limit: Floats) -> Floats:
    """Where the jobs in service are hidden, the pool counts as full. A hidden line is NaN."""
    gauge, fields, limit = polls.gauge, polls.fields, np.minimum(limit, LARGEST)
    busy = fields.get("busy", limit if polls.signal.gauge == "waiting" else np.minimum(gauge, limit))
    waiting = fields.get("waiting", gauge - busy)
    if polls.signal.gauge == "busy":
        waiting = waiting + np.nan
    areas = (polls.area(level) for level in (busy, waiting, limit))
    rows = np.stack([polls.steps, *areas, polls.arrivals, polls.ends], axis=1)[polls.counted]
    return in_batches(rows, BATCHES_A_STRETCH, ENDS)


def rough_mean(polls: Polls, limit: Floats, totals: Floats) -> RoughMean | None:
    """Enough to set the scale. With `waiting` as the gauge, it rests on the intervals that begin full."""
    work, jobs = totals[:, [BUSY_TIME, ENDS]].sum(axis=0).tolist()
    if polls.signal.gauge == "waiting":
        full = polls.counted & (polls.gauge[:-1] > 0)
        work, jobs = float(polls.area(limit)[full].sum()), float(polls.ends[full].sum())
    elif polls.signal.gauge == "busy" and not polls.signal.counter:  # jobs that find the pool full are unseen
        jobs /= max(float(np.mean(polls.gauge < limit)), LEAST_NOT_FULL)
    if not (0 < work < math.inf and jobs > 0):
        return None
    unseen = polls.interval * jobs / work
    return RoughMean(
        work, jobs, unseen * max(unseen, 1) / 4 + (0 if polls.signal.shows_mean else GAUGE_NOISE)
    )


def in_batches(rows: Floats, batches: int, jobs_column: int | None = None) -> Floats:
    """Rows added up into at most so many batches, of about equal time or, given their column, equal jobs."""
    if not len(rows):
        return rows
    weights = rows[:, SECONDS] / rows[:, SECONDS].sum()
    if jobs_column is not None and (jobs := rows[:, jobs_column].clip(0)).any():
        weights = TIME_WEIGHT * weights + (1 - TIME_WEIGHT) * jobs / jobs.sum()
    batch = np.minimum((np.cumsum(weights) - weights / 2) * batches, batches - 1).astype(np.int64)
    return np.add.reduceat(rows, np.flatnonzero(np.diff(batch, prepend=-1)))


def ratio(above: Floats, below: Floats) -> Ratio | None:
    """The ratio of two totals, given by batch. A batch with nothing in it is no observation."""
    if len(above) < 2 or not above.sum() > 0 or below.sum() <= 0:
        return None
    batches = max(int(np.count_nonzero((above != 0) | (below != 0))), 2)
    value = float(above.sum() / below.sum())
    residuals = (above - value * below) / above.sum()
    error = math.sqrt(residuals @ residuals * batches / (batches - 1))
    return Ratio(value, error * float(stdtrit(batches - 1, 0.975)) / Z95)
