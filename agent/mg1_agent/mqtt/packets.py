"""The little of MQTT's wire format that is read and written here and not by paho-mqtt.

That is the path of an incoming message and its acknowledgement. paho-mqtt builds a lock, a condition and
a table of properties for each message, which costs more than all else that the agent does with it.

A packet is a byte of type and flags, its body's length, and the body. Lengths take one to four bytes of
seven bits each, the lowest first. The body of a PUBLISH is the topic after two bytes of length; above
QoS 0, two bytes of packet ID; in MQTT 5, properties after their length; and then the payload.
"""

import struct
from collections.abc import Iterable, Iterator

CONNACK, PUBLISH, PINGRESP = 2, 3, 13
PINGREQ = b"\xc0\x00"

Message = tuple[str, bytes, bool, int, bool]
"""The topic, the payload, whether it is a retained one, the packet ID (0 at QoS 0), and the DUP flag."""

KEPT_BYTES = 4 << 20
"""The rest of a longer packet is skipped as it arrives. What is kept is still too large for any receiver,
which can therefore refuse it, count it and acknowledge it."""

_PUBACK = struct.Struct("!BBH")


class Malformed(Exception):
    """The bytes are not MQTT."""


class Splitter:
    """Cuts a stream into packets, however its bytes were grouped on the way."""

    def __init__(self) -> None:
        self._rest = bytearray()
        self._needed = self._skipped = 0

    @property
    def within_packet(self) -> bool:
        return bool(self._rest or self._skipped)

    def split(self, data: bytes) -> Iterator[tuple[bytes, int]]:
        """Each packet, up to `KEPT_BYTES` of it, and where its body starts."""
        if self._skipped:
            data, self._skipped = data[self._skipped :], max(self._skipped - len(data), 0)
        if self._rest:
            self._rest += data
            if len(self._rest) < self._needed:
                return
            data = bytes(self._rest)
        start, self._needed = 0, 0
        while start < len(data):
            try:
                length, body = _read_length(data, start + 1)
            except IndexError:
                break
            end = min(body + length, start + KEPT_BYTES)
            if end > len(data):
                self._needed = end - start
                break
            yield data[start:end], body - start
            start = body + length
        self._skipped += max(start - len(data), 0)
        self._rest[:] = data[start:]


def read_message(packet: bytes, body: int, has_properties: bool) -> Message:
    flags, packet_id = packet[0], 0
    try:
        position = body + 2 + (packet[body] << 8 | packet[body + 1])
        topic = packet[body + 2 : position].decode(errors="replace")
        if flags & 6:
            packet_id = packet[position] << 8 | packet[position + 1]
            position += 2
        if has_properties and len(packet) < KEPT_BYTES:  # those of a cut packet may not end within it
            length, position = _read_length(packet, position)
            position += length
    except IndexError:
        raise Malformed from None
    if position > len(packet):
        raise Malformed
    return topic, packet[position:], flags & 1 == 1, packet_id, flags & 8 == 8


def acknowledgements(packet_ids: Iterable[int]) -> bytes:
    return b"".join([_PUBACK.pack(0x40, 2, packet_id) for packet_id in packet_ids])


def overhead(topic: str) -> int:
    """The most bytes that a PUBLISH without properties adds to its payload."""
    return 1 + 4 + 2 + len(topic.encode()) + 2 + 1


def _read_length(data: bytes, position: int) -> tuple[int, int]:
    """The length at this position, and the position after it."""
    if data[position] < 128:
        return data[position], position + 1
    length = 0
    for place in range(4):
        length |= (data[position + place] & 127) << 7 * place
        if data[position + place] < 128:
            return length, position + place + 1
    raise Malformed
