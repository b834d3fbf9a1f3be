"""The byte backlog of a Linux queueing discipline, over rtnetlink. It needs no privilege.

We ask for a dump, as `tc` does: a request for one qdisc is answered by a broadcast, which wakes every
program that watches the network's configuration. We read the dump ourselves and parse only the one qdisc.
pyroute2 parses those of every device, which on a host with a few dozen containers takes most of a 10 ms
interval and blurs the reading's time by as much.
"""

import os
import socket
import struct
import sys
from collections.abc import Iterator
from typing import NamedTuple

from mg1_agent.errors import InputError
from mg1_agent.probes.reader import BaseReader, Reading, ReadingError, now
from mg1_agent.probes.servers.qdisc import HANDLE
from mg1_agent.probes.spec import Probe
from mg1_agent.samples import WORKLOAD

# From linux/netlink.h, linux/rtnetlink.h, linux/gen_stats.h and linux/pkt_sched.h.
_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence number, port
_TCMSG = struct.Struct("=BxxxiIII")  # family, device index, handle, parent, info
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_NLMSG_ERROR, _NLMSG_DONE, _RTM_NEWQDISC, _RTM_GETQDISC = 2, 3, 36, 38
_REQUEST, _DUMP = 1, 0x300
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


class Reader(BaseReader):
    """A device's root qdisc, whose backlog includes its children's; or the one with the probe's `handle`."""

    fixed_interval = 0.02

    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        if sys.platform != "linux":
            raise InputError("a qdisc probe works only on Linux")
        self._device, self._handle = probe.target, HANDLE.of(probe)
        self._socket: socket.socket | None = None
        self._sequence = 0

    async def read(self) -> dict[str, Reading]:
        readings = []
        for _ in range(_ATTEMPTS):
            state, start, end = self._timed_state()
            readings.append(Reading(start, end, {WORKLOAD: state.backlog}))
            if end - start < _PROMPT:
                break
        self.notes.append(self._drain_rate_advice(state))
        return {self.probe.queue or self._device: min(readings, key=lambda r: r.end - r.start)}

    async def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _drain_rate_advice(self, state: State) -> str:
        device, (kind, _, rate) = self._device, state
        if rate:
            return f"{device} has a {kind} qdisc of {rate:,} bytes a second: configure drain_rate: {rate}"
        if kind in ("mq", "mqprio"):
            return (
                f"{device} has several queues, which are one server only if they share one bottleneck "
                "(--handle chooses among them): configure drain_rate: auto"
            )
        return f"{device} has a {kind} qdisc: configure drain_rate: auto, or its rate in bytes a second"

    def _timed_state(self) -> tuple[State, float, float]:
        index = self._device_index()
        handle = int(self._handle.partition(":")[0], 16) << 16 if self._handle else None
        start, state, end = now(), None, 0.0
        for body in self._dump(index):
            _, device, its_handle, parent, _ = _TCMSG.unpack_from(body)
            if device == index and (its_handle == handle if handle else parent == _TC_H_ROOT):
                end = now()
                state = _state(body[_TCMSG.size :])
        if self._handle and state is None:
            raise ReadingError(f"{self._device} has no qdisc {self._handle}: see `tc qdisc show`")
        if state is None or state.kind in ("noqueue", "noop"):
            raise ReadingError(
                f"{self._device} is down or has no queue; a shaper would give it one, as in "
                f"`tc qdisc add dev {self._device} root tbf rate 8mbit burst 1600 limit 10mb`"
            )
        return state, start, end

    def _device_index(self) -> int:
        """Looked up each time: a device that is made anew has another."""
        try:
            return socket.if_nametoindex(self._device)
        except (OSError, ValueError):
            devices = ", ".join(name for _, name in socket.if_nameindex()[:20])
            raise ReadingError(f"there is no network device {self._device!r}; there are {devices}") from None

    def _dump(self, index: int) -> Iterator[bytes]:
        """Each qdisc's message. The kernel answers within these calls, so none of them waits."""
        if self._socket is None:
            self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            self._socket.setblocking(False)
        self._sequence = self._sequence % 0xFFFFFFFF + 1
        body = _TCMSG.pack(socket.AF_UNSPEC, index, 0, 0, 0)
        size = _HEADER.size + len(body)
        self._socket.send(_HEADER.pack(size, _RTM_GETQDISC, _REQUEST | _DUMP, self._sequence, 0) + body)
        ours = 0, self._sequence, self._socket.getsockname()[0]
        while True:
            data, (sender, _) = self._socket.recvfrom(1 << 16)
            at = 0
            while at < len(data):
                length, kind, _, sequence, port = _HEADER.unpack_from(data, at)
                body = data[at + _HEADER.size : at + length]
                at += (max(length, _HEADER.size) + 3) & ~3
                if (sender, sequence, port) != ours:  # not from the kernel, or not for this request
                    continue
                if kind == _RTM_NEWQDISC:
                    yield body
                elif kind in (_NLMSG_ERROR, _NLMSG_DONE):
                    if fault := -struct.unpack_from("=i", body)[0]:
                        raise ReadingError(os.strerror(fault).lower())
                    return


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
