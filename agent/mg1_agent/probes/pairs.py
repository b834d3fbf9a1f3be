"""When to poll queues that send totals: a count of ended jobs, and their summed time.

Percentiles come from the intervals in which few jobs end. If a queue is too busy for that at the pace which
the server can bear, each poll is followed closely by a second one. The short gap catches a few jobs, and the
long one keeps the mean exact.

The gap is drawn at random from a range that suits every busy queue. That range rests on minutes of traffic,
and never on the poll just made, which would favour some jobs over others.
"""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass

FASTEST, SLOWEST = 0.05, 0.5
"""Seconds between polls, or between pairs, where the server's cost does not ask for more."""
MOST_SAMPLES = 1_000
"""A second, over all of a probe's queues. The daemon takes as many on about a tenth of a core."""
FEW_JOBS = 2, 4
"""The jobs that a short gap should catch. A queue with more than the latter in an interval needs pairs."""
RENEW_EVERY, MEMORY = 2.0, 300.0
"""Seconds between looks at the rates, and seconds in which old traffic fades."""


@dataclass
class _Rate:
    completed: float
    jobs: float = 0.0
    neighbours: float = 0.0

    def advance(self, completed: float, seconds: float) -> None:
        jobs, self.completed = max(completed - self.completed, 0), completed
        fading = math.exp(-seconds / MEMORY)
        self.jobs = self.jobs * fading + jobs
        self.neighbours = self.neighbours * fading + jobs * max(jobs - 1, 0) / seconds

    @property
    def per_second(self) -> float:
        """The rate at the time of a typical job. With bursts it is above the average over time."""
        return self.neighbours / max(self.jobs, 1)


class Pairing:
    def __init__(self, draw: random.Random) -> None:
        self._draw = draw
        self._queues: dict[str, _Rate] = {}
        self._renewed = -math.inf
        self._rates: list[float] = []

    def observe(self, time: float, completed: Mapping[str, float]) -> None:
        """Takes each queue's count of ended jobs."""
        if time - self._renewed >= RENEW_EVERY:
            known = self._queues.keys() & completed.keys()
            for name in known:
                self._queues[name].advance(completed[name], time - self._renewed)
            self._rates = sorted(self._queues[name].per_second for name in known)
            self._queues = {name: self._queues.get(name) or _Rate(count) for name, count in completed.items()}
            self._renewed = time if completed else -math.inf

    def ideal(self) -> float:
        """The interval in which one job of the busiest queue ends, within the bounds."""
        busiest = max(1 / SLOWEST, self._rates[-1]) if self._rates else math.inf
        return max(FASTEST, 1 / busiest, 2 * len(self._queues) / MOST_SAMPLES)

    def crowded(self, interval: float) -> list[float]:
        """The rates of the queues that need pairs at this interval, in rising order."""
        return [rate for rate in self._rates if rate * interval > FEW_JOBS[1]]

    def gap(self, interval: float) -> float | None:
        """Seconds between the two polls of the next pair; None if single polls will do."""
        if not (rates := self.crowded(interval)):
            return None
        shortest, longest = FEW_JOBS[0] / rates[-1], min(FEW_JOBS[1] / rates[0], interval / 2)
        return math.exp(self._draw.uniform(math.log(shortest), math.log(longest)))
