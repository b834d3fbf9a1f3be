"""Stays subscribed through every fault of the broker, and says what is wrong while it is not."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from mg1_agent.errors import InputError
from mg1_agent.mqtt import client as mqtt
from mg1_agent.service.config import MqttConfig

log = logging.getLogger(__name__)

RETRY_REFUSED = 10.0
REPEAT_AFTER = 300.0
"""The same problem is logged again after this long."""
EXPECT_MESSAGE = 60.0


class TwinDetector:
    """Tells an eviction by a client with the same ID from other losses of the connection.

    Most brokers just close the connection. What gives a twin away is that this happens again and
    again, soon after connecting, although the broker never turns an attempt down.
    """

    CLOSINGS = 3
    BRIEF = 60.0

    def __init__(self) -> None:
        self._closings = 0
        self._held = 0.0

    @property
    def suspicious(self) -> bool:
        return self._closings >= self.CLOSINGS

    @property
    def probation(self) -> float:
        """How long a connection must last to clear the suspicion. The twin backs off too."""
        return min(max(3 * self._held, 5.0), self.BRIEF)

    def note(self, error: InputError, held: float) -> None:
        self._held = held if held < self.BRIEF else 0.0
        if isinstance(error, mqtt.Evicted):
            self._closings = self.CLOSINGS
        elif isinstance(error, mqtt.HungUp):
            self._closings = self._closings + 1 if held < self.BRIEF else 1
        else:
            self.clear()

    def clear(self) -> None:
        self._closings = 0


class Subscriber:
    """`held` are the filters that a persistent session may still have from an earlier run."""

    def __init__(
        self,
        config: MqttConfig,
        filters: frozenset[str],
        receiver: mqtt.Receiver,
        *,
        messages: Callable[[], int],
        persistent: bool,
        held: frozenset[str] = frozenset(),
    ) -> None:
        self._config, self._filters = config, filters
        self._receiver, self._messages, self._persistent = receiver, messages, persistent
        self.held = held | filters
        self.problem: str | None = "not connected yet"
        self.disconnects = 0
        self._reconfigured = asyncio.Event()
        self._backoff = mqtt.Backoff()
        self._twin = TwinDetector()
        self._logged: tuple[str, float] = ("", 0.0)

    @property
    def ready(self) -> bool:
        return self.problem is None

    def configure(self, config: MqttConfig, filters: frozenset[str]) -> None:
        """New filters are taken on without a break; other changes need a new connection."""
        self._config, self._filters = config, filters
        self.held |= filters
        self._reconfigured.set()

    async def run(self) -> None:
        while True:
            self._reconfigured.clear()
            config, since = self._config, None
            try:
                async with mqtt.connect(
                    config, receiver=self._receiver, persistent=self._persistent
                ) as connection:
                    since = time.monotonic()
                    await self._serve(connection, config)
                self.problem = "connecting with the new configuration"
            except InputError as error:
                self.disconnects += since is not None
                self._twin.note(error, time.monotonic() - since if since else 0.0)
                self._report(_twin_problem(config) if self._twin.suspicious else str(error))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._backoff.next()):
                        await self._reconfigured.wait()

    async def _serve(self, connection: mqtt.Connection, config: MqttConfig) -> None:
        """Returns when the configuration needs another connection."""
        granted: frozenset[str] = frozenset()
        while config == self._config:
            self._reconfigured.clear()
            wanted, unwanted = self._filters, self.held - self._filters
            refused = await connection.subscribe(wanted - granted)
            await connection.unsubscribe(unwanted)
            self.held = (self.held - unwanted) | self._filters
            granted, before = wanted.difference(refused), granted
            if refused:
                self._report(
                    f"the broker at {config.url} refused the subscription to {_listed(refused)}; "
                    "check that its access rules let this user read there"
                )
                await connection.wait(self._reconfigured, RETRY_REFUSED)
                continue
            if self._twin.suspicious:
                await connection.wait(asyncio.Event(), self._twin.probation)
                self._twin.clear()
            if not self.ready or granted != before:
                log.info(
                    "subscribed to %s at %s with MQTT %s", _listed(granted), config.url, connection.version
                )
            self.problem, self._logged = None, ("", 0.0)
            self._backoff.reset()
            await self._listen(connection)

    async def _listen(self, connection: mqtt.Connection) -> None:
        await connection.wait(self._reconfigured, EXPECT_MESSAGE)
        if self._filters and not self._messages() and not self._reconfigured.is_set():
            log.warning(
                "no message has come on %s. Check the senders' topics, and the broker's access rules, "
                "which may grant a subscription and still withhold its messages",
                _listed(self._filters),
            )
        await connection.wait(self._reconfigured, None)

    def _report(self, problem: str) -> None:
        self.problem, now = problem, time.monotonic()
        if problem != self._logged[0] or now - self._logged[1] > REPEAT_AFTER:
            log.error("%s (the agent keeps trying)", problem)
            self._logged = problem, now


def _twin_problem(config: MqttConfig) -> str:
    return (
        f"evicted from the broker at {config.url}, most likely by another client with the same client ID "
        f"{config.client_id!r}; give each agent its own mqtt.client_id, and no copy of another's state_dir"
    )


def _listed(filters: frozenset[str] | list[str]) -> str:
    shown = ", ".join(map(repr, sorted(filters)[:5])) or "no topic"
    return f"{shown} and {len(filters) - 5} more" if len(filters) > 5 else shown
