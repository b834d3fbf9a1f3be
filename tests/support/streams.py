"""Samples for the monitor's tests, and the published estimator written straight from its formula."""

from collections import Counter

import numpy as np

from mg1_agent import Monitor, Settings, Window
from mg1_agent.sources.simulator import Simulator

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
POINTS = tuple(-np.log(1 - LEVELS))
"""Where the CDF of exponential jobs of mean 1 takes `LEVELS`."""


def samples(number, seed=1, law="exponential", **queue):
    run = Simulator(law, seed=seed, **{"load": 0.8, "interval": 0.5} | queue).run(number)
    return run.times, run.workloads


def joined(*parts):
    """One stream in which each part follows the last on its own beat."""
    times, now = [], 0.0
    for part_times, _ in parts:
        times.append(now + part_times - part_times[0] + (part_times[1] - part_times[0]))
        now = times[-1][-1]
    return np.concatenate(times), np.concatenate([work for _, work in parts])


def settings(**changes):
    """Quick ones: a growing window, the published estimator, and no drift detector."""
    plain = {"points": POINTS, "windows": {"all": Window()}, "estimators": ("two-stage",), "drift": None}
    return Settings(**plain | changes)


def fed(times, work, cuts=(), **changes):
    """A monitor that has had all the samples, with a report after each batch; and what it dropped."""
    monitor, dropped = Monitor(settings(**changes)), Counter()
    for batch in zip(np.split(times, cuts), np.split(work, cuts), strict=True):
        dropped.update(monitor.add(*batch))
        monitor.report()
    dropped.update(monitor.flush(final=True))
    return monitor, dict(dropped)


def error(report):
    assert report.status == "ok", report.advice
    return float(np.abs(np.array([point.value for point in report.cdf]) - LEVELS).mean())


def recount(times, work, interval):
    """K_n, L_n and the increments to invert. A pair across a gap counts for nothing."""
    n = len(work) - 1
    first, second = 0, []
    for k in range(n):
        if work[k] > interval and abs(times[k + 1] - times[k] - interval) < 1e-6 * interval:
            increment = (work[k + 1] - work[k]) / interval + 1
            if k <= (n - 1) // 2:
                first += increment > 2
            else:
                second.append(increment if increment > 1e-7 else 0.0)
    return first, len(second) + (work[n] > interval), np.array(second[:first])


def published_cdf(increments, w):
    """B_n(w), unclipped, with one exponential for each increment and frequency."""
    y = np.linspace(0, np.sqrt(len(increments)), 200 + int(10 * w * np.sqrt(len(increments))))
    z = 1 / w + 1j * y
    lengths, numbers = np.unique(increments, return_counts=True)
    transform = np.exp(-np.outer(z, lengths)) @ numbers / len(increments)
    logarithm = np.log(np.abs(transform)) + 1j * np.unwrap(np.angle(transform))
    rate = -np.log(np.mean(increments == 0))
    return np.trapezoid((np.exp(z * w) * (1 + logarithm / rate) / z).real, y) / np.pi
