"""The loop that every probe runs: poll, hand over, wait.

Polls fall on whole multiples of the interval, so that delays do not add up. One that is missed stays missed:
readings bunched together to catch up would be of no use. A sample's time is midway between question and
answer, and a reading that took over half the interval is dropped, since that time would be a guess.

A poll that fails gives no sample, and the next one connects anew. So a restart is a gap in the samples.
"""

import asyncio
import math
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from mg1_agent.errors import InputError
from mg1_agent.findings import Description, format_time
from mg1_agent.probes.pacing import AutoInterval
from mg1_agent.probes.reader import NO_DESCRIPTION, NoQueue, Reading, ReadingError, cause, now
from mg1_agent.probes.spec import Probe

TIMEOUT = 5.0
"""Seconds after which a server counts as hung."""
LONGEST_PAUSE = 5.0
"""Pauses after failed polls double up to this, so that a refused login does not flood the server's log."""
_COMPLAINT_EVERY = 60.0
"""Seconds before the same thing is said again, so that a flapping server does not flood ours."""
_SLOW_RUN = 10
"""So many dropped readings in a row are worth a message; fewer are a passing stall."""

Take = Callable[[str, float, Mapping[str, float]], None]
"""Hears a queue's name, a sample's time, and its fields."""


class Listener(Protocol):
    def polled(self, queues: Collection[str], success: bool, seconds: float) -> None:
        """Hears of each poll. `queues` were last seen; before any, it is the probe's name or kind."""

    def describe(self, queue: str, description: Description) -> None:
        """Hears a queue's description whenever it changes, before the sample that came with it."""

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
        self._fixed = probe.interval or self.reader.fixed_interval
        self._auto = AutoInterval()
        self._queues: Collection[str] = [probe.name or probe.kind]
        self._latest: dict[str, float] = {}
        self._described: dict[str, Description] = {}
        self._failures = self._slow = 0
        self._fault: str | None = None
        self._complained: dict[str, float] = {}
        self._noted: set[str] = set()
        self.taken = 0
        self.missed = 0

    @property
    def interval(self) -> float:
        return self._fixed or self._auto.interval

    async def run(self, take: Take, duration: float = math.inf) -> None:
        start, due = now(), 0.0
        try:
            while due < duration - 1e-9:  # `due` is a sum of rounded intervals
                await asyncio.sleep(start + due - now())
                self.missed += not await self._poll(take)
                pause = min(LONGEST_PAUSE, self.interval * (2 ** min(self._failures, 20) - 1) / 2)
                intervals = max(1, math.ceil((min(now() + pause - start, duration) - due) / self.interval))
                due += intervals * self.interval
                self.missed += intervals - 1
        finally:
            await self.reader.close()

    async def read(self) -> dict[str, Reading]:
        """One poll. Whatever goes wrong with the server is a ReadingError that names the probe."""
        try:
            async with asyncio.timeout(TIMEOUT):
                await self.reader.prepare()
                return await self.reader.read()
        except NoQueue as error:
            raise NoQueue(f"{self._probe}: {error}") from None
        except TimeoutError:
            reason = f"no answer within {TIMEOUT:g} s"
        except InputError as error:
            reason = str(error)
        except (OSError, EOFError) as error:
            reason = cause(error)
        except Exception as error:  # whatever one server sends, a daemon must go on with the others
            reason = f"its answer is not what a {self._probe.kind} probe expects ({type(error).__name__})"
        finally:
            self._pass_on_notes()
        await self.reader.close()
        raise ReadingError(f"{self._probe}: {reason}")

    async def _poll(self, take: Take) -> bool:
        """Whether it was in time, and worked."""
        start = now()
        try:
            readings = await self.read()
        except ReadingError as error:
            self._listener.polled(self._queues, False, now() - start)
            self._fail(error)
            return False
        took = now() - start
        if self._fault:
            self._listener.tell(f"{self._probe}: reading again", False)
        self._fault, self._failures, self._queues = None, 0, readings.keys()
        self._listener.polled(self._queues, True, took)
        for name, reading in readings.items():
            if reading.description != self._described.get(name, NO_DESCRIPTION):
                self._described[name] = reading.description
                self._listener.describe(name, reading.description)
        samples = {name: (round((r.start + r.end) / 2, 6), r.fields) for name, r in readings.items()}
        prompt = [name for name, r in readings.items() if r.end - r.start <= self.interval / 2]
        for name in prompt:
            if samples[name][0] != self._latest.get(name):  # a cached page repeats its own timestamp
                take(name, *samples[name])
                self.taken += 1
        self._latest = {name: time for name, (time, _) in samples.items()}
        self._slow = self._slow + 1 if readings and not prompt else 0
        if self._slow >= _SLOW_RUN:
            self._complain(
                "slow",
                f"{self._probe}: dropping readings that take {format_time(took)}, "
                "too long to tell their time; if this goes on, give a longer interval",
            )
        if not self._fixed:
            self._pace(samples, took)
        return not self._slow

    def _pace(self, samples: Mapping[str, tuple[float, Mapping[str, float]]], took: float) -> None:
        before = self.interval
        self._auto.observe(samples, took)
        if self.interval != before:
            why = "as fast as its answers allow" if self._auto.held_back else "to suit its jobs"
            self._listener.tell(
                f"{self._probe}: now polling every {format_time(self.interval)}, {why}", False
            )

    def _fail(self, error: ReadingError) -> None:
        self._auto.interrupt()
        # A queue that is yet to come is looked for at the full rate: the server is well, and logs nothing.
        self._failures = 0 if isinstance(error, NoQueue) else self._failures + 1
        if str(error) != self._fault and self._complain(str(error), f"{error}; trying again"):
            self._fault = str(error)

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
            if note not in self._noted:
                self._noted.add(note)
                self._listener.tell(note, False)
        self.reader.notes.clear()
