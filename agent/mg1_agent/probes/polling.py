"""The loop that every probe runs: poll, hand over, wait.

Each poll is due one step after the last was due, so that delays do not add up. A poll that is missed stays
missed: readings bunched together to catch up would be of no use. A sample's time is midway between request
and answer. A reading of a gauge that took over half the interval is dropped, since its time would be a guess.

A poll that fails gives no sample, and the next one connects anew. So a restart is a gap in the samples.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Collection, Mapping
from typing import Protocol, TypeVar

from mg1_agent.errors import InputError
from mg1_agent.findings import Description, format_time
from mg1_agent.probes.reader import NoQueue, Poll, Reading, ReadingError, cause, now
from mg1_agent.probes.schedule import Schedule, has_totals
from mg1_agent.probes.spec import Probe
from mg1_agent.samples import ALL_COUNTERS
from mg1_agent.text import printable

T = TypeVar("T")

TIMEOUT = 5.0
"""Seconds after which a server counts as hung."""
LONGEST_PAUSE = 5.0
"""Pauses after failed polls double up to this, so that a refused login does not flood the server's log."""
_COMPLAINT_EVERY = 60.0
"""Seconds before the same thing is said again, so that a flapping server does not flood ours."""
_SLOW_RUN = 10
"""So many dropped readings in a row are worth a message; fewer are a passing stall."""
_NOTABLE_CHANGE = 1.9
"""The user is told when the interval has grown or shrunk by this factor."""
LONGEST_MESSAGE, MOST_NOTES = 1_000, 200
"""A server chooses much of what we say of it, and must not be able to flood the log."""

Take = Callable[[str, float, Mapping[str, float]], None]
"""Hears a queue's name, a sample's time, and its fields."""


class Listener(Protocol):
    def polled(self, queues: Collection[str], success: bool, seconds: float) -> None:
        """Hears of each poll. `queues` were last seen; before any, it is the probe's name or kind."""

    def describe(self, queue: str, description: Description) -> None:
        """Hears a queue's description when it appears and when it changes, before its next sample."""

    def tell(self, message: str, fault: bool) -> None:
        """Hears one line for each fault, for its end, and for what else the user should know."""


class Poller:
    """Raises InputError, as `Probe.check` does."""

    def __init__(
        self, probe: Probe, listener: Listener, wanted: Callable[[str], bool] = lambda _: True
    ) -> None:
        self.reader = probe.reader()
        self.reader.wanted = wanted
        self._probe, self._listener = probe, listener
        self._schedule = Schedule(self.reader)
        self._told_interval = self.interval
        self._queues: Collection[str] = [probe.name or probe.kind]
        self._latest: dict[str, float] = {}
        self._described: dict[str, Description] = {}
        self._failures = self._slow = 0
        self._retry_after = 0.0
        self._fault: str | None = None
        self._complained: dict[str, float] = {}
        self._noted: set[str] = set()
        self.taken = 0
        self.missed = 0

    @property
    def interval(self) -> float:
        return self._schedule.interval

    async def run(self, take: Take, duration: float = math.inf) -> None:
        start, due = now(), 0.0
        try:
            while due < duration - 1e-9:  # `due` is a sum of rounded intervals
                await asyncio.sleep(start + due - now())
                self.missed += not await self._poll(take)
                pause = min(LONGEST_PAUSE, self.interval * (2 ** min(self._failures, 20) - 1) / 2)
                earliest = min(now() + max(pause, self._retry_after) - start, duration)
                steps = max(1, math.ceil((earliest - due) / (step := self._schedule.step())))
                due += steps * step
                self.missed += steps - 1
        finally:
            await self.reader.close()

    async def read(self) -> Poll:
        """One poll. Whatever goes wrong with the server is a ReadingError that names the probe."""
        await self._guarded(self.reader.prepare())
        return await self._guarded(self.reader.read())

    async def _guarded(self, request: Awaitable[T]) -> T:
        self._retry_after = 0.0
        try:
            async with asyncio.timeout(TIMEOUT):
                return await request
        except NoQueue as error:
            raise NoQueue(self._about(str(error))) from None
        except TimeoutError:
            reason = f"no answer within {TIMEOUT:g} s"
        except InputError as error:
            reason = str(error)
            self._retry_after = error.retry_after if isinstance(error, ReadingError) else 0.0
        except (OSError, EOFError) as error:
            reason = cause(error)
        except Exception as error:  # whatever one server sends, a daemon must go on with the others
            reason = f"its answer is not what a {self._probe.kind} probe expects ({type(error).__name__})"
        finally:
            self._pass_on_notes()
        await self.reader.close()
        raise ReadingError(self._about(reason))

    async def _poll(self, take: Take) -> bool:
        """Whether it was in time, and worked."""
        start, gap, second = now(), self._schedule.gap(), Poll()
        try:
            await self._guarded(self.reader.prepare())
            start = now()
            if gap is None:
                first = await self._guarded(self.reader.read())
            else:
                first, second = await self._guarded(self.reader.read_pair(gap))
        except ReadingError as error:
            self._listener.polled(self._queues, False, now() - start)
            self._fail(error)
            return False
        took = now() - start
        took = took if gap is None else max(min(took / 2, took - gap), 0)  # for one of the two
        if self._fault:
            self._listener.tell(self._about("reading again"), False)
        self._fault, self._failures, self._queues = None, 0, first.keys()
        self._listener.polled(self._queues, True, took)
        self._hand_over(first, second, take)
        self._slow = self._slow + 1 if first and not any(map(self._is_usable, first.values())) else 0
        if self._slow >= _SLOW_RUN:
            self._complain(
                "slow",
                f"{self._probe}: dropping readings that take {format_time(took)}, "
                "too long to tell their time; if this goes on, give a longer interval",
            )
        self._pace(first, took)
        return not self._slow

    def _hand_over(self, first: Poll, second: Poll, take: Take) -> None:
        """The second poll of a pair is of use only to the queues that send totals."""
        for name, reading in first.items():
            if reading.description != self._described.get(name):
                self._listener.describe(name, reading.description)
            # A page that is cached, or a worker's heartbeat, repeats its own timestamp.
            if self._is_usable(reading) and reading.time != self._latest.get(name):
                take(name, reading.time, reading.fields)
                self.taken += 1
                if (
                    (again := second.get(name))
                    and again != reading
                    and has_totals(again)
                    and self._is_usable(again)
                ):
                    take(name, max(again.time, round(reading.time + 1e-6, 6)), again.fields)
                    self.taken += 1
        self._latest = {name: second.get(name, reading).time for name, reading in first.items()}
        self._described = {name: reading.description for name, reading in first.items()}

    def _is_usable(self, reading: Reading) -> bool:
        """Totals alone need no exact time."""
        prompt = reading.end - reading.start <= self.interval / 2
        return prompt or (has_totals(reading) and reading.fields.keys() <= {*ALL_COUNTERS})

    def _pace(self, readings: Poll, took: float) -> None:
        self._schedule.observe(now(), readings, took)
        if not 1 / _NOTABLE_CHANGE < self.interval / self._told_interval < _NOTABLE_CHANGE:
            self._told_interval = self.interval
            why = "as fast as its answers allow" if self._schedule.held_back else "to suit its jobs"
            self._listener.tell(self._about(f"now polling every {format_time(self.interval)}, {why}"), False)

    def _fail(self, error: ReadingError) -> None:
        self._schedule.interrupt()
        # A queue that is yet to come is looked for at the full rate: the server is well, and logs nothing.
        self._failures = 0 if isinstance(error, NoQueue) else self._failures + 1
        if str(error) != self._fault and self._complain(str(error), f"{error}; trying again"):
            self._fault = str(error)

    def _about(self, message: str) -> str:
        return printable(f"{self._probe}: {message}", LONGEST_MESSAGE)

    def _complain(self, subject: str, message: str) -> bool:
        """Says it, unless it was said a short while ago."""
        self._complained = {s: at for s, at in self._complained.items() if now() - at < _COMPLAINT_EVERY}
        if subject in self._complained:
            return False
        self._complained[subject] = now()
        self._listener.tell(message, True)
        return True

    def _pass_on_notes(self) -> None:
        for note in self.reader.notes:
            if note not in self._noted and len(self._noted) < MOST_NOTES:
                self._noted.add(note)
                self._listener.tell(printable(note, LONGEST_MESSAGE), False)
        self.reader.notes.clear()
