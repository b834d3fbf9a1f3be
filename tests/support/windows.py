"""Simulated windows as counts, with no calibration in between."""

import numpy as np

from mg1_agent.kinds.workload.estimators.pair_counts import Counts, pair_keys
from mg1_agent.sources.simulator import Simulator

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


def keys_of(queue, samples, resolution=1e-9, rate_class=0):
    """The keys of the queue's next pairs. `resolution` is in seconds."""
    workloads = queue.run(samples + 1).workloads / queue.interval
    outcomes = workloads[1:] - np.maximum(workloads[:-1] - 1, 0)
    return pair_keys(workloads[:-1], outcomes, resolution / queue.interval, rate_class)


def window(law="exponential", samples=20_000, resolution=1e-9, **settings):
    queue = Simulator(law, **settings)
    return queue, Counts.of(keys_of(queue, samples, resolution))


def curves(estimate, points):
    """The CDF, its lower bounds and its upper bounds."""
    return np.array([(point.value, point.lower, point.upper) for point in estimate.cdf(points)]).T


def at_levels(estimate, queue):
    return curves(estimate, [queue.quantile(p) for p in LEVELS])


def error(estimate, queue):
    return np.abs(at_levels(estimate, queue)[0] - LEVELS).mean()


def holds(bounded, truth):
    return bounded.lower <= truth <= (np.inf if bounded.upper is None else bounded.upper)
