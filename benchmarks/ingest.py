"""Samples per CPU-second from Mosquitto into the windows, beside mqtt-exporter, which only sets gauges.

    python -m benchmarks.ingest [--exporter PATH]

Each subscriber is frozen while the messages are published, and then takes them as fast as it can, so
the publisher's speed plays no part. The agent has its default windows and drift detection; it fits
nothing meanwhile. It acknowledges each message at QoS 1, while mqtt-exporter subscribes at QoS 0.
"""

import argparse
import json
import signal
import statistics
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from benchmarks.harness import Publisher, cpu_seconds, total, verdict
from mg1_agent.sources.simulator import Simulator
from tests.support import Agent, Mosquitto, Process, fetch, free_port
from tests.support.senders import batches

EXPORTER = "mqtt-exporter==1.12.1"
TOPIC = "mg1/jobs/workload"
SINGLES, BATCHED, ROUNDS = 60_000, 2_000_000, 7
UNLIMITED = "max_queued_messages 0\nset_tcp_nodelay true"


class Exporter(Process):
    def __init__(self, program, broker):
        self.port = free_port()
        settings = {"MQTT_PORT": broker.port, "MQTT_KEEPALIVE": 3600, "PROMETHEUS_PORT": self.port}
        loopback = {"MQTT_ADDRESS": "127.0.0.1", "PROMETHEUS_ADDRESS": "127.0.0.1"}
        super().__init__([program], env=loopback | {name: str(value) for name, value in settings.items()})

    def is_ready(self):
        return "subscribing" in self.log and self.scrape()

    def scrape(self):
        return fetch(f"http://127.0.0.1:{self.port}/metrics").text


class Case:
    """A subscriber on a broker of its own. `received` counts its messages, and `taken` its samples."""

    def __init__(self, broker, subscriber, received, taken):
        self.broker, self.subscriber, self.received, self.taken = broker, subscriber, received, taken
        self.queue = Simulator(load=0.8, mean=0.2, interval=0.1, start=1.8e9)

    def rate(self, samples, batch):
        run = self.queue.run(samples)
        times, workloads = run.times.round(3), run.workloads.round(6)
        if batch == 1:
            payloads = [json.dumps({"t": t, "w": w}) for t, w in zip(times, workloads, strict=True)]
        else:
            payloads = batches(times, workloads, batch)
        before, spent = self.subscriber.scrape(), cpu_seconds(self.subscriber)
        self.subscriber.signal(signal.SIGSTOP)
        with Publisher(self.broker) as publisher:
            for payload in payloads:
                publisher.send(TOPIC, payload)
            publisher.drain()
        self.subscriber.signal(signal.SIGCONT)

        def done():
            scrape = self.subscriber.scrape()
            messages, taken = (
                total(scrape, name) - total(before, name) for name in (self.received, self.taken)
            )
            return (
                messages == len(payloads) and taken > samples - 20_100 and taken
            )  # the rest waits for a refresh

        taken = self.subscriber.wait_for(done, every=0.25, timeout=300)
        return min(taken, samples) / (cpu_seconds(self.subscriber) - spent)


def install_exporter(folder):
    venv.create(folder, with_pip=True)
    done = subprocess.run([folder / "bin/pip", "install", "-q", EXPORTER], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{EXPORTER} cannot be installed, so there is nothing to compare with:\n{done.stderr}")
    return folder / "bin/mqtt-exporter"


def measure(program):
    config = {"refresh": "1h", "stale_after": "1h", "mqtt": {"keepalive": "1h"}}
    with (
        Mosquitto(UNLIMITED) as ours,
        Mosquitto(UNLIMITED) as theirs,
        Agent(config, broker=ours) as agent,
        Exporter(program, theirs) as exporter,
    ):
        us = Case(ours, agent, "mg1_mqtt_messages_total", "mg1_samples_total")
        them = Case(theirs, exporter, "mqtt_message_total", "mqtt_message_total")
        us.rate(100_000, 1000)  # fills the sliding window, and the drift reference
        cases = {
            "mqtt-exporter, single samples": lambda: them.rate(SINGLES, 1),
            "single samples": lambda: us.rate(SINGLES, 1),
            "batches of 1,000": lambda: us.rate(BATCHED, 1000),
        }
        rounds = [[case() for case in cases.values()] for _ in range(ROUNDS)]
    return dict(zip(cases, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--exporter", type=Path, help="an installed mqtt-exporter; by default pip fetches one"
    )
    program = parser.parse_args().exporter
    with tempfile.TemporaryDirectory() as folder:
        rates = measure(program.absolute() if program else install_exporter(Path(folder)))
    print(f"Samples per CPU-second, the median of {ROUNDS} rounds")
    for name, rate in rates.items():
        print(f"  {name:40}{rate:12,.0f}")
    exporter, single, batched = rates.values()
    return verdict(
        [
            ("single samples / mqtt-exporter (goal 2)", single / exporter, ">=", 1.2),
            ("batches of 1,000 / single samples (goal 50)", batched / single, ">=", 20),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
