"""What traffic did while service times changed, and whether that explains the change.

Where jobs share a processor, a disk or a lock, more traffic makes each of them slower. The reference shows
this when its busier batches have more than their share of the work. If jobs slow down in proportion to the
number in service, the mean is s / (1 − c × rate). The *crowding* is c × rate at the reference's rate, and it
follows from the slope of work against jobs, which is then 1 / (1 − crowding) times the mean. It is at
most that of a single shared processor, which is n / (1 + n) with n jobs in service on average.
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
"""Traffic can explain a change if it would with each figure moved by this many standard errors."""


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
    def of(cls, table: Floats, is_crowded: bool = False) -> Self | None:
        """`is_crowded` says that jobs are already known to slow down as more are in service."""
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
        if not is_crowded and slope < 1 + CLEAR * error + USUAL:
            return cls(rate)
        in_service = work.sum() / seconds.sum()
        return cls(rate, float(1 - 1 / np.clip(slope + MARGIN * error, 1, 1 + in_service)))

    def compare(self, table: Floats, count_error: float) -> Traffic | None:
        seconds, arrivals = table[:, [SECONDS, ARRIVALS]].sum(axis=0).tolist()
        if not seconds:
            return None
        error = math.hypot(1 / math.sqrt(self.rate * seconds), count_error)
        return Traffic(max(arrivals, 0.0) / seconds / self.rate, error)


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
            verdict = "can explain it" if _explains(traffic, change, crowding) else "explains only part of it"
            clause += f", which {verdict}: in the reference, jobs slowed down as more were in service"
    return change._replace(summary=f"{change.summary}; {clause}", traffic_ratio=ratio)


def _explains(traffic: Traffic, change: Description, crowding: float) -> bool:
    """Whether crowding alone could move the mean as far as it has moved."""
    way = 1 if traffic.ratio > 1 else -1
    rate = traffic.ratio * math.exp(way * min(MARGIN * traffic.error, 1))
    mean = (change.ratio or 1) * math.exp(-way * min(MARGIN * change.ratio_error, 1))
    return way * (mean * (1 - crowding * rate) / (1 - crowding) - 1) <= USUAL
