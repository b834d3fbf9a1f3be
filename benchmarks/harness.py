"""What the benchmarks of the daemon share: a lasting publisher, quick readings, and the verdict."""

import re
from collections import deque

import paho.mqtt.client as paho
import psutil

from tests.support import wait_for


class Publisher:
    """Keeps one connection, and sends again what a restarted broker had not acknowledged."""

    def __init__(self, broker):
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.max_inflight_messages_set(0)
        self._client.reconnect_delay_set(1, 1)
        self._client.connect("127.0.0.1", broker.port)
        self._unconfirmed = set()
        self._confirmed = deque()
        self._client.on_publish = lambda _client, _data, mid, *_: self._confirmed.append(mid)

    def __enter__(self):
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, payload, qos=1):
        self._unconfirmed.add(self._client.publish(topic, payload, qos).mid)
        if self._outstanding() >= 10_000:  # MQTT has only 65,535 message IDs
            self.drain()

    def drain(self):
        wait_for(lambda: not self._outstanding(), "the broker to take all messages", every=0.01)

    def _outstanding(self):
        while self._confirmed:
            self._unconfirmed.discard(self._confirmed.popleft())
        return len(self._unconfirmed)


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
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def megabytes(process):
    return psutil.Process(process.pid).memory_info().rss / 1e6


def verdict(rows):
    """Prints rows of (what, figure, "<=" or ">=", bar), and returns the exit status."""
    short = False
    for what, figure, sign, bar in rows:
        holds = figure <= bar if sign == "<=" else figure >= bar
        short |= not holds
        print(f"{'ok   ' if holds else 'SHORT'} {what:66} {figure:9,.4g} {sign} {bar:,g}")
    return int(short)
