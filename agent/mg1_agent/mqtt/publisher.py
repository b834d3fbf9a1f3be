"""Samples to the broker, in batches that it will take, across its outages.

A message can fail in three ways, and each has its own answer.

- The broker is away, busy or over a quota: wait, and send the message again.
- It says that this client may not publish there: give up, and raise `Refused`.
- It turns the message down for another reason, or hangs up on it. Most often the message is over a size
  limit that the broker never announced, so the next is half as long. If it hangs up on a lone sample in
  MQTT 3.1.1, where it cannot announce its highest QoS either, try QoS 0. Once a lone sample has failed
  `ATTEMPTS` times, raise `Refused`.

So no message is tried for ever on a broker that is up. A batch whose acknowledgement was lost is sent
again, and the daemon drops the repeats.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from math import inf
from typing import Self

from mg1_agent.mqtt.backoff import Backoff
from mg1_agent.mqtt.batches import fit_batch
from mg1_agent.mqtt.connection import Connection, connect
from mg1_agent.mqtt.errors import BrokerError, HungUp, Refused, Rejected
from mg1_agent.mqtt.options import MqttOptions
from mg1_agent.mqtt.packets import overhead
from mg1_agent.mqtt.paho_client import LARGEST_PACKET
from mg1_agent.samples import Samples

ATTEMPTS = 3
"""One failure may be chance."""
LONGEST_WAIT = 5.0
"""Seconds between attempts to connect. Samples pile up meanwhile."""


class Publisher:
    """Connects when it first must. `tell` hears once of each fault, and of its end."""

    def __init__(self, options: MqttOptions, tell: Callable[[str], None]) -> None:
        self._options, self._tell = options, tell
        self._stack = AsyncExitStack()
        self._connection: Connection | None = None
        self._proven = False
        """Whether this connection has carried a message. If not, its loss is blamed on the message."""
        self._size_limit, self._qos = LARGEST_PACKET, options.qos
        self._told: set[str] = set()
        self.sent = 0
        """Samples that the broker has taken."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def publish(self, topic: str, samples: Samples, patience: float = inf) -> None:
        """Returns when the broker has them all, however many messages that takes.

        Raises `Refused` if it will not have them, and `BrokerError` after `patience` seconds of an outage.
        """
        done = 0
        while done < len(samples.times):
            count = await self._outlast_outage(topic, samples, done, patience)
            done += count
            self.sent += count

    async def _outlast_outage(self, topic: str, samples: Samples, start: int, patience: float) -> int:
        deadline, backoff, fault = time.monotonic() + patience, Backoff(longest=LONGEST_WAIT), None
        while True:
            try:
                count = await self._publish_what_fits(topic, samples, start)
                break
            except Refused:
                self._proven, self._size_limit, self._qos = True, LARGEST_PACKET, self._options.qos
                if self._connection and self._connection.lost:
                    await self._disconnect()
                raise
            except BrokerError as error:
                await self._disconnect()
                self._size_limit, self._qos = LARGEST_PACKET, self._options.qos  # it may have been no limit
                if time.monotonic() >= deadline:
                    raise
                if fault != str(error):
                    self._tell(f"{error}; trying again")
                fault = str(error)
            await asyncio.sleep(backoff.next())
        if fault:
            self._tell(f"connected to the broker at {self._options.url}")
        return count

    async def _publish_what_fits(self, topic: str, samples: Samples, start: int) -> int:
        """Publishes one message, and returns the number of samples in it."""
        failures = 0
        while True:
            connection = await self._connect()
            announced = connection.largest_packet - overhead(topic)
            payload, count = fit_batch(samples, start, min(announced, self._size_limit))
            if len(payload) > announced:
                raise Refused(
                    f"one sample for {topic} is too large for the broker at {self._options.url}, "
                    f"whose packet size limit is {connection.largest_packet} bytes"
                )
            try:
                heard = await connection.publish(topic, payload)
            except Refused as error:
                raise Refused(f"{error}; check that its access rules let this user write {topic}") from None
            except Rejected as error:
                if self._proven and connection.lost:
                    raise
                if count > 1:
                    self._size_limit = len(payload) // 2
                elif (failures := failures + 1) == ATTEMPTS:
                    raise Refused(
                        f"the broker refuses even one sample of {len(payload)} bytes for {topic} ({error}); "
                        "check its access rules and its limit on the size of a message"
                    ) from None
                elif (
                    failures > 1
                    and connection.qos
                    and connection.version != "5"
                    and isinstance(error, HungUp)
                ):
                    self._size_limit, self._qos = LARGEST_PACKET, 0
                if connection.lost:
                    await self._disconnect()
            else:
                self._proven = True
                self._tell_of_limits(connection, topic, heard)
                return count

    async def _connect(self) -> Connection:
        if self._connection is None:
            self._connection = await self._stack.enter_async_context(connect(self._options))
            self._connection.qos = min(self._connection.qos, self._qos)
        return self._connection

    async def _disconnect(self) -> None:
        self._connection, self._proven = None, False
        await self._stack.aclose()

    def _tell_of_limits(self, connection: Connection, topic: str, heard: bool) -> None:
        if not heard:
            self._tell_once(f"nothing is subscribed to {topic}: samples are lost until an agent is")
        if connection.qos < self._options.qos:
            self._tell_once("the broker allows only QoS 0, so it cannot confirm that it keeps a message")
        if self._size_limit < LARGEST_PACKET:
            self._tell_once("the broker refused a message, perhaps for its size: sending smaller ones")

    def _tell_once(self, news: str) -> None:
        if news not in self._told:
            self._told.add(news)
            self._tell(news)
