"""A pool of workers whose truth is known, polled for counts of jobs."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.samples import FIELDS, TIME_COUNTERS, Samples
from mg1_agent.sources.laws import Law
from mg1_agent.sources.simulator import RandomJobs


class PoolRun(NamedTuple):
    """Polls with every gauge and counter, and the jobs that arrived among them."""

    samples: Samples
    arrivals: Floats
    sizes: Floats


class Pool:
    """Serves jobs in order of arrival. `workers` may be `math.inf`, and may be changed between calls.

    With `totals`, its polls also have the summed durations of the jobs that have ended.
    """

    def __init__(self, workers: float, totals: bool = False) -> None:
        self.workers = workers
        self._totals = dict.fromkeys(TIME_COUNTERS if totals else (), 0.0)
        self._unfinished = np.empty((2, 0))
        self._in_service: list[float] = []
        self._last_start = -math.inf
        self._to_come = dict.fromkeys(("arrived", "started", "completed"), np.empty(0))
        self._counted = dict.fromkeys(self._to_come, 0)

    @property
    def capacity(self) -> float:
        """The work offered in a second at a load of 1."""
        return self.workers if math.isfinite(self.workers) else 1

    def poll(self, times: Floats, arrivals: Floats, sizes: Floats) -> Samples:
        """Take more jobs, which must include all that arrive by the last of these times."""
        starts = np.array([self._start(*job) for job in zip(arrivals.tolist(), sizes.tolist(), strict=True)])
        counters = {}
        for name, events in zip(self._to_come, (arrivals, starts, starts + sizes), strict=True):
            events = np.sort(np.r_[self._to_come[name], events])
            passed = events.searchsorted(times, side="right")
            counters[name] = (self._counted[name] + passed).astype(np.float64)
            self._to_come[name], self._counted[name] = events[passed[-1] :], int(counters[name][-1])
        arrived, started, completed = counters.values()
        gauges = {"waiting": arrived - started, "busy": started - completed, "present": arrived - completed}
        totals = self._sum_durations(times, starts + sizes, sizes) if self._totals else {}
        return Samples(times, gauges | counters | totals)

    def _sum_durations(self, times: Floats, ends: Floats, sizes: Floats) -> dict[str, Floats]:
        jobs = np.hstack([self._unfinished, [ends, sizes]])
        jobs = jobs[:, jobs[0].argsort()]
        ended = jobs[0].searchsorted(times, side="right")
        columns = {
            name: np.cumsum(np.r_[before, jobs[1] ** FIELDS[name].time_power])[ended]
            for name, before in self._totals.items()
        }
        self._totals = {name: float(column[-1]) for name, column in columns.items()}
        self._unfinished = jobs[:, ended[-1] :]
        return columns

    def _start(self, arrival: float, size: float) -> float:
        start, ends = max(arrival, self._last_start), self._in_service
        while ends and (len(ends) >= self.workers or ends[0] <= start):
            start = max(start, heapq.heappop(ends))
        heapq.heappush(ends, start + size)
        self._last_start = start
        return start


class PoolSimulator(RandomJobs):
    """An M/G/c queue that starts empty. `load` is per worker; with no limit, it is the mean number busy."""

    def __init__(
        self,
        law: str | Law = "exponential",
        *,
        workers: float = 4,
        load: float = 0.7,
        mean: float = 1.0,
        interval: float = 0.25,
        seed: int = 0,
        start: float = 0.0,
        totals: bool = False,
    ) -> None:
        self.pool = Pool(workers, totals)
        super().__init__(
            law, load=load * self.pool.capacity, mean=mean, interval=interval, seed=seed, start=start
        )

    @property
    def load(self) -> float:
        return super().load / self.pool.capacity

    def run(self, samples: int) -> PoolRun:
        """The next polls, and the jobs from the first of them until one interval after the last."""
        times, offsets, sizes = self._draw(samples)
        return PoolRun(self.pool.poll(times, times[0] + offsets, sizes), times[0] + offsets, sizes)
