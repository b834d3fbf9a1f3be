"""One connection to the broker, to subscribe or to publish.

    transport -> splitter -+- a message -> the receiver, and later `acknowledge`
                           '- any other packet -> paho-mqtt -> a callback -> the request that waits

One task reads, and another lets paho-mqtt keep the connection alive. The owner makes one request at a time,
and the broker's answer settles it. The first fault of any kind ends the connection: it is kept in `_lost`,
and raised by whatever waits then or later.
"""

import asyncio
import contextlib
import io
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

from paho.mqtt.client import DisconnectFlags
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from mg1_agent.mqtt import packets, reasons
from mg1_agent.mqtt.errors import BrokerError, HungUp, Rejected
from mg1_agent.mqtt.options import MqttOptions, tls_context
from mg1_agent.mqtt.paho_client import LARGEST_PACKET, prepare_client
from mg1_agent.mqtt.transport import READ_SIZE, Transport, cause_of, open_transport

Receiver = Callable[[str, bytes, bool, int, bool], None]
"""Takes the parts of a `packets.Message`."""

SHORTEST_WAIT = 5
"""Seconds that a broker has to answer, where the keepalive is shorter."""
CLOSING_WAIT = 2
"""Seconds for the broker to read the last acknowledgements and hang up."""


class _WrongVersion(BrokerError):
    """The broker may not speak this version of MQTT."""


@contextlib.asynccontextmanager
async def connect(
    options: MqttOptions, *, persistent: bool = False, prepare: Callable[["Connection"], None] | None = None
) -> AsyncIterator["Connection"]:
    """Makes one attempt. In a `persistent` session the broker holds messages while the client is away.

    Those may come with the broker's first answer, so a subscriber sets its `receiver` in `prepare`.
    """
    versions = ["5", "3.1.1"] if options.version == "auto" else [options.version]
    for version in versions:
        connection = Connection(options, version, persistent)
        if prepare:
            prepare(connection)
        try:
            await connection.open()
        except _WrongVersion:
            if version == versions[-1]:
                raise
        else:
            break
    try:
        yield connection
    finally:
        await connection.close()


class Connection:
    """Each coroutine raises BrokerError as soon as the connection is lost.

    While `receiver` is None, messages are left unacknowledged, for a persistent session to send again.
    """

    _transport: Transport

    def __init__(self, options: MqttOptions, version: str, persistent: bool) -> None:
        self.version = version
        self.receiver: Receiver | None = None
        self.manual_ack = False
        self.asked_qos = self.qos = options.qos
        """`qos` is lowered to the broker's highest."""
        self.largest_packet = LARGEST_PACKET
        self.received = 0
        """Messages so far that need an acknowledgement."""
        self._options = options
        self._broker = f"the broker at {options.url}"
        self._unacknowledged: deque[int] = deque()
        self._loop = asyncio.get_running_loop()
        self._lost: asyncio.Future[BaseException] = self._loop.create_future()
        self._answer: asyncio.Future[Any] = self._loop.create_future()
        self._awaits_pong = self._accepted = False
        self._tasks: list[asyncio.Task[None]] = []
        self._paho, self._memory = prepare_client(options, version, persistent)
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_subscribe = self._paho.on_unsubscribe = self._paho.on_publish = self._on_answer

    @property
    def lost(self) -> bool:
        return self._lost.done()

    async def open(self) -> None:
        url, tls = self._options.url, tls_context(self._options)
        try:
            await asyncio.to_thread(self._paho.reconnect)
            assert self._memory.tcp
            async with asyncio.timeout(self._patience):
                self._transport = await open_transport(self._memory.tcp, url, tls)
        except OSError as error:
            raise BrokerError(f"cannot reach {self._broker}: {cause_of(error, url)}") from None
        self._tasks = [asyncio.create_task(job) for job in (self._read(), self._keep_alive())]
        try:
            await self._request(lambda: None)  # `reconnect` has written CONNECT
        except BaseException:
            self._abandon()
            raise

    async def close(self) -> None:
        """Lets the broker hang up first: to close with data unread could discard what was last written."""
        try:
            if not self.lost:
                self._acknowledge_unless_manual()
                self.receiver = self._paho.on_disconnect = None
                self._paho.disconnect()
                self._flush()
                await asyncio.wait([self._lost], timeout=CLOSING_WAIT)
        finally:
            self._abandon()

    async def publish(self, topic: str, payload: bytes) -> bool:
        """Returns when the broker has the message: False if it says that nobody is subscribed to it."""
        if self.qos == 0:  # which has no acknowledgement
            self._paho.on_publish = None
            self._paho.publish(topic, payload, 0)
            await self.ping()
            return True
        code, properties = await self._request(lambda: self._paho.publish(topic, payload, self.qos))
        if code.is_failure:
            raise reasons.error_for(f"{self._broker} refused the message", code, properties)
        return bool(code.value != reasons.NO_SUBSCRIBERS)

    async def subscribe(self, filters: Sequence[str]) -> dict[str, int | str]:
        """For each filter, the QoS that was granted, or the reason why it was refused."""
        codes, properties = await self._request(
            lambda: self._paho.subscribe([(one, self.qos) for one in filters])
        )
        if len(codes) != len(filters):
            raise Rejected(f"{self._broker} answered for {len(codes)} of {len(filters)} topics")
        return {
            one: reasons.describe(code, properties) if code.is_failure else code.value
            for one, code in zip(filters, codes, strict=True)
        }

    async def unsubscribe(self, topic_filter: str) -> str | None:
        """The reason, if the broker refused."""
        codes, properties = await self._request(lambda: self._paho.unsubscribe(topic_filter))
        return next((reasons.describe(code, properties) for code in codes if code.is_failure), None)

    async def ping(self) -> None:
        """Returns when the broker has read all that was written, and is still there."""
        await self._request(self._write_ping)

    def acknowledge(self, received: int) -> None:
        """Acknowledges, in order, each message that had come when `self.received` had this value."""
        due = received - (self.received - len(self._unacknowledged))
        if due > 0 and not self.lost:
            self._transport.write(
                packets.acknowledgements([self._unacknowledged.popleft() for _ in range(due)])
            )

    async def wait(self, event: asyncio.Event, seconds: float | None) -> None:
        """Returns when the event is set or the time is up."""
        waiting = asyncio.ensure_future(event.wait())
        try:
            await self._wait_for(waiting, seconds)
        finally:
            waiting.cancel()

    @property
    def _patience(self) -> float:
        return max(self._paho.keepalive, SHORTEST_WAIT)

    async def _request(self, write: Callable[[], object]) -> Any:
        self._answer = self._loop.create_future()
        if not self.lost:
            write()
            self._flush()
        received = None
        while received != self.received and not self._answer.done():  # it may come behind many messages
            received = self.received
            await self._wait_for(self._answer, self._patience)
        if not self._answer.done():
            # A broker may also pass over, in silence, a request that it does not like.
            self._lose(Rejected(self._silence()))
            raise self._lost.result()
        return self._answer.result()

    async def _wait_for(self, wanted: asyncio.Future[Any], seconds: float | None) -> None:
        await asyncio.wait([wanted, self._lost], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if self.lost and not wanted.done():
            raise self._lost.result()

    def _write_ping(self) -> None:
        self._paho.loop_write()
        self._memory.outgoing += packets.PINGREQ
        self._awaits_pong = True

    async def _read(self) -> None:
        splitter = packets.Splitter()
        try:
            while not self.lost and (data := await self._read_transport()):
                if not self._accepted and not splitter.within_packet and data[0] >> 4 != packets.CONNACK:
                    break
                for packet, body in splitter.split(data):
                    self._take(packet, body)
                self._acknowledge_unless_manual()
                if len(data) >= READ_SIZE:  # more is waiting, and would be read without a pause
                    await asyncio.sleep(0)
        except packets.Malformed:
            self._lose(self._protocol_error())
        except Exception as error:  # the receiver's, for the owner to see
            self._lose(error)
        self._lose(self._hung_up())

    async def _read_transport(self) -> bytes:
        try:
            return await self._transport.read()
        except OSError:
            return b""

    def _take(self, packet: bytes, body: int) -> None:
        if packet[0] >> 4 == packets.PUBLISH:
            if self.receiver:
                message = packets.read_message(packet, body, self.version == "5")
                if message[3]:
                    self._unacknowledged.append(message[3])
                    self.received += 1
                self.receiver(*message)
            return
        if packet[0] >> 4 == packets.PINGRESP and self._awaits_pong:
            self._awaits_pong = False
            self._settle(None)
        self._memory.incoming = io.BytesIO(packet)
        self._paho.loop_read()

    def _acknowledge_unless_manual(self) -> None:
        if not self.manual_ack:
            self.acknowledge(self.received)

    async def _keep_alive(self) -> None:
        """paho-mqtt pings when that is due, by the broker's Server Keep Alive if it gave one."""
        while True:
            await asyncio.sleep(min((self._paho.keepalive or SHORTEST_WAIT) / 4, 1.0))
            self._paho.loop_misc()
            self._flush()

    def _flush(self) -> None:
        self._paho.loop_write()
        if self._memory.outgoing:
            self._transport.write(bytes(self._memory.outgoing))
            self._memory.outgoing.clear()

    def _on_connect(
        self, _c: object, _u: object, _f: object, code: ReasonCode, limits: Properties | None
    ) -> None:
        if code.value == reasons.BAD_VERSION:
            self._lose(self._protocol_error())
        elif code.is_failure:
            self._lose(reasons.connect_error(self._options.url, code, limits))
        else:
            self._accepted = True
            self.qos = min(self.qos, getattr(limits, "MaximumQoS", self.qos))
            self.largest_packet = getattr(limits, "MaximumPacketSize", self.largest_packet)
            self._settle(None)

    def _on_answer(self, _client: object, _userdata: object, _packet_id: int, *answer: object) -> None:
        self._settle(answer)

    def _on_disconnect(
        self, _c: object, _u: object, flags: DisconnectFlags, code: ReasonCode, properties: Properties | None
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self._lose(reasons.error_for(f"{self._broker} ended the connection", code, properties))
        elif code.value == reasons.KEEPALIVE_TIMEOUT:
            self._lose(BrokerError(self._silence()))
        else:
            self._lose(self._protocol_error())

    def _settle(self, answer: object) -> None:
        if not self._answer.done():
            self._answer.set_result(answer)

    def _lose(self, error: BaseException) -> None:
        if not self.lost:
            self._lost.set_result(error)

    def _abandon(self) -> None:
        self._lose(self._hung_up())
        self._transport.close()
        for task in self._tasks:
            task.cancel()

    def _silence(self) -> str:
        if self._accepted:
            return f"lost {self._broker}: it stopped answering"
        return f"cannot reach {self._broker}: it does not answer"

    def _hung_up(self) -> BrokerError:
        if self._accepted:
            return HungUp(f"lost {self._broker}: the connection was closed")
        tls = self._options.url.tls
        hint = "it want a client certificate, or mqtt.alpn" if tls else "this port want TLS or WebSockets"
        return _WrongVersion(f"{self._broker} closed the connection without an answer; does {hint}?")

    def _protocol_error(self) -> BrokerError:
        if self._accepted:
            return Rejected(f"lost {self._broker}: it sent a packet that MQTT {self.version} does not allow")
        return _WrongVersion(f"{self._broker} does not speak MQTT {self.version}; set mqtt.version")
