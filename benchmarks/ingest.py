"""Samples per CPU-second from Mosquitto into the windows, beside mqtt-exporter, which only sets gauges.

    python -m benchmarks.ingest [--exporter PATH]
    python -m benchmarks.ingest --against OTHER_CHECKOUT/agent [--mqtt 3.1.1]

Each subscriber is frozen while the messages are published, and then takes them as fast as it can, so
the publisher's speed plays no part. The agent has its default windows and drift detection; it fits
nothing meanwhile. It acknowledges each message at QoS 1, while mqtt-exporter subscribes at QoS 0.

With --against, this agent and that of another checkout both keep state, so the figures include the journal,
and are also given for each second on the clock, which includes waiting for the disk.
"""

import argparse
import json
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np

from benchmarks.harness import Publisher, cpu_seconds, total, verdict
from mg1_agent.sources.simulator import Simulator
from tests.support import Agent, Mosquitto, Process, fetch, free_port
from tests.support.senders import batches

EXPORTER = "mqtt-exporter==1.12.1"
TOPIC = "mg1/jobs/workload"
SINGLES, BATCHED, ROUNDS = 60_000, 2_000_000, 7
CONFIG = {"refresh": "1h", "stale_after": "1h", "mqtt": {"keepalive": "1h"}}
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
        """In a CPU-second. `self.pace` is then that in a second on the clock, until all had been received."""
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
        start, self.pace = time.monotonic(), None

        def done():
            scrape = self.subscriber.scrape()
            messages, taken = (
                total(scrape, name) - total(before, name) for name in (self.received, self.taken)
            )
            if messages == len(payloads):
                self.pace = self.pace or samples / (time.monotonic() - start)
            return (
                messages == len(payloads) and taken > samples - 20_100 and taken
            )  # the rest waits for a refresh

        taken = self.subscriber.wait_for(done, every=0.1, timeout=300)
        return min(taken, samples) / (cpu_seconds(self.subscriber) - spent)


def install_exporter(folder):
    venv.create(folder, with_pip=True)
    done = subprocess.run([folder / "bin/pip", "install", "-q", EXPORTER], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{EXPORTER} cannot be installed, so there is nothing to compare with:\n{done.stderr}")
    return folder / "bin/mqtt-exporter"


def measure(program):
    with (
        Mosquitto(UNLIMITED) as ours,
        Mosquitto(UNLIMITED) as theirs,
        Agent(CONFIG, broker=ours) as agent,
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


def compare(source, version):
    config = CONFIG | {"state_dir": "state", "mqtt": CONFIG["mqtt"] | {"version": version}}
    with (
        Mosquitto(UNLIMITED) as ours,
        Mosquitto(UNLIMITED) as theirs,
        Agent(config, broker=ours) as this,
        Agent(config, broker=theirs, env={"PYTHONPATH": str(source.absolute())}) as other,
    ):
        cases = [
            Case(each.broker, each, "mg1_mqtt_messages_total", "mg1_samples_total") for each in (this, other)
        ]
        for case in cases:
            case.rate(100_000, 1000)
        rows = []
        for name, load in {"single samples": (SINGLES, 1), "batches of 1,000": (BATCHED // 2, 1000)}.items():
            rounds = [[(case.rate(*load), case.pace) for case in cases] for _ in range(ROUNDS)]
            for unit, (mine, its) in zip(
                ("a CPU-second", "a second"), np.median(rounds, axis=0).T, strict=True
            ):
                print(f"  {name + ' in ' + unit:40}{mine:12,.0f}, against {its:12,.0f}")
                rows.append((f"{name} in {unit}, over the other checkout's", mine / its, ">=", 0.8))
    return verdict(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--exporter", type=Path, help="an installed mqtt-exporter; by default pip fetches one"
    )
    parser.add_argument("--against", type=Path, metavar="DIR", help="the agent/ folder of another checkout")
    parser.add_argument("--mqtt", choices=["5", "3.1.1"], default="5", help="with --against")
    args = parser.parse_args()
    if args.against:
        return compare(args.against, args.mqtt)
    program = args.exporter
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
