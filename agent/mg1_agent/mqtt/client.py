"""One connection to the broker, to subscribe or to publish. Only this module knows aiomqtt.

`_Client` reaches beneath aiomqtt for what it does not offer: cheap messages without a task each, a
buffered socket, word of a connection that ends before the broker's first answer, and waits that can
always be cancelled.
"""

import asyncio
import contextlib
import logging
import os
import random
import secrets as randomness
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from functools import partial
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage, MQTTv5, MQTTv311, WebsocketConnectionError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mg1_agent.errors import InputError
from mg1_agent.mqtt.wire import BufferedSocket
from mg1_agent.service.config import BrokerUrl, MqttConfig, secrets

T = TypeVar("T")
Receiver = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it is a retained one."""

SESSION_EXPIRY = 86_400
FILTERS_A_REQUEST = 8
"""Some hosted brokers take no more."""
IN_FLIGHT = 30_000
"""Unacknowledged messages that an MQTT 5 broker may send. More would count against its own queue."""
LARGEST_PACKET = 64 << 20
"""An MQTT 5 broker keeps back larger ones, which would fill memory before they could be refused."""

_BAD_VERSION, _BAD_LOGIN, _NOT_AUTHORIZED, _KEEPALIVE, _TAKEN_OVER = 0x84, 0x86, 0x87, 0x8D, 0x8E
_quiet = logging.Logger("aiomqtt", logging.CRITICAL)


class BrokerError(InputError):
    """The broker cannot be used, for the reason that the message gives."""


class HungUp(BrokerError):
    """The connection was closed, and the broker gave no reason."""


class Evicted(BrokerError):
    """The broker says that another client took this one's ID."""


class _WrongVersion(BrokerError):
    """The broker may not speak this version of MQTT."""


class Backoff:
    """Waits that double up to `longest`, with jitter, so that many clients do not return at once."""

    def __init__(self, first: float = 0.25, longest: float = 15.0) -> None:
        self._first, self._longest, self._wait = first, longest, first

    def next(self) -> float:
        wait, self._wait = self._wait, min(2 * self._wait, self._longest)
        return wait * random.uniform(0.7, 1.0)

    def reset(self) -> None:
        self._wait = self._first


class Connection:
    """Each method raises BrokerError as soon as the connection is lost."""

    def __init__(self, client: "_Client", config: MqttConfig, version: str) -> None:
        self._client, self._config = client, config
        self.version = version

    async def publish(self, topic: str, payload: bytes | str) -> None:
        """Returns when the broker has the message."""
        await self._unless_lost(self._client.publish(topic, payload, self._config.qos))

    async def subscribe(self, filters: Collection[str]) -> list[str]:
        """Returns the filters that the broker refused."""
        refused, ordered = [], sorted(filters)
        for start in range(0, len(ordered), FILTERS_A_REQUEST):
            some = ordered[start : start + FILTERS_A_REQUEST]
            request = self._client.subscribe([(one, self._config.qos) for one in some])
            codes: Any = await self._unless_lost(request)
            refused += [one for one, code in zip(some, codes, strict=False) if code.is_failure]
        return refused

    async def unsubscribe(self, filters: Collection[str]) -> None:
        for one in sorted(filters):
            await self._unless_lost(self._client.unsubscribe(one))

    async def wait(self, event: asyncio.Event, seconds: float | None) -> None:
        """Returns when the event is set or the time is up."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._unless_lost(event.wait())

    async def _unless_lost(self, call: Awaitable[T]) -> T:
        task, ended = asyncio.ensure_future(call), self._client.ended
        either: list[asyncio.Future[Any]] = [task, ended]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
        if task.done() and not isinstance(task.exception(), aiomqtt.MqttError):
            return task.result()
        lost = f"lost the broker at {self._config.url}"
        code = getattr(ended.exception(), "rc", None) if ended.done() else _KEEPALIVE
        if code == _KEEPALIVE:
            raise BrokerError(f"{lost}: it stopped answering")
        if code == _TAKEN_OVER:
            raise Evicted(f"{lost}: another client took its ID")
        if getattr(code, "value", 0) > 0x80:
            raise BrokerError(f"{lost}: {code}")
        raise HungUp(f"{lost}: the connection was closed")


@contextlib.asynccontextmanager
async def connect(
    config: MqttConfig, *, receiver: Receiver | None = None, persistent: bool = False
) -> AsyncIterator[Connection]:
    """Makes one attempt. In a `persistent` session the broker holds messages while the client is away."""
    versions = [config.version]
    if config.version == "auto":  # MQTT 5 does nothing for a publisher
        versions = ["5", "3.1.1"] if receiver else ["3.1.1"]
    for version in versions:
        client = _Client(config, version, receiver, persistent)
        try:
            await client.open()
            break
        except _WrongVersion:
            if version == versions[-1]:
                raise
    try:
        yield Connection(client, config, version)
    finally:
        await client.close()


def new_client_id() -> str:
    """23 characters, the most that every broker must accept."""
    return f"mg1-agent-{randomness.token_hex(7)[:13]}"


class _Client(aiomqtt.Client):
    def __init__(self, config: MqttConfig, version: str, receiver: Receiver | None, persistent: bool) -> None:
        username, password = secrets.login(config)
        session: dict[str, Any] = {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": not persistent}
        if version == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = SESSION_EXPIRY if persistent else 0
            properties.ReceiveMaximum = IN_FLIGHT
            properties.MaximumPacketSize = LARGEST_PACKET
            session = {
                "protocol": aiomqtt.ProtocolVersion.V5,
                "clean_start": not persistent,
                "properties": properties,
            }
        super().__init__(
            *config.url.address,
            username=username,
            password=password,
            identifier=config.client_id or new_client_id(),
            keepalive=config.keepalive,
            timeout=max(config.keepalive, 5),
            tls_context=secrets.tls_context(config),
            transport="websockets" if config.url.websockets else "tcp",
            websocket_path=config.url.path or None,
            logger=_quiet,
            **session,
        )
        self._url, self._version, self._receiver = config.url, version, receiver
        self._closed = False
        paho: Any = self._client
        paho.disable_logger()
        create_socket = paho._create_socket
        paho._create_socket = lambda: self._wrap(create_socket())
        if version == "5":
            paho._handle_publish = partial(self._read_as_3_1_1, paho._handle_publish)

    @property
    def ended(self) -> asyncio.Future[None]:
        return self._disconnected

    async def open(self) -> None:
        try:
            await self.__aenter__()
        except BaseException as error:
            self._abandon()
            if isinstance(error, aiomqtt.MqttError):
                raise self._explain(error) from None
            raise

    async def close(self) -> None:
        """Sends the acknowledgements that are due, then says goodbye."""
        self.timeout = 2
        try:
            with contextlib.suppress(aiomqtt.MqttError):
                await self.__aexit__(None, None, None)
        finally:
            self._abandon()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109 - overrides
        """aiomqtt's uses `asyncio.wait_for`, which before Python 3.12 swallows a cancellation that comes
        together with the answer. A process that was told to stop just then would run on for ever.
        """
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("it does not answer") from None

    def _abandon(self) -> None:
        self._closed = True
        self._client._sock_close()
        if self.ended.done() and not self.ended.cancelled():
            self.ended.exception()  # or asyncio would log it as never retrieved

    def _wrap(self, inner: Any) -> BufferedSocket:
        if self._closed:  # cancelled while a thread was still connecting
            inner.close()
            raise ConnectionAbortedError
        with socket.socket(fileno=socket.dup(inner.fileno())) as tcp:  # BufferedSocket gathers the writes
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return BufferedSocket(inner, self._client.want_write)

    def _read_as_3_1_1(self, read: Callable[[], T]) -> T:
        """Leaves an MQTT 5 message's properties in front of its payload, for `_on_message` to skip.

        Nothing here needs them, and paho-mqtt takes as long over them as over all the rest.
        """
        self._client._protocol = MQTTv311
        try:
            return read()
        finally:
            self._client._protocol = MQTTv5

    def _on_message(self, client: object, userdata: object, message: MQTTMessage) -> None:
        if self._receiver:
            payload = bytes(message.payload)
            if self._version == "5":
                payload = _after_properties(payload)
            self._receiver(message._topic.decode(errors="replace"), payload, message.retain)

    def _on_socket_register_write(self, *details: Any) -> None:
        """Tries to write at once. To ask first whether the socket has room doubles a lone message's cost."""
        if self._connected.done():
            self._loop.call_soon(self._write, details)
        else:  # perhaps on the thread that connects
            super()._on_socket_register_write(*details)

    def _write(self, details: tuple[Any, ...]) -> None:
        self._client.loop_write()
        if self._client.want_write() and self._client.socket():
            super()._on_socket_register_write(*details)

    def _on_disconnect(self, *details: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(_NoGreeting())
        super()._on_disconnect(*details)

    def _explain(self, error: aiomqtt.MqttError) -> BrokerError:
        broker, code = f"the broker at {self._url}", getattr(error, "rc", None)
        if isinstance(error, _NoGreeting):
            hint = (
                "does it want a client certificate"
                if self._url.tls
                else "does this port want TLS or WebSockets"
            )
            return _WrongVersion(f"{broker} closed the connection without an answer; {hint}?")
        if code == _BAD_VERSION:
            return _WrongVersion(f"{broker} does not speak MQTT {self._version}; set mqtt.version")
        if code in (_BAD_LOGIN, _NOT_AUTHORIZED):
            return BrokerError(f"{broker} refused the login ({code}); check the user name and the password")
        if code is not None:
            return BrokerError(f"{broker} refused the connection: {code}")
        return BrokerError(f"cannot reach {broker}: {_cause(error.__context__, self._url)}")


class _NoGreeting(aiomqtt.MqttError):
    """The connection ended before the broker's CONNACK."""


def _after_properties(data: bytes) -> bytes:
    """Their length comes first, in up to four bytes of seven bits each."""
    length = 0
    for position, byte in enumerate(data[:4]):
        length |= (byte & 127) << 7 * position
        if byte < 128:
            return data[position + 1 + length :]
    return data


def _cause(error: BaseException | None, url: BrokerUrl) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); check the host name and mqtt.ca_file"
        )
    if isinstance(error, ssl.SSLError | ConnectionResetError | WebsocketConnectionError):
        wanted = " and ".join(["TLS"] * url.tls + ["WebSockets"] * url.websockets) or "MQTT"
        detail = getattr(error, "reason", None) or error
        return f"the handshake failed ({detail}); is this its port for {wanted}?"
    if isinstance(error, socket.gaierror):
        return f"its name does not resolve ({error.strerror})"
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error)
