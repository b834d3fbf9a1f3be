"""Samples on their way to the broker. The polls never wait for them."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Mapping

from mg1_agent.mqtt.batches import BATCH
from mg1_agent.mqtt.errors import Refused
from mg1_agent.mqtt.publisher import Publisher
from mg1_agent.probes.batching import Row, in_columns
from mg1_agent.samples import Samples

SEND_EVERY = 1.0
FAREWELL = 5.0
"""Seconds for which a probe that is stopping tries to send what it holds."""


class Outbox:
    """Holds `capacity` samples besides the batch that is under way, and then drops the oldest."""

    def __init__(self, publisher: Publisher, capacity: int, tell: Callable[[str], None]) -> None:
        self._publisher, self._tell = publisher, tell
        self._waiting: deque[tuple[str, Row]] = deque(maxlen=capacity)
        self._due = asyncio.Event()
        self._closing = False
        self._overflowing = False
        self.refused: set[str] = set()
        """The topics on which the broker has refused a batch."""

    def put(self, topic: str, time: float, fields: Mapping[str, float]) -> None:
        capacity = self._waiting.maxlen
        if len(self._waiting) == capacity and not self._overflowing:
            self._overflowing = True
            self._tell(f"the buffer of {capacity:,} samples is full: dropping the oldest (see --buffer)")
        self._waiting.append((topic, (time, fields)))
        if len(self._waiting) in (BATCH, capacity):
            self._due.set()

    async def deliver_during(self, polling: asyncio.Task[None]) -> None:
        """Sends batches until the polling ends, and then what is left.

        Raises `Refused` if the broker refuses all of the first batch. Later refusals only lose their samples.
        """
        delivery = asyncio.create_task(self._deliver())
        await asyncio.wait([polling, delivery], return_when=asyncio.FIRST_COMPLETED)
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
            batch: dict[str, list[Row]] = {}
            for _ in range(min(BATCH, len(self._waiting))):
                topic, row = self._waiting.popleft()
                batch.setdefault(topic, []).append(row)
            await self._send(batch)
            self._overflowing = False

    async def _send(self, batch: Mapping[str, list[Row]]) -> None:
        refusals = {}
        for topic, rows in batch.items():
            try:
                for times, fields in in_columns(rows):
                    await self._publisher.publish(topic, Samples(times, fields))  # type: ignore[arg-type]
            except Refused as error:
                refusals[topic] = error
        for topic, refusal in refusals.items():
            if not self._publisher.sent:
                raise refusal
            if topic not in self.refused:
                self.refused.add(topic)
                self._tell(f"{refusal}; those samples are lost")
