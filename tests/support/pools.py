"""Counts of jobs whose truth is known, and what a monitor makes of them."""

import heapq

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


def miss(report, sizes):
    """How far the jobs' mean or a percentile lies outside its confidence interval, as a ratio less 1."""
    given = [(report.mean, sizes.mean()), *((row, np.quantile(sizes, row.p)) for row in report.quantiles)]
    ratios = [
        max((row.lower or 0) / truth, truth / (row.upper or np.inf))
        for row, truth in given
        if row and row.value
    ]
    return max([1, *ratios]) - 1


def polls_of(arrivals, starts, ends, interval=0.25):
    """The counts of jobs that were served in any way."""
    times = np.arange(0, arrivals[-1], interval)
    came, began, ended = (np.sort(each).searchsorted(times, "right") for each in (arrivals, starts, ends))
    return {"times": times, "waiting": came - began, "busy": began - ended, "completed": ended}


def ends_on_one_processor(arrivals, work):
    """When each job ends, if all that are present share one processor."""
    # `served` is the work that a job present from the start would have had, so a job ends at a fixed value.
    now, served, due, ends = 0.0, 0.0, [], np.empty(len(work))
    for job, arrival in enumerate([*arrivals, np.inf]):
        while due and (end := now + (due[0][0] - served) * len(due)) <= arrival:
            now, (served, done) = end, heapq.heappop(due)
            ends[done] = end
        if job < len(work):
            now, served = arrival, served + (arrival - now) / len(due) if due else served
            heapq.heappush(due, (served + work[job], job))
    return ends
