"""A queue that can be read at any times and spoilt in any way, for the tests of calibration."""

from typing import NamedTuple

import numpy as np

from mg1_agent.kinds.workload.calibration import Calibration, calibrate
from mg1_agent.kinds.workload.checks import check
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.kinds.workload.pairs import MARKS, Carry, Pairs, pair_up
from mg1_agent.sources.laws import LAWS
from mg1_agent.sources.simulator import workload_at


class Queue:
    """Jobs of mean 1. `traffic` maps times to the share of the arrivals that are kept."""

    def __init__(self, law="exponential", load=0.8, interval=0.5, samples=10_000, seed=1, traffic=None):
        self.random = np.random.default_rng(seed)
        self.times = np.arange(samples) * float(interval)
        span = samples * interval
        self.arrivals = np.sort(self.random.uniform(0, span, self.random.poisson(load * span) + 1))
        if traffic:
            self.arrivals = self.arrivals[self.random.random(len(self.arrivals)) < traffic(self.arrivals)]
        self.sizes = LAWS.get(law, law)(self.random.random(len(self.arrivals)))
        self.work = self.at(self.times)

    def at(self, times):
        return workload_at(times, self.arrivals, self.sizes)

    def noisy(self, deviation):
        return (self.work + self.random.normal(0, deviation, len(self.work))).clip(0)

    def served_at(self, speeds):
        """The backlog if the server keeps each of these speeds for one interval."""
        served = np.r_[0, np.cumsum(speeds[:-1] * np.diff(self.times))]
        return workload_at(served, np.interp(self.arrivals, self.times, served), self.sizes)

    def came_and_left(self):
        """How many jobs have arrived, and how many have ended, at each sample."""
        total = np.cumsum(self.sizes)
        departures = total + np.maximum.accumulate(self.arrivals - (total - self.sizes))
        return np.searchsorted(self.arrivals, self.times), np.searchsorted(departures, self.times)

    @property
    def quiet(self):
        """For each sample, whether it ends a screened pair without an arrival."""
        arrived = np.diff(np.searchsorted(self.arrivals, self.times))
        return np.r_[False, (arrived == 0) & (self.work[:-1] > np.diff(self.times))]


class Reading(NamedTuple):
    calibration: Calibration
    pairs: Pairs
    counts: Counts
    status: str
    warnings: list[str]
    advice: str


def read(times, work, interval=None, drain_rate=1.0):
    """Calibrate, pair up and check the samples as one window."""
    times, work = np.asarray(times, float), np.asarray(work, float)
    calibration = calibrate(times, work, interval=interval, drain_rate=drain_rate)
    pairs, _ = pair_up(times, work, calibration, Carry())
    counts = Counts.of(pairs.keys[pairs.counted])
    refusal, caveats = check(np.bincount(pairs.marks, minlength=MARKS), counts, calibration)
    advice = " ".join(finding.advice for finding in ([refusal] if refusal else caveats))
    status = refusal.status if refusal else "ok"
    return Reading(calibration, pairs, counts, status, [caveat.code for caveat in caveats], advice)
