"""The steady beat on which every probe reads, and the clock that stamps its readings."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from mg1_agent.errors import InputError
from mg1_agent.findings import spoken

_EPOCH_OFFSET = time.time() - time.monotonic()
_COMPLAINT_EVERY = 60.0


def now() -> float:
    """Epoch seconds that never jump: a step of the system clock would pass for work or for idleness."""
    return _EPOCH_OFFSET + time.monotonic()


class Reading(NamedTuple):
    """The backlog at some moment between `start` and `end`."""

    start: float
    end: float
    value: float


class ReadingError(InputError):
    """The queue cannot be read just now, for the reason that the message gives."""


class Beat:
    """Reads at whole multiples of the interval from the start, so that delays do not add up.

    A beat that is missed stays missed. Readings bunched together to catch up would be of no use.
    """

    def __init__(
        self, read: Callable[[], Awaitable[Reading]], interval: float, tell: Callable[[str], None]
    ) -> None:
        self._read, self._interval, self._tell = read, interval, tell
        self._failing = False
        self._complained = -math.inf
        self.taken = 0
        self.missed = 0

    async def run(self, take: Callable[[float, float], None], duration: float = math.inf) -> None:
        """Hands each reading's true time and value to `take`."""
        start, beat = now(), 0
        while (due := beat * self._interval) < duration:
            await asyncio.sleep(start + due - now())
            if reading := await self._usable_reading():
                take(round((reading.start + reading.end) / 2, 6), reading.value)
                self.taken += 1
            beat = max(beat + 1, math.ceil((now() - start) / self._interval))
            self.missed = beat - self.taken

    async def _usable_reading(self) -> Reading | None:
        try:
            reading = await self._read()
        except ReadingError as error:
            if not self._failing:
                self._failing = self._complain(f"{error}; trying again")
            return None
        if self._failing:
            self._tell("reading again")
            self._failing = False
        took = reading.end - reading.start
        if took > self._interval / 2:
            self._complain(
                f"dropped a reading that took {spoken(took)}, too long to tell its time; "
                "if this goes on, give a longer --interval"
            )
            return None
        return reading

    def _complain(self, message: str) -> bool:
        """Says it, unless something was said a short while ago."""
        if now() - self._complained < _COMPLAINT_EVERY:
            return False
        self._complained = now()
        self._tell(message)
        return True
