"""Stays subscribed through every fault of the broker, and says what is wrong while it is not.

A broker forgets a message once it is acknowledged. With `manual_ack`, the owner says when that may be:

    mark = subscriber.received()    # together with taking what the receiver has been given
    ...                             # store it
    subscriber.acknowledge(mark)

If the process or the connection ends in between, a persistent session sends those messages again.
"""

import asyncio
import contextlib
import logging
import time
from functools import lru_cache
from typing import NamedTuple

from mg1_agent.errors import InputError
from mg1_agent.mqtt.backoff import Backoff
from mg1_agent.mqtt.connection import Connection, Receiver, connect
from mg1_agent.mqtt.options import MqttOptions
from mg1_agent.mqtt.subscriptions import SubscriptionEnded, Subscriptions, listed
from mg1_agent.mqtt.twins import TwinDetector

log = logging.getLogger(__name__)

NOT_CONNECTED = "not connected yet"
RETRY_REFUSED = 10.0
"""Seconds until a refused subscription is asked for again: access rules change while the agent runs."""
RETRY_COSTLY = 300.0
"""The same, where the broker refuses by ending a connection that other topics need."""
REPEAT_AFTER = 300.0
"""The same problem is logged again after this long."""
EXPECT_MESSAGE = 60.0
"""Seconds without a first message, after which the log suggests why."""
CACHED_TOPICS = 10_000
"""As many as the queues that an agent takes by default."""


class Mark(NamedTuple):
    """A place in the stream of messages."""

    connection: Connection | None
    received: int


class Subscriber:
    """It is ready without those of the `filters` that are also `optional`.

    `held` are the filters that a persistent session may still have from an earlier run.
    """

    def __init__(
        self,
        options: MqttOptions,
        filters: frozenset[str],
        receiver: Receiver,
        *,
        persistent: bool,
        optional: frozenset[str] = frozenset(),
        held: frozenset[str] = frozenset(),
        manual_ack: bool = False,
    ) -> None:
        self._receiver, self._persistent, self._manual_ack = receiver, persistent, manual_ack
        self.problem: str | None = NOT_CONNECTED
        self.messages = self.disconnects = 0
        self._subscriptions = Subscriptions(held)
        self._connection: Connection | None = None
        self._paused = False
        self._reconfigured = asyncio.Event()
        self._backoff = Backoff()
        self._twin = TwinDetector()
        self._logged: tuple[str, float] = ("", 0.0)
        self.configure(options, filters, optional)

    @property
    def ready(self) -> bool:
        return self.problem is None

    @property
    def held(self) -> frozenset[str]:
        return self._subscriptions.held

    @held.setter
    def held(self, filters: frozenset[str]) -> None:
        self._subscriptions.held = filters

    def configure(
        self, options: MqttOptions, filters: frozenset[str], optional: frozenset[str] = frozenset()
    ) -> None:
        """New filters are taken on without a break; other changes need a new connection."""
        self._options = options
        self._subscriptions.want(filters, optional)
        self._is_asked_for = lru_cache(CACHED_TOPICS)(self._subscriptions.is_asked_for)
        self._reconfigured.set()

    def received(self) -> Mark:
        return Mark(self._connection, self._connection.received if self._connection else 0)

    def acknowledge(self, mark: Mark) -> None:
        """Acknowledges every message up to the mark, unless its connection has ended."""
        if mark.connection:
            mark.connection.acknowledge(mark.received)

    def pause(self) -> None:
        """Gives the receiver no more messages, so that the last can be stored and acknowledged."""
        self._paused = True
        if self._connection:
            self._connection.receiver = None

    async def run(self) -> None:
        """Until it is cancelled. It may be run again."""
        try:
            await self._stay_connected()
        finally:
            self.problem = NOT_CONNECTED

    async def _stay_connected(self) -> None:
        while True:
            self._reconfigured.clear()
            options, since = self._options, None
            try:
                async with connect(options, persistent=self._persistent, prepare=self._prepare) as connection:
                    since = time.monotonic()
                    await self._serve(connection, options)
                self.problem = "connecting with the new configuration"
            except InputError as error:
                self.disconnects += since is not None
                self._twin.note(error, time.monotonic() - since if since else 0.0)
                if not isinstance(error, SubscriptionEnded):
                    self._report(_twin_problem(options) if self._twin.suspicious else str(error))
                elif error.optional:  # only for a moment, so the log need not alarm anyone
                    self.problem = NOT_CONNECTED
                else:
                    self._report(f"the broker at {options.url} {error}")
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._backoff.next()):
                        await self._reconfigured.wait()

    def _prepare(self, connection: Connection) -> None:
        self._connection = connection
        connection.receiver = None if self._paused else self._receive
        connection.manual_ack = self._manual_ack

    def _receive(self, topic: str, payload: bytes, retained: bool, packet_id: int, repeated: bool) -> None:
        if self._subscriptions.widened and not self._is_asked_for(topic):
            return
        self.messages += 1
        self._receiver(topic, payload, retained, packet_id, repeated)

    async def _serve(self, connection: Connection, options: MqttOptions) -> None:
        """Returns when the configuration needs another connection."""
        subscriptions = self._subscriptions
        subscriptions.granted.clear()
        while options == self._options:
            self._reconfigured.clear()
            before = set(subscriptions.granted)
            if refusal := await subscriptions.renew(connection):
                self._twin.clear()
                self._report(f"the broker at {options.url} {refusal}")
                self._backoff.reset()
                pause = RETRY_COSTLY if subscriptions.costly_to_retry else RETRY_REFUSED
                await connection.wait(self._reconfigured, pause)
                subscriptions.forgive()
                continue
            if self._twin.suspicious:
                await connection.wait(asyncio.Event(), self._twin.probation)
                self._twin.clear()
            if not self.ready or subscriptions.granted != before:
                topics = listed(subscriptions.granted)
                log.info("subscribed to %s at %s with MQTT %s", topics, options.url, connection.version)
            self.problem, self._logged = None, ("", 0.0)
            self._backoff.reset()
            await self._listen(connection)

    async def _listen(self, connection: Connection) -> None:
        await connection.wait(self._reconfigured, EXPECT_MESSAGE)
        if self._subscriptions.granted and not self.messages and not self._reconfigured.is_set():
            log.warning(
                "no message has come on %s. Check the senders' topics, and the broker's access rules, "
                "which may grant a subscription and still withhold its messages",
                listed(self._subscriptions.granted),
            )
        await connection.wait(self._reconfigured, None)

    def _report(self, problem: str) -> None:
        self.problem, now = problem, time.monotonic()
        if problem != self._logged[0] or now - self._logged[1] > REPEAT_AFTER:
            log.error("%s (the agent keeps trying)", problem)
            self._logged = problem, now


def _twin_problem(options: MqttOptions) -> str:
    return (
        f"evicted from the broker at {options.url}, most likely by another client with the same client ID "
        f"{options.client_id!r}; give each agent its own mqtt.client_id, and no copy of another's state_dir"
    )
