"""A stream of bytes to the broker, over TCP, TLS or WebSockets, and words for why there is none."""

import asyncio
import os
import socket
import ssl
import string
from urllib.parse import quote

from wsproto import ConnectionType, WSConnection, events
from wsproto.connection import ConnectionState
from wsproto.utilities import RemoteProtocolError

from mg1_agent.mqtt.options import BrokerUrl
from mg1_agent.tls import why_untrusted

READ_SIZE = 1 << 16
"""Some 1,000 small messages, which hold the event loop for a few milliseconds."""


class WebSocketError(ConnectionError):
    """The other side does not keep to the WebSocket protocol, or turned the request down."""


class Transport:
    """`read` gives no bytes at the end of the stream, and raises OSError if the stream breaks."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    async def read(self) -> bytes:
        return await self._reader.read(READ_SIZE)

    def write(self, data: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(data)

    def close(self) -> None:
        self._writer.transport.abort()


class _WebSocket(Transport):
    """paho-mqtt's own WebSockets answer a ping with an unmasked pong, on which a strict proxy hangs up."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        super().__init__(reader, writer)
        self._frames = WSConnection(ConnectionType.CLIENT)

    async def shake_hands(self, url: BrokerUrl) -> None:
        host = str(url.address).removesuffix(":443" if url.tls else ":80")
        origin = f"{'https' if url.tls else 'http'}://{host}".encode("idna")
        target = quote(url.path, safe=string.punctuation)
        self._send(events.Request(host, target, extra_headers=[(b"Origin", origin)], subprotocols=["mqtt"]))
        while self._frames.state is ConnectionState.CONNECTING:
            if await self._read_frames() is None:
                raise WebSocketError("it closed the connection")

    async def read(self) -> bytes:
        while (data := await self._read_frames()) == b"":
            pass
        return data or b""

    def write(self, data: bytes) -> None:
        if self._frames.state is ConnectionState.OPEN:
            self._send(events.BytesMessage(data))

    async def _read_frames(self) -> bytes | None:
        """What the next frames carry, which may be nothing. None at the end of the stream."""
        if self._frames.state not in (ConnectionState.CONNECTING, ConnectionState.OPEN):
            return None
        if not (received := await super().read()):
            return None
        try:
            self._frames.receive_data(received)
            return b"".join(map(self._handle, self._frames.events()))
        except RemoteProtocolError:
            raise WebSocketError("its answer is not that of a WebSocket server") from None

    def _handle(self, event: events.Event) -> bytes:
        if isinstance(event, events.BytesMessage):
            return bytes(event.data)
        if isinstance(event, events.RejectConnection):
            raise WebSocketError(f"HTTP status {event.status_code}")
        if isinstance(event, events.Ping | events.CloseConnection):
            self._send(event.response())
        return b""

    def _send(self, event: events.Event) -> None:
        super().write(self._frames.send(event))


async def open_transport(tcp: socket.socket, url: BrokerUrl, tls: ssl.SSLContext | None) -> Transport:
    """Takes over a connected socket, and does the handshakes. Raises OSError."""
    streams = await asyncio.open_connection(
        sock=tcp, ssl=tls, server_hostname=url.address.host if tls else None
    )
    if not url.websockets:
        return Transport(*streams)
    websocket = _WebSocket(*streams)
    try:
        await websocket.shake_hands(url)
    except BaseException:
        websocket.close()
        raise
    return websocket


def cause_of(error: OSError, url: BrokerUrl) -> str:
    """Why the broker cannot be reached, with the fix where there is a likely one."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return why_untrusted(error, "mqtt.ca_file")
    if isinstance(error, ssl.SSLError | ConnectionResetError | ConnectionAbortedError | WebSocketError):
        wanted = " and ".join(["TLS"] * url.tls + ["WebSockets"] * url.websockets) or "MQTT"
        detail = getattr(error, "reason", None) or str(error) or "it closed the connection"
        return f"the handshake failed ({detail}); is this its port for {wanted}?"
    if isinstance(error, socket.gaierror):
        return f"its name does not resolve ({error.strerror})"
    if isinstance(error, TimeoutError):
        return "it does not answer"
    return os.strerror(error.errno).lower() if error.errno else str(error)
