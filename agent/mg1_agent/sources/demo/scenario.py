"""The demo's queues, and what happens to them when. It is the same in every run, and repeats."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import Floats
from mg1_agent.report import Bounded, Quantile, Report
from mg1_agent.samples import DURATION_SUM, WORKLOAD, Samples
from mg1_agent.sources.pool import PoolSimulator
from mg1_agent.sources.simulator import Simulator

INTERVAL = 0.002
STEP = 125
"""Samples that are simulated at a time, whatever the pace, so that every run draws the same jobs."""
WINDOW = 10_000
HISTORY = 22_000
"""Samples from before the start, so that there is an estimate and a reference at once."""
POOL_FIELDS = ("waiting", "busy", "arrived")
"""The agent must find the number of workers itself."""
TIMER_FIELDS = ("completed", DURATION_SUM)


class Normal(NamedTuple):
    """A queue as it normally is. Without `workers` it shows its workload, and with them its counts of jobs.

    With unlimited workers it is a timer, which shows only its totals.
    """

    distribution: str
    mean: float
    load: float
    workers: float | None = None


class Change(NamedTuple):
    """From `second` on, a queue has this many times its normal traffic, service times and workers."""

    second: int
    queue: str
    news: str
    traffic: float = 1
    slowness: float = 1
    workers: float = 1


QUEUES = {
    "checkout": Normal("gamma", mean=0.004, load=0.6),
    "search": Normal("exponential", mean=0.003, load=0.45),
    "uploads": Normal("lognormal", mean=0.005, load=1.3),
    "thumbnails": Normal("lognormal", mean=0.016, load=0.75, workers=4),
    "database": Normal("lognormal", mean=0.0008, load=0.8, workers=math.inf),
}
CHANGES = (
    Change(10, "search", "search gets twice the traffic, but its jobs are no slower.", traffic=2),
    Change(20, "checkout", "checkout's jobs now take 40% longer.", slowness=1.4),
    Change(35, "database", "database's statements now take 30% longer.", slowness=1.3),
    Change(45, "thumbnails", "thumbnails gets more traffic, and two more workers.", traffic=1.5, workers=1.5),
    Change(75, "thumbnails", "thumbnails' jobs now take 50% longer.", slowness=1.5, workers=1.5),
    Change(110, "database", "database is back to its usual speed."),
    Change(130, "thumbnails", "thumbnails is back to its usual jobs and four workers."),
    Change(140, "checkout", "checkout is back to its usual speed."),
    Change(160, "search", "search is back to its usual traffic."),
)
REPEAT_AFTER = 180


class Scenario:
    def __init__(self, start: float) -> None:
        self._simulators = {
            name: _simulator(normal, seed, start - HISTORY * INTERVAL)
            for seed, (name, normal) in enumerate(QUEUES.items())
        }
        self._windows: dict[str, deque[_Step]] = {name: deque(maxlen=WINDOW // STEP) for name in QUEUES}
        self._samples = -HISTORY
        self.happened: deque[Change] = deque()
        """The changes that have happened and that the screen has not yet announced."""

    @property
    def second(self) -> float:
        return self._samples * INTERVAL

    def advance(self, second: float) -> dict[str, Samples]:
        """Each queue's samples until then. After a long pause, it takes several calls to catch up."""
        parts: dict[str, list[Samples]] = {name: [] for name in QUEUES}
        for _ in range(min(_samples(second) - self._samples, HISTORY) // STEP):
            for change in CHANGES:
                if self._samples >= 0 and self._samples % _samples(REPEAT_AFTER) == _samples(change.second):
                    self._apply(change)
            self._samples += STEP
            for name, simulator in self._simulators.items():
                self._windows[name].append(_step(simulator))
                parts[name].append(self._windows[name][-1].samples)
        return {name: _joined(some) for name, some in parts.items() if some}

    def truth(self, name: str, levels: tuple[float, ...]) -> Report:
        """What someone who timed every job in the window would say."""
        steps = self._windows[name]
        sizes, span = np.concatenate([step.sizes for step in steps]), len(steps) * STEP * INTERVAL
        waiting = sum(float(np.sum(step.samples.fields.get("waiting", 0))) for step in steps)
        report = Report(
            status="ok",
            estimator="truth",
            samples=len(steps) * STEP,
            kind="totals",
            quantiles=[Quantile(p, float(np.quantile(sizes, p))) for p in levels],
            mean=Bounded(float(sizes.mean())),
            arrival_rate=Bounded(len(sizes) / span),
        )
        if QUEUES[name].workers == math.inf:
            return report
        return replace(
            report,
            kind=steps[-1].samples.kind,
            load=Bounded(sum(float(step.sizes.sum()) / step.workers for step in steps) / span),
            workers=int(steps[-1].workers),
            wait=Bounded(waiting * INTERVAL / len(sizes)),
        )

    def _apply(self, change: Change) -> None:
        normal, simulator = QUEUES[change.queue], self._simulators[change.queue]
        workers = normal.workers if normal.workers and normal.workers < math.inf else 1
        simulator.mean = normal.mean * change.slowness
        simulator.arrival_rate = normal.load * workers / normal.mean * change.traffic
        if isinstance(simulator, PoolSimulator) and workers == normal.workers:
            simulator.pool.workers = round(workers * change.workers)
        self.happened.append(change)


class _Step(NamedTuple):
    samples: Samples
    sizes: Floats
    workers: float


def _simulator(normal: Normal, seed: int, start: float) -> Simulator | PoolSimulator:
    distribution, mean, load, workers = normal
    if workers is None:
        return Simulator(distribution, load=load, mean=mean, interval=INTERVAL, seed=seed, start=start)
    return PoolSimulator(
        distribution,
        workers=workers,
        load=load,
        mean=mean,
        interval=INTERVAL,
        seed=seed,
        start=start,
        totals=True,
    )


def _step(simulator: Simulator | PoolSimulator) -> _Step:
    if isinstance(simulator, Simulator):
        run = simulator.run(STEP)
        return _Step(Samples(run.times, {WORKLOAD: run.workloads}), run.sizes, 1)
    (times, fields), _, sizes = simulator.run(STEP)
    shown = TIMER_FIELDS if simulator.pool.workers == math.inf else POOL_FIELDS
    return _Step(Samples(times, {name: fields[name] for name in shown}), sizes, simulator.pool.workers)


def _joined(parts: list[Samples]) -> Samples:
    fields = {name: np.concatenate([part.fields[name] for part in parts]) for name in parts[0].fields}
    return Samples(np.concatenate([part.times for part in parts]), fields)


def _samples(seconds: float) -> int:
    return round(seconds / INTERVAL)
