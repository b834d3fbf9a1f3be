"""Timers whose jobs are known, and the totals that polls of them would read."""

from dataclasses import dataclass, replace

import numpy as np

from mg1_agent import Monitor, Settings, Window
from mg1_agent.sources.laws import LAWS

MEAN = 0.01
LEVELS = (0.5, 0.95, 0.99)


@dataclass(frozen=True)
class Timer:
    """Polls at `times`, of jobs that end at `ends`, which are sorted, and take `sizes` seconds."""

    times: np.ndarray
    ends: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, law="lognormal", rate=4.0, polls=3_000, seed=1):
        """Polls a second apart, and `rate` independent jobs a second."""
        random = np.random.default_rng(seed)
        ends = np.sort(random.uniform(0, polls, random.poisson(rate * polls)))
        return cls(np.arange(polls + 1.0), ends, MEAN * LAWS[law](random.random(len(ends))))

    def scaled(self, factors):
        return replace(self, sizes=self.sizes * factors)

    def in_pairs(self, shortest, longest):
        """Each poll is followed by another, after a gap that varies between these."""
        gaps = np.exp(np.random.default_rng(1).uniform(*np.log([shortest, longest]), len(self.times)))
        return replace(self, times=np.sort(np.r_[self.times, self.times + gaps]))

    def by_poll(self, values):
        """For each job, the value of the second in which it ends."""
        return np.asarray(values)[self.ends.astype(int)]

    def fields(self, *, squares=False):
        completed = self.ends.searchsorted(self.times, "right")
        powers = {"duration_sum": 1} | ({"duration_squares": 2} if squares else {})
        sums = {name: np.r_[0, np.cumsum(self.sizes**power)][completed] for name, power in powers.items()}
        return {"completed": completed.astype(float), **sums}

    def monitor(self, fields=None, **settings):
        monitor = Monitor(Settings(**{"windows": {"all": Window()}, "drift": None} | settings))
        monitor.add(self.times, **(fields or self.fields()))
        monitor.flush(final=True)
        return monitor

    def report(self, fields=None, **settings):
        return self.monitor(fields, **settings).report()

    def ratios(self, report):
        """The report's median, p95 and p99 over the jobs' own."""
        given = {each.p: each.value for each in report.quantiles}
        return [given[p] / np.quantile(self.sizes, p) for p in LEVELS]

    def is_covered(self, report):
        """Whether every percentile that the report gives has the jobs' own within its interval."""
        return all(q.lower <= np.quantile(self.sizes, q.p) <= (q.upper or np.inf) for q in report.quantiles)
