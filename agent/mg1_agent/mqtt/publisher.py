"""Samples, to a topic, in batches, across outages of the broker."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from math import inf
from typing import Self

import msgspec

from mg1_agent.mqtt import client as mqtt
from mg1_agent.service.config import MqttConfig

BATCH = 1000
"""The most samples that go into one message."""


class Publisher:
    """Connects when it first must. `tell` hears once of each fault, and of its end.

    A batch whose acknowledgement was lost is sent again; the daemon drops the duplicates.
    """

    def __init__(self, broker: MqttConfig, topic: str, tell: Callable[[str], None]) -> None:
        self._broker, self._topic, self._tell = broker, topic, tell
        self._stack = AsyncExitStack()
        self._connection: mqtt.Connection | None = None
        self.sent = 0

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def send(self, times: Sequence[float], workloads: Sequence[float], patience: float = inf) -> None:
        """Returns when the broker has the batch. Raises `BrokerError` after `patience` seconds of faults."""
        payload = msgspec.json.encode({"t": times, "w": workloads})
        deadline, backoff, fault = time.monotonic() + patience, mqtt.Backoff(longest=5.0), None
        while True:
            try:
                await self._publish(payload)
                break
            except mqtt.BrokerError as error:
                self._connection = None
                await self._stack.aclose()
                if time.monotonic() >= deadline:
                    raise
                if fault != str(error):
                    self._tell(f"{error}; trying again")
                fault = str(error)
            await asyncio.sleep(backoff.next())
        self.sent += len(times)
        if fault:
            self._tell(f"connected to the broker at {self._broker.url}")

    async def _publish(self, payload: bytes) -> None:
        if self._connection is None:
            self._connection = await self._stack.enter_async_context(mqtt.connect(self._broker))
        await self._connection.publish(self._topic, payload)
