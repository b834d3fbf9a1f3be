"""A paho-mqtt client that speaks the protocol and leaves the reading and writing to its owner.

paho-mqtt is made to be driven by another event loop, through `loop_read`, `loop_write` and `loop_misc`.
But on a socket of its own it makes three system calls to read a packet, and each hands the interpreter's
lock to the thread that fits, and waits to get it back. Its one public way to be given another socket is
`tls_set_context`: it opens the TCP connection, and then uses whatever the context's `wrap_socket`
returns. `MemorySocket` is both that context and that socket, so asyncio can take the connection over.
"""

import io
import socket
import ssl
from typing import Any, Self, cast

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mg1_agent.mqtt.options import MqttOptions, login, new_client_id

SESSION_EXPIRY = 86_400
RECEIVE_MAXIMUM = 30_000
"""Unacknowledged messages that an MQTT 5 broker may send: its room for a burst, beyond its own queue.

Mosquitto 2.0.20 queues as many again, and both together must stay below the 65,535 packet IDs. It drops
a packet once the socket is full and `max_queued_messages` more wait behind it, and that one keeps its
place in this allowance until the next connection. The allowance cannot shrink below what the broker is
able to write, so the stream never stalls.
"""
LARGEST_PACKET = 64 << 20
"""An MQTT 5 broker keeps back larger ones, which would fill memory before they could be refused."""


class MemorySocket:
    """paho-mqtt reads `incoming` and writes `outgoing`. `tcp` is the connection that it opened."""

    check_hostname = True
    """Or paho-mqtt would check the name itself. TLS and its checks are the transport's work."""

    def __init__(self) -> None:
        self.tcp: socket.socket | None = None
        self.incoming = io.BytesIO()
        self.outgoing = bytearray()

    def wrap_socket(self, tcp: socket.socket, **_: object) -> Self:
        self.tcp = tcp
        return self

    def recv(self, size: int) -> bytes:
        if data := self.incoming.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        self.outgoing += data
        return len(data)

    def _leave_to_transport(self, *_: object) -> None:
        pass

    settimeout = setblocking = do_handshake = close = _leave_to_transport


def prepare_client(options: MqttOptions, version: str, persistent: bool) -> tuple[Client, MemorySocket]:
    """A client whose `reconnect` opens the TCP connection, and writes CONNECT to the memory socket."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        options.client_id or new_client_id(),
        clean_session=None if version == "5" else not persistent,
        protocol=MQTTv5 if version == "5" else MQTTv311,
        reconnect_on_failure=False,
    )
    memory = MemorySocket()
    client.tls_set_context(cast("ssl.SSLContext", memory))
    client.username_pw_set(*login(options))
    session: dict[str, Any] = {}
    if version == "5":
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = SESSION_EXPIRY if persistent else 0
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
        properties.MaximumPacketSize = LARGEST_PACKET
        session = {"clean_start": not persistent, "properties": properties}
    client.connect_async(*options.url.address, options.keepalive, **session)
    return client, memory
