"""Counts of jobs whose truth is known, and what a monitor makes of them."""

import numpy as np

from mg1_agent import Monitor, Settings, Window
from mg1_agent.sources.laws import LAWS
from mg1_agent.sources.pool import Pool

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
FULL = ("waiting", "busy", "arrived")


def jobs(number=3_000, law="gamma", rate=3.2, seed=1):
    """Poisson arrivals, and sizes with a mean of 1."""
    random = np.random.default_rng(seed)
    return random.exponential(1 / rate, number).cumsum(), LAWS[law](random.random(number))


def polled(arrivals, sizes, fields=FULL, workers=4, interval=0.25, delay=0.0):
    """`workers` may be a function of a job's arrival."""
    times = np.arange(0, arrivals[-1], interval)
    if not callable(workers):
        every = Pool(workers).poll(times + delay, arrivals, sizes).fields
        return {"times": times} | {name: every[name] for name in fields}
    pool, parts = Pool(1), []
    for piece in np.array_split(times, len(times) // 50):
        pool.workers = workers(piece[0])
        new = (arrivals > piece[0] - interval) & (arrivals <= piece[-1])
        parts.append(pool.poll(piece, arrivals[new], sizes[new]).fields)
    return {"times": times} | {name: np.concatenate([part[name] for part in parts]) for name in fields}


def monitor_of(table, law="gamma", **settings):
    defaults = {"points": LAWS[law](LEVELS), "windows": {"all": Window()}, "drift": None}
    monitor = Monitor(Settings(**defaults | settings))
    monitor.add(**table)
    monitor.flush(final=True)
    return monitor


def report_of(table, law="gamma", **settings):
    return monitor_of(table, law, **settings).report()


def error(report, truth=LEVELS):
    assert report.status == "ok", report.advice
    return np.abs([point.value for point in report.cdf] - truth).mean()


def holds(figure, truth):
    return figure.lower <= truth <= figure.upper
