"""What the probes of totals share: follow the timers that take most time, out of thousands that come and go.

A queue is the sum of its parts, such as one statement under several users. Its counters start at 0, and grow
by what each part has gained between two polls that both saw it. So a reset, an eviction or another server
costs the jobs of one interval, and never shows as a leap.
"""

import abc
import asyncio
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

from mg1_agent.findings import Description
from mg1_agent.probes.declaration import TOP
from mg1_agent.probes.queue_names import queue_name
from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, NoQueue, Poll, Reading, now, pause
from mg1_agent.probes.spec import Probe
from mg1_agent.samples import DURATION_SQUARES, DURATION_SUM

SURVEY_SHARE = 1 / 6
"""Surveys of all the server's timers may cost this share of what the polls may."""
HALF_LIFE = 3600.0
"""Seconds in which the time that a timer took loses half its weight in the ranking."""
LEAD = 2
"""A timer takes the place of a followed one only with this many times its time, so that the set is steady."""
LOOK_AHEAD = 4
"""So many times `top` timers are described at once, since a server may charge by the request."""


class Totals(NamedTuple):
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
        self._top = TOP.of(probe)
        self._fields = [f for f in ("completed", DURATION_SUM, DURATION_SQUARES) if f in probe.field_names]
        self._followed: dict[str, Totals] = {}
        self._last: Parts = {}
        self._surveyed = Snapshot(0, now(), {}, 0)
        self._survey_due = -math.inf
        self._scores: dict[str, float] = {}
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
        ranked, cost = self._rank(survey), survey.cost
        if self.probe.queue is not None:
            ranked = [name for name in ranked if queue_name(name) == queue_name(self.probe.queue)]
        if any(name not in self.descriptions for name in self._entrants(ranked)):
            cost += await self.describe(
                [n for n in ranked if n not in self.descriptions][: LOOK_AHEAD * self._top]
            )
        for name in self._entrants([name for name in ranked if self.descriptions.get(name)]):
            self._followed[name] = Totals(0, 0.0)
        for name in self._by_score(self._followed)[self._top :]:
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
            raise (
                self.lacks("queue", self._scores)
                if self.probe.queue and self._scores
                else NoQueue(self.nothing_found())
            )
        return self._followed.keys()

    def _rank(self, survey: Snapshot) -> list[str]:
        """The queues by the time that they took of late. Those that are level go by all their time."""
        fading, ever = 0.5 ** ((survey.end - self._surveyed.end) / HALF_LIFE), defaultdict[str, float](float)
        scores = {
            name: self._scores.get(name, 0) * fading
            for name, _ in (*survey.parts, *((n, 0) for n in self._followed))
        }
        for key, totals in survey.parts.items():
            ever[key[0]] += totals.seconds
            scores[key[0]] += max(totals.seconds - self._surveyed.parts.get(key, totals).seconds, 0)
        self._surveyed, self._scores = survey, scores
        self.descriptions = {name: each for name, each in self.descriptions.items() if name in scores}
        allowed = [name for name in ever if self.descriptions.get(name, True)]
        return self._by_score(sorted(allowed, key=ever.__getitem__, reverse=True))

    def _by_score(self, queues: Collection[str]) -> list[str]:
        return sorted(queues, key=self._scores.__getitem__, reverse=True)

    def _entrants(self, ranked: list[str]) -> list[str]:
        """Those that get a free place, or the place of a followed queue."""
        places = [-1.0] * (self._top - len(self._followed)) + sorted(
            map(self._scores.__getitem__, self._followed)
        )
        others = (name for name in ranked if name not in self._followed)
        return [name for name, held in zip(others, places, strict=False) if self._scores[name] > LEAD * held]

    def _poll(self, snapshot: Snapshot) -> Poll:
        parts = {key: totals for key, totals in snapshot.parts.items() if key[0] in self._followed}
        changed = {
            key: self._last[key] for key, totals in parts.items() if self._last.get(key, totals) != totals
        }
        for key, before in changed.items():
            self._followed[key[0]] = _grown(self._followed[key[0]], before, parts[key])
        if any(parts[key].jobs < before.jobs for key, before in changed.items()):
            self.fell()
        self._last, self.cost = parts, snapshot.cost
        return {
            name: Reading(
                snapshot.start, snapshot.end, self._named(totals), self.descriptions[name] or Description()
            )
            for name, totals in self._followed.items()
            if self.wanted(name)
        }

    def _named(self, totals: Totals) -> Mapping[str, float]:
        return dict(zip(self._fields, totals, strict=False))


def _grown(total: Totals, before: Totals, after: Totals) -> Totals:
    jobs, seconds = after.jobs - before.jobs, after.seconds - before.seconds
    if jobs < 0 or seconds < 0:
        return total
    squares = max(after.squares - before.squares, 0)  # a server's own rounding can make it fall
    return Totals(total.jobs + jobs, total.seconds + seconds, total.squares + squares)
