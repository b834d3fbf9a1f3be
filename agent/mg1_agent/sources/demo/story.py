"""The demo's queues, and what happens to them when. The story is the same in every run, and repeats."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mg1_agent.sources.simulator import Run, Simulator

INTERVAL = 0.002
STEP = 125
"""Samples that are simulated at a time, whatever the pace, so that every run draws the same jobs."""
WINDOW = 10_000
HISTORY = 22_000
"""Samples from before the start, so that there is an estimate and a reference at once."""


class Role(NamedTuple):
    """A queue as it normally is."""

    law: str
    mean: float
    load: float


class Turn(NamedTuple):
    """From `second` on, a queue has this many times its normal traffic and service times."""

    second: int
    queue: str
    traffic: float
    slowness: float
    told: str


CAST = {
    "checkout": Role("gamma", mean=0.004, load=0.6),
    "search": Role("exponential", mean=0.003, load=0.45),
    "uploads": Role("lognormal", mean=0.005, load=1.3),
}
TURNS = (
    Turn(10, "search", 2, 1, "search gets twice the traffic, but its jobs are no slower."),
    Turn(20, "checkout", 1, 1.4, "checkout's jobs now take 40% longer."),
    Turn(140, "checkout", 1, 1, "checkout is mended."),
    Turn(160, "search", 1, 1, "search is back to its usual traffic."),
)
REPEAT_AFTER = 180


class Figures(NamedTuple):
    quantiles: dict[float, float]
    arrival_rate: float | None
    load: float | None


class Story:
    def __init__(self, start: float) -> None:
        self._simulators = {
            name: Simulator(
                role.law,
                load=role.load,
                mean=role.mean,
                interval=INTERVAL,
                seed=seed,
                start=start - HISTORY * INTERVAL,
            )
            for seed, (name, role) in enumerate(CAST.items())
        }
        self._windows: dict[str, deque[Run]] = {name: deque(maxlen=WINDOW // STEP) for name in CAST}
        self._samples = -HISTORY
        self.happened: deque[Turn] = deque()
        """Turns that have come, for whoever tells of them to take."""

    @property
    def second(self) -> float:
        return self._samples * INTERVAL

    def advance(self, second: float) -> dict[str, Run]:
        """Each queue's samples until then. After a long pause, it takes several calls to catch up."""
        runs: dict[str, list[Run]] = {name: [] for name in CAST}
        for _ in range(min(_samples(second) - self._samples, HISTORY) // STEP):
            for turn in TURNS:
                if self._samples >= 0 and self._samples % _samples(REPEAT_AFTER) == _samples(turn.second):
                    self._take(turn)
            self._samples += STEP
            for name, simulator in self._simulators.items():
                runs[name].append(simulator.run(STEP))
                self._windows[name].append(runs[name][-1])
        return {
            name: Run(*map(np.concatenate, zip(*some, strict=True))) for name, some in runs.items() if some
        }

    def truth(self, name: str, levels: tuple[float, ...]) -> Figures:
        """What someone who timed every job in the window would say."""
        sizes = np.concatenate([run.sizes for run in self._windows[name]])
        span = len(self._windows[name]) * STEP * INTERVAL
        quantiles = dict(zip(levels, np.quantile(sizes, levels).tolist(), strict=True))
        return Figures(quantiles, len(sizes) / span, float(sizes.sum()) / span)

    def _take(self, turn: Turn) -> None:
        role, simulator = CAST[turn.queue], self._simulators[turn.queue]
        simulator.mean = role.mean * turn.slowness
        simulator.arrival_rate = role.load / role.mean * turn.traffic
        self.happened.append(turn)


def _samples(seconds: float) -> int:
    return round(seconds / INTERVAL)
