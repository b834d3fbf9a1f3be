"""Readings on their way to the broker. The beat never waits for them."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable

from mg1_agent.mqtt.publisher import BATCH, Publisher

SEND_EVERY = 1.0
FAREWELL = 5.0
"""Seconds for which a probe that is stopping tries to send what it holds."""


class Outbox:
    """Holds `capacity` samples besides the batch that is under way, and then drops the oldest."""

    def __init__(self, publisher: Publisher, capacity: int, tell: Callable[[str], None]) -> None:
        self._publisher, self._tell = publisher, tell
        self._waiting: deque[tuple[float, float]] = deque(maxlen=capacity)
        self._due = asyncio.Event()
        self._closing = False
        self._overflowing = False

    def put(self, time: float, workload: float) -> None:
        capacity = self._waiting.maxlen
        if len(self._waiting) == capacity and not self._overflowing:
            self._overflowing = True
            self._tell(f"the buffer of {capacity:,} samples is full: dropping the oldest (see --buffer)")
        self._waiting.append((time, workload))
        if len(self._waiting) in (BATCH, capacity):
            self._due.set()

    async def deliver_during(self, sampling: asyncio.Task[None]) -> None:
        """Sends batches until the sampling ends, and then what is left."""
        delivery = asyncio.create_task(self._deliver())
        await asyncio.wait([sampling, delivery], return_when=asyncio.FIRST_COMPLETED)
        self._closing = True
        self._due.set()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(delivery, FAREWELL)

    async def _deliver(self) -> None:
        while self._waiting or not self._closing:
            if len(self._waiting) < BATCH and not self._closing:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(SEND_EVERY):
                        await self._due.wait()
            self._due.clear()
            if batch := [self._waiting.popleft() for _ in range(min(BATCH, len(self._waiting)))]:
                times, workloads = zip(*batch, strict=True)
                await self._publisher.send(times, workloads)
                self._overflowing = False
