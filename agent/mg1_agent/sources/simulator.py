"""A single-server queue whose truth is known, sampled as a probe would sample it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.samples import WORKLOAD, Samples
from mg1_agent.sources.laws import LAWS, Law


class Run(NamedTuple):
    """Samples, and the jobs that arrived among them. All in seconds."""

    times: Floats
    workloads: Floats
    arrivals: Floats
    sizes: Floats

    @property
    def samples(self) -> Samples:
        return Samples(self.times, {WORKLOAD: self.workloads})


class RandomJobs:
    """Poisson arrivals. `arrival_rate`, `mean` and `law` may be changed between runs."""

    def __init__(
        self,
        law: str | Law = "exponential",
        *,
        load: float = 0.7,
        mean: float = 1.0,
        interval: float = 0.5,
        seed: int = 0,
        start: float = 0.0,
    ) -> None:
        if isinstance(law, str) and law not in LAWS:
            raise InputError(f"there is no law {law!r}: choose from {', '.join(LAWS)}")
        self.law = LAWS[law] if isinstance(law, str) else law
        self.mean = mean
        self.arrival_rate = load / mean
        self.interval = interval
        self._random = np.random.default_rng(seed)
        self._start = start
        self._samples = 0

    @property
    def load(self) -> float:
        return self.arrival_rate * self.mean

    @property
    def time(self) -> float:
        """The time of the next sample."""
        return self._start + self._samples * self.interval

    def _draw(self, samples: int) -> tuple[Floats, Floats, Floats]:
        """Returns the next samples' times, the jobs' arrivals counted from the first, and the jobs' sizes."""
        span = samples * self.interval
        arrivals = np.sort(self._random.uniform(0, span, self._random.poisson(self.arrival_rate * span)))
        times = self._start + (self._samples + np.arange(samples, dtype=np.float64)) * self.interval
        self._samples += samples
        return times, arrivals, self.mean * self.law(self._random.random(len(arrivals)))

    def quantile(self, p: float) -> float:
        """The true time within which a share `p` of the present jobs end."""
        return self.mean * float(self.law(np.array([p]))[0])

    def cdf(self, points: ArrayLike) -> Floats:
        """The true share of the present jobs that take at most each of these times."""
        sizes = np.asarray(points, dtype=np.float64) / self.mean
        share = np.zeros_like(sizes)
        for step in 0.5 ** np.arange(1, 41):
            share += step * (self.law(share + step) <= sizes)
        return share


class Simulator(RandomJobs):
    """An M/G/1 queue that starts empty."""

    _workload = 0.0

    def run(self, samples: int) -> Run:
        """The next samples, and the jobs from the first of them until one interval after the last."""
        start = self.time
        times, arrivals, sizes = self._draw(samples)
        offsets = np.arange(samples + 1, dtype=np.float64) * self.interval
        # What is left from the last run counts as one job that is there from the start.
        workloads = workload_at(offsets, np.r_[0.0, arrivals], np.r_[self._workload, sizes])
        self._workload = float(workloads[-1])
        return Run(times, workloads[:-1], start + arrivals, sizes)


def workload_at(times: Floats, arrivals: Floats, sizes: Floats) -> Floats:
    """The unfinished work at `times`, given at least one job, in order of arrival (Lindley's recursion)."""
    work_so_far = np.cumsum(sizes)
    idle_so_far = np.maximum.accumulate(arrivals - (work_so_far - sizes))
    latest = np.searchsorted(arrivals, times, side="right") - 1
    remaining = (work_so_far + idle_so_far)[latest] - times
    return np.where(latest >= 0, np.maximum(remaining, 0.0), 0.0)
