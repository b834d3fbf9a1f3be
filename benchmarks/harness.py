"""What the benchmarks of the daemon share: a lasting publisher, quick readings, and the verdict."""

import contextlib
import itertools
import re
import socket
from collections import deque

import psutil

from tests.support import wait_for


class Publisher:
    """Just enough MQTT 3.1.1 to publish at QoS 1. paho-mqtt would take more CPU than the agent under test.

    After a restart of the broker, it sends again what was not acknowledged.
    """

    def __init__(self, broker):
        self._address = ("127.0.0.1", broker.port)
        self._unconfirmed = deque()
        self._ids = itertools.cycle(range(1, 65536))

    def __enter__(self):
        wait_for(self._connect, "the broker")
        return self

    def __exit__(self, *_):
        self._socket.close()

    def send(self, topic, payload):
        body = _field(topic.encode()) + next(self._ids).to_bytes(2)
        packet = _packet(0x32, body + (payload.encode() if isinstance(payload, str) else payload))
        self._unconfirmed.append(packet)
        with contextlib.suppress(ConnectionError):  # `drain` will notice
            self._socket.sendall(packet)
        if len(self._unconfirmed) >= 100:
            self.drain()

    def drain(self):
        """Waits until the broker has acknowledged every message."""
        while self._unconfirmed:
            try:
                self._expect(b"\x40\x02")
                self._unconfirmed.popleft()
            except ConnectionError:
                self._socket.close()
                wait_for(self._connect, "the broker")

    def _connect(self):
        self._socket = socket.create_connection(self._address)
        self._socket.sendall(_packet(0x10, _field(b"MQTT") + b"\x04\x02\x00\x00" + _field(b"")))
        self._expect(b"\x20\x02\x00\x00")
        self._socket.sendall(b"".join(self._unconfirmed))
        return True

    def _expect(self, start):
        if not self._socket.recv(4, socket.MSG_WAITALL).startswith(start):
            raise ConnectionResetError


def _field(data):
    return len(data).to_bytes(2) + data


def _packet(kind, body):
    header, size = [kind], len(body)
    while size > 127:
        header.append(size & 127 | 128)
        size >>= 7
    return bytes([*header, size]) + body


def values(scrape, name, containing=""):
    """The values of a metric's series. A full parser would take longer than the agent to scrape."""
    start = scrape.find(f"# TYPE {name} ")
    family = scrape[start:].partition("\n# HELP")[0] if start >= 0 else ""
    return [
        float(value)
        for labels, value in re.findall(rf"(?m)^{name}(.*) (\S+)$", family)
        if containing in labels
    ]


def total(scrape, name, containing=""):
    return round(sum(values(scrape, name, containing)))


def cpu_seconds(process):
    return sum(sum(member.cpu_times()[:2]) for member in _with_workers(process))


def megabytes(process):
    return sum(member.memory_info().rss for member in _with_workers(process)) / 1e6


def _with_workers(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children()]


def verdict(rows):
    """Prints rows of (what, figure, "<=" or ">=", bar), and returns the exit status."""
    short = False
    for what, figure, sign, bar in rows:
        holds = figure <= bar if sign == "<=" else figure >= bar
        short |= not holds
        print(f"{'ok   ' if holds else 'SHORT'} {what:66} {figure:9,.4g} {sign} {bar:,g}")
    return int(short)
