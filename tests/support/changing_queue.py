"""Queues whose traffic, jobs and server change from sample to sample, for tests and benchmarks."""

import numpy as np
from scipy.signal import lfilter

from mg1_agent.sources.laws import LAWS
from mg1_agent.sources.simulator import workload_at

INTERVAL = 0.5


def between(samples, start, end, inside, outside=1.0):
    """One value for each sample: `inside` from `start` up to `end`."""
    index = np.arange(samples)
    return np.where((start <= index) & (index < end), inside, outside)


def wandering(samples, memory, spread, seed=1):
    """A factor of mean 1 for each sample. Its logarithm has this spread, and forgets in `memory` samples."""
    keep = np.exp(-1 / memory)
    shocks = np.random.default_rng(seed).normal(0, spread, samples)
    factors = np.exp(lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks))
    return factors / factors.mean()


def jobs(samples, *, law="gamma", load=0.7, scale=1.0, interval=INTERVAL, seed=1):
    """Arrival times and sizes. `load` and `scale` may have one value for each sample."""
    random = np.random.default_rng(seed)
    during = np.repeat(np.arange(samples), random.poisson(np.broadcast_to(load, samples) * interval))
    arrivals = np.sort(during + random.random(len(during))) * interval
    draw = LAWS[law] if isinstance(law, str) else law
    return arrivals, draw(random.random(len(during))) * np.broadcast_to(scale, samples)[during]


def served(samples, arrivals, sizes, *, speed=1.0, interval=INTERVAL):
    """Times and work of a server that drains `speed` a second, which may have one value for each sample."""
    times = np.arange(samples + 1) * interval
    drained = np.r_[0, np.cumsum(np.broadcast_to(speed, samples) * interval)]
    return times[:-1], workload_at(drained[:-1], np.interp(arrivals, times, drained), sizes)


def queue(samples, *, speed=1.0, interval=INTERVAL, **options):
    return served(samples, *jobs(samples, interval=interval, **options), speed=speed, interval=interval)
