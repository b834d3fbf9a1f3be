"""A stand-in for a broker, for the faults that Mosquitto cannot be made to show."""

import asyncio
import contextlib

from mg1_agent.mqtt.options import BrokerUrl

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, UNSUBSCRIBE, PINGREQ, DISCONNECT = 1, 3, 4, 8, 10, 12, 14


class HangUp(Exception):
    """Raised by a script to close the connection, after these last bytes."""

    def __init__(self, last=b""):
        self.last = last


def packet(first, body=b""):
    header, size = [first], len(body)
    while size > 127:
        header.append(size & 127 | 128)
        size >>= 7
    return bytes([*header, size]) + body


def reason_string(text):
    """The properties of an MQTT 5 packet that has only these words."""
    return bytes([len(text) + 3, 0x1F, 0, len(text)]) + text.encode()


class ScriptedBroker:
    """Says yes to everything, unless `script(kind, first byte, body)` gives other bytes or raises HangUp.

    `heard` has the kind and the body of each packet that came.
    """

    def __init__(self, script=lambda *_: None, *, version="5", tls=None):
        self.script, self.version, self.heard, self.writer = script, version, [], None
        self._tls = tls

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        scheme = "mqtts" if self._tls else "mqtt"
        self.url = BrokerUrl.parse(f"{scheme}://127.0.0.1:{self._server.sockets[0].getsockname()[1]}")
        return self

    async def __aexit__(self, *_):
        self._server.close()

    def bodies(self, kind):
        return [body for heard, body in self.heard if heard == kind]

    async def _serve(self, reader, writer):
        self.writer = writer
        with contextlib.closing(writer), contextlib.suppress(EOFError, OSError):
            try:
                while True:
                    first, body = await _read_packet(reader)
                    self.heard.append((first >> 4, body))
                    answer = self.script(first >> 4, first, body)
                    writer.write(self._agree(first, body) if answer is None else answer)
            except HangUp as end:
                writer.write(end.last)

    def _agree(self, first, body):
        kind, properties = first >> 4, b"\0" * (self.version == "5")
        if kind == CONNECT:
            if body[6] != (5 if self.version == "5" else 4):
                raise HangUp(packet(0x20, b"\0\1"))
            return packet(0x20, b"\0\0" + properties)
        if kind == PUBLISH and first & 6:
            return packet(0x40, body[2 + int.from_bytes(body[:2]) :][:2])
        if kind == SUBSCRIBE:
            rest, granted = body[2 + len(properties) :], b""
            while rest:
                end = 2 + int.from_bytes(rest[:2])
                rest, granted = rest[end + 1 :], granted + rest[end : end + 1]
            return packet(0x90, body[:2] + properties + granted)
        if kind == UNSUBSCRIBE:
            return packet(0xB0, body[:2] + properties * 2)
        if kind == DISCONNECT:
            raise HangUp
        return packet(0xD0) if kind == PINGREQ else b""


async def _read_packet(reader):
    (first,), length, shift = await reader.readexactly(1), 0, 0
    while True:
        (byte,) = await reader.readexactly(1)
        length, shift = length | (byte & 127) << shift, shift + 7
        if byte < 128:
            return first, await reader.readexactly(length)
