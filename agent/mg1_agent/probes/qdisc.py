"""The byte backlog of a Linux queueing discipline, over rtnetlink. It needs no privilege.

We ask for the one qdisc ourselves. pyroute2 fetches and parses those of every device, which on a host
with a few dozen containers takes most of a 10 ms interval and blurs the reading's time by as much.
"""

import errno
import os
import re
import socket
import struct
import sys
from typing import NamedTuple, Self

from mg1_agent.errors import InputError
from mg1_agent.probes.beat import Reading, ReadingError, now

# From linux/netlink.h, linux/rtnetlink.h, linux/gen_stats.h and linux/pkt_sched.h.
_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence number, port
_TCMSG = struct.Struct("=BxxxiIII")  # family, device index, handle, parent, info
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_NLMSG_ERROR, _RTM_NEWQDISC, _RTM_GETQDISC = 2, 36, 38
_REQUEST, _ACK, _ECHO = 1, 4, 8
_TC_H_ROOT = 0xFFFFFFFF
_TCA_KIND, _TCA_OPTIONS, _TCA_STATS2, _TCA_STATS_QUEUE = 1, 2, 7, 3
_TCA_TBF_PARMS, _TCA_TBF_RATE64 = 1, 4

_PROMPT = 250e-6
"""A reading that takes longer was interrupted, and is taken again."""
_ATTEMPTS = 3


class State(NamedTuple):
    """A qdisc's kind, its backlog in bytes, and, for a `tbf`, its rate in bytes a second."""

    kind: str
    backlog: int
    rate: int | None


class Qdisc:
    """A device's root qdisc, whose backlog includes its children's; or the one with this `handle`."""

    def __init__(self, device: str, handle: str | None = None) -> None:
        if sys.platform != "linux":
            raise InputError("`probe qdisc` works only on Linux")
        if handle is not None and not re.fullmatch(r"(?!0+(:|$))[0-9a-fA-F]{1,4}(:0?)?", handle):
            raise InputError(f"--handle is as `tc qdisc show` prints it, such as 10:, not {handle!r}")
        self.name, self._handle = device, handle
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._socket.close()

    async def introduce(self) -> str:
        """Takes a first reading, and says which drain rate to configure."""
        kind, _, rate = self._timed_state()[0]
        if rate:
            return f"{self.name} has a {kind} qdisc of {rate:,} bytes a second: configure drain_rate: {rate}"
        if kind in ("mq", "mqprio"):
            return (
                f"{self.name} has several queues, which are one server only if they share one bottleneck "
                "(--handle chooses among them): configure drain_rate: auto"
            )
        return f"{self.name} has a {kind} qdisc: configure drain_rate: auto, or its rate in bytes a second"

    async def read(self) -> Reading:
        readings = []
        for _ in range(_ATTEMPTS):
            state, start, end = self._timed_state()
            readings.append(Reading(start, end, state.backlog))
            if end - start < _PROMPT:
                break
        return min(readings, key=lambda reading: reading.end - reading.start)

    def _timed_state(self) -> tuple[State, float, float]:
        request = self._request()
        start = now()
        self._socket.send(request)  # the kernel has answered by the time this returns
        end = now()
        return _state(self._reply()), start, end

    def _request(self) -> bytes:
        try:
            index = socket.if_nametoindex(self.name)  # each time: a device that is made anew has another
        except (OSError, ValueError):
            devices = ", ".join(name for _, name in socket.if_nameindex()[:20])
            raise ReadingError(f"there is no network device {self.name!r}; there are {devices}") from None
        handle = int(self._handle.partition(":")[0], 16) << 16 if self._handle else 0
        body = _TCMSG.pack(socket.AF_UNSPEC, index, handle, 0 if handle else _TC_H_ROOT, 0)
        return _HEADER.pack(_HEADER.size + len(body), _RTM_GETQDISC, _REQUEST | _ACK | _ECHO, 0, 0) + body

    def _reply(self) -> bytes:
        """The qdisc's attributes. They come in one message, and the acknowledgement in the next."""
        attributes = b""
        while True:
            message = self._socket.recv(1 << 16)
            length, kind, *_ = _HEADER.unpack_from(message)
            if kind == _RTM_NEWQDISC:
                attributes = message[_HEADER.size + _TCMSG.size : length]
            elif kind == _NLMSG_ERROR:
                fault = -struct.unpack_from("=i", message, _HEADER.size)[0]
                break
        if fault not in (0, errno.ENOENT, errno.EINVAL):
            raise ReadingError(f"cannot read the qdisc of {self.name}: {os.strerror(fault)}")
        if self._handle and not attributes:
            raise ReadingError(f"{self.name} has no qdisc {self._handle}: see `tc qdisc show`")
        if not attributes or _state(attributes).kind in ("noqueue", "noop"):
            raise ReadingError(
                f"{self.name} is down or has no queue; a shaper would give it one, as in "
                f"`tc qdisc add dev {self.name} root tbf rate 8mbit burst 1600 limit 10mb`"
            )
        return attributes


def _state(data: bytes) -> State:
    attributes = _attributes(data)
    kind = attributes[_TCA_KIND].rstrip(b"\0").decode()
    backlog = _integer(_attributes(attributes[_TCA_STATS2])[_TCA_STATS_QUEUE][4:8])
    rate = _tbf_rate(attributes[_TCA_OPTIONS]) if kind == "tbf" else None
    return State(kind, backlog, rate)


def _attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, at)
        found[kind & 0x3FFF] = data[at + _ATTRIBUTE.size : at + length]  # the top bits are flags
        at += (max(length, _ATTRIBUTE.size) + 3) & ~3
    return found


def _integer(data: bytes) -> int:
    return int.from_bytes(data, sys.byteorder)


def _tbf_rate(data: bytes) -> int:
    options = _attributes(data)
    return _integer(options.get(_TCA_TBF_RATE64) or options.get(_TCA_TBF_PARMS, b"")[8:12])
