"""What the probes of totals share: follow the timers that take most time, out of thousands that come and go.

A queue is the sum of its parts, such as one statement under several users. Its counters start at 0, and grow
by what each part has gained between two polls that both saw it. So a reset, an eviction or another server
costs the jobs of one interval, and never shows as a leap.
"""

import abc
import asyncio
import math
from collections.abc import Collection, Hashable
from typing import NamedTuple

from mg1_agent.findings import Description
from mg1_agent.probes.declaration import TOP
from mg1_agent.probes.queue_names import queue_name
from mg1_agent.probes.ranking import Ranking
from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, NoQueue, Poll, Reading, now, pause
from mg1_agent.probes.spec import Probe

SURVEY_SHARE = 1 / 6
"""Surveys of all the server's timers may cost this share of what the polls may."""
LOOK_AHEAD = 4
"""So many times `top` timers are described at once, since a server may charge by the request."""


class Totals(NamedTuple):
    """In the order in which the probe declares its fields."""

    jobs: float
    seconds: float
    squares: float = 0.0


Parts = dict[tuple[str, Hashable], Totals]
"""By the queue's name, and by whatever tells its parts apart."""


class Snapshot(NamedTuple):
    start: float
    end: float
    parts: Parts
    cost: float
    """The seconds of work that it took."""


class BusiestReader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._ranking = Ranking(TOP.of(probe))
        self._followed: dict[str, Totals] = {}
        self._last: Parts = {}
        self._survey_due = -math.inf
        self.descriptions: dict[str, Description | None] = {}
        """None for a timer that must not be followed."""

    @abc.abstractmethod
    async def fetch(self, queues: Collection[str] | None, second: bool = False) -> Snapshot:
        """The parts of at least these queues, or of all. The `second` of a pair may overlap the first."""

    @abc.abstractmethod
    async def describe(self, queues: Collection[str]) -> float:
        """Adds these queues of the latest survey to `descriptions`, and returns the cost."""

    @abc.abstractmethod
    def nothing_found(self) -> str:
        """What to tell the user when there is no timer to follow."""

    def fell(self) -> None:
        """Hears of each poll in which a count was lower than before."""

    async def prepare(self) -> None:
        if now() < self._survey_due:
            return
        survey = await self.fetch(None)
        seconds, cost = dict.fromkeys(self._followed, 0.0), survey.cost
        for (name, _), totals in survey.parts.items():
            if self.probe.queue is None or queue_name(name) == queue_name(self.probe.queue):
                seconds[name] = seconds.get(name, 0) + totals.seconds
        known = self.descriptions = {
            name: each for name, each in self.descriptions.items() if name in seconds
        }
        ranked = [name for name in self._ranking.update(survey.end, seconds) if known.get(name, True)]
        if any(name not in known for name in self._ranking.entrants(ranked, self._followed)):
            unknown = [name for name in ranked if name not in known]
            cost += await self.describe(unknown[: LOOK_AHEAD * self._ranking.top])
        for name in self._ranking.entrants(filter(self.descriptions.get, ranked), self._followed):
            self._followed[name] = Totals(0, 0.0)
        for name in self._ranking.in_order(self._followed)[self._ranking.top :]:
            del self._followed[name]
        self._survey_due = now() + max(DISCOVER_EVERY, cost / (SURVEY_SHARE * self.budget))

    async def read(self) -> Poll:
        return self._poll(await self.fetch(self._queues()))

    async def read_pair(self, gap: float) -> tuple[Poll, Poll]:
        """The second request does not wait for the first answer, so the gap can be shorter than a poll."""
        queues = self._queues()
        task = asyncio.create_task(self.fetch(queues))
        try:
            await pause(gap)
            second = await self.fetch(queues, second=not task.done())
            first = await task
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
        for key, late in first.parts.items():  # the second request may have overtaken the first
            if key in second.parts and self._last.get(key, Totals(0, 0)) <= second.parts[key] < late:
                first.parts[key], second.parts[key] = second.parts[key], late
        if first.parts.keys().isdisjoint(second.parts):  # its connection leads to another server
            return self._poll(first), {}
        return self._poll(first), self._poll(second)

    def _queues(self) -> Collection[str]:
        if not self._followed:
            raise self.lacks("queue") if self.probe.queue else NoQueue(self.nothing_found())
        return self._followed.keys()

    def _poll(self, snapshot: Snapshot) -> Poll:
        parts = {key: totals for key, totals in snapshot.parts.items() if key[0] in self._followed}
        both = [(key[0], self._last[key], totals) for key, totals in parts.items() if key in self._last]
        for name, before, after in both:
            self._followed[name] = _grown(self._followed[name], before, after)
        if any(after.jobs < before.jobs for _, before, after in both):
            self.fell()
        self._last, self.cost = parts, snapshot.cost
        readings = Poll()
        for name in filter(self.wanted, self._followed):
            fields = dict(zip(self.probe.field_names, self._followed[name], strict=False))
            readings[name] = Reading(
                snapshot.start, snapshot.end, fields, self.descriptions[name] or Description()
            )
        return readings


def _grown(total: Totals, before: Totals, after: Totals) -> Totals:
    jobs, seconds = after.jobs - before.jobs, after.seconds - before.seconds
    if jobs < 0 or seconds < 0:
        return total
    squares = max(after.squares - before.squares, 0)  # a server's own rounding can make it fall
    return Totals(total.jobs + jobs, total.seconds + seconds, total.squares + squares)
