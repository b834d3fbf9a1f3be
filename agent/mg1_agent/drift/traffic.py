"""What traffic did while service times changed, and whether that explains the change.

Where jobs share a processor, a disk or a lock, more traffic makes each of them slower. The reference shows
this when its busier batches have more than their share of the work. If jobs slow down in proportion to the
number in service, the mean is s / (1 − c × rate). The *crowding* is c × rate at the reference's rate, and it
follows from the slope of work against jobs, which is then 1 / (1 − crowding) times the mean.
"""

import math
from typing import NamedTuple, Self

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift.batches import ARRIVALS, JOBS, LEAST_BATCHES, SECONDS, WORK
from mg1_agent.drift.description import CLEAR, Description

USUAL = 0.1
"""An arrival rate within this share of the reference's is called the usual traffic."""
MARGIN = 2.0
"""Traffic can explain a change if a crowding within this many standard errors of the estimate would."""


class Traffic(NamedTuple):
    """The arrival rate since an onset, over the reference's."""

    ratio: float
    error: float
    """The standard error of its logarithm."""


class UsualTraffic(msgspec.Struct, frozen=True):
    """What a reference shows of its traffic."""

    rate: float
    most_crowding: float = 0.0
    """The upper bound of the crowding; 0 unless it is clear that jobs slow down as more are in service."""

    @classmethod
    def of(cls, table: Floats) -> Self | None:
        seconds, arrivals, jobs, work = table[:, [SECONDS, ARRIVALS, JOBS, WORK]].T
        if min(arrivals.sum(), jobs.sum(), work.sum()) <= 0:
            return None
        rate = float(arrivals.sum() / seconds.sum())
        more_jobs = jobs - seconds * jobs.sum() / seconds.sum()
        more_work = work * jobs.sum() / work.sum() - seconds * jobs.sum() / seconds.sum()
        spread = more_jobs @ (more_jobs / seconds)
        if len(table) < 2 * LEAST_BATCHES or not spread:
            return cls(rate)
        slope = more_work @ (more_jobs / seconds) / spread
        error = np.linalg.norm((more_work - slope * more_jobs) * more_jobs / seconds) / spread
        return cls(
            rate, float(1 - 1 / (slope + MARGIN * error)) if slope > 1 + CLEAR * error + USUAL else 0.0
        )

    def compare(self, table: Floats) -> Traffic | None:
        seconds, arrivals = table[:, [SECONDS, ARRIVALS]].sum(axis=0).tolist()
        if not seconds:
            return None
        return Traffic(max(arrivals, 0.0) / seconds / self.rate, 1 / math.sqrt(self.rate * seconds))


def with_traffic(change: Description, traffic: Traffic | None, crowding: float, noun: str) -> Description:
    """The description with a clause on traffic. `noun` is what was counted, such as `arrivals`."""
    if traffic is None:
        return change._replace(summary=f"{change.summary}; the traffic is not known")
    ratio = traffic.ratio
    if abs(ratio - 1) < USUAL:
        clause = "at the usual traffic"
    elif abs(math.log(ratio or 1e-9)) < CLEAR * traffic.error:
        clause = "at about the usual traffic"
    else:
        clause = f"{noun} are {'up' if ratio > 1 else 'down'} {abs(ratio - 1):,.0%}"
        if crowding and change.ratio and (change.ratio > 1) == (ratio > 1):
            # The share of its usual speed that a job keeps at this traffic, if crowding is all that changed.
            speed = (1 - crowding * ratio) / (1 - crowding)
            explains = speed * change.ratio <= 1 + USUAL if ratio > 1 else speed * change.ratio >= 1 - USUAL
            verdict = "can explain it" if explains else "explains only part of it"
            clause += f", which {verdict}: in the reference, jobs slowed down as more were in service"
    return change._replace(summary=f"{change.summary}; {clause}", traffic_ratio=ratio)
