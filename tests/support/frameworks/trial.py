"""`mg1-agent watch redis URL` on a real framework under Poisson traffic, beside the jobs' own log."""

import json
import time
import urllib.request
from urllib.parse import quote

import numpy as np

from tests.support import MG1_AGENT, Process, free_port

FAILING, DELAYED = 0.02, 0.05
"""The shares of jobs that fail twice, and that are sent a second ahead."""
COMPUTING, WORK = 0.1, 0.02
"""This share of the jobs also computes, for so many seconds. All of them wait, as for a database."""


def send_jobs(framework, load, means, seconds, seed=1):
    """`means` has each queue's mean time. The times follow a gamma distribution of shape 3."""
    draw = np.random.default_rng(seed)
    mean = np.mean(list(means.values())) + COMPUTING * WORK
    rate = load * framework.slots / mean / (1 + FAILING)
    origin = time.monotonic()
    for due in np.sort(draw.uniform(0, seconds, round(rate * seconds))):
        time.sleep(max(0, origin + due - time.monotonic()))
        queue = str(draw.choice(list(means)))
        computes, fails, delayed = (draw.random(3) < (COMPUTING, FAILING, DELAYED)).tolist()
        sleep = draw.gamma(3, means[queue] / 3)
        framework.submit(sleep, queue, work=WORK * computes, fails=fails, delay=float(delayed))


class Watch(Process):
    def __init__(self, framework):
        super().__init__()
        self._framework, self._address = framework, f"127.0.0.1:{free_port()}"

    def command(self):
        return [*MG1_AGENT, "watch", "redis", self._framework.redis.target, "--listen", self._address]

    def is_ready(self):
        return all(map(self.report, self._framework.queues))

    def report(self, queue):
        url = f"http://{self._address}/api/v1/queues/{quote(self._framework.name(queue))}?window=all"
        try:
            with urllib.request.urlopen(url, timeout=60) as answer:
                return json.load(answer)
        except OSError:
            return None


def compare(report, start, end, slots):
    """For each figure that the report gives: its relative error, and whether its interval holds the truth."""
    if report["start"] is None:
        return {}
    times = (end - start)[(report["start"] < end) & (end <= report["end"])]
    given = {point["p"]: point for point in report["quantiles"]}
    figures = {
        "median": (given.get(0.5), np.median(times)),
        "p95": (given.get(0.95), np.quantile(times, 0.95)),
        "mean": (report["mean"], times.mean()),
        "load": (report["load"], times.sum() / slots / (report["end"] - report["start"])),
    }
    return {
        name: (figure["value"] / truth - 1, (figure["lower"] or 0) <= truth <= (figure["upper"] or np.inf))
        for name, (figure, truth) in figures.items()
        if figure and figure["value"] is not None
    }


def is_good(errors):
    return "mean" in errors and all(abs(error) <= 0.1 or held for error, held in errors.values())
