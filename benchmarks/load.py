"""Two thousand day-old queues on one agent, and then one queue alone.

    python -m benchmarks.load [--minutes 10] [--queues 2000] [--history 864000]

Each queue has 10 samples a second, sent in one message a second, and the agent has its default windows,
estimators and drift detection, with stored state. It starts from state in which the windows are full.
The clock starts after three rounds of fits: the first is cold, and the second catches up on what came
meanwhile. Mosquitto has its default queue of 1,000 messages, and shares the machine with the publisher.
At the end the agent is started again, to see how soon it serves its stored estimates.
"""

import argparse
import gzip
import json
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.harness import Publisher, cpu_seconds, megabytes, total, values, verdict
from mg1_agent import Monitor
from mg1_agent.sources.simulator import Simulator
from mg1_agent.state.records import Snapshot
from mg1_agent.state.store import Store
from tests.support import Agent, Mosquitto

INTERVAL, SCRAPE_EVERY = 0.1, 15.0
MB_PER_QUEUE = 0.9
"""A little above what the agent needs, so that any growth fails the benchmark."""
KINDS = [(law, load) for law in ("exponential", "lognormal", "uniform") for load in (0.4, 0.7, 0.9)]


def simulator(number, *, seed, start):
    law, load = KINDS[number % len(KINDS)]
    return Simulator(law, load=load, mean=2 * INTERVAL, interval=INTERVAL, seed=seed, start=start)


def topic(number):
    return f"mg1/q{number}/workload"


def write_state(folder, queues, history, end):
    """Queues of one kind start from the same history, which saves minutes. They then go their own ways."""
    with closing(Store(folder)) as store:
        for kind in range(min(len(KINDS), queues)):
            run = simulator(kind, seed=kind, start=end - history * INTERVAL).run(history)
            monitor = Monitor()
            monitor.add(run.times.round(3), run.workloads.round(6))
            monitor.flush()
            for window in ("recent", "all"):
                monitor.report(window)
            data = monitor.snapshot()
            for number in range(kind, queues, len(KINDS)):
                store.write(snapshots=[Snapshot(f"q{number}", topic(number), time.time(), 0, data)])


def messages(number, batch, start):
    queue = simulator(number, seed=1000 + number, start=start)
    while True:
        run = queue.run(200 + number % 20 * 10)
        times, workloads = run.times.round(3).tolist(), run.workloads.round(6).tolist()
        for first in range(0, len(times), batch):
            yield json.dumps({"t": times[first : first + batch], "w": workloads[first : first + batch]})


@contextmanager
def traffic(broker, queues, batch, start, seen):
    """Publishes at a steady rate, with the queues in turn."""
    stop = threading.Event()

    def publish():
        streams = [messages(number, batch, start) for number in range(queues)]
        began, sent = time.monotonic(), 0
        with Publisher(broker) as publisher:
            while not stop.wait(0.005):
                while sent < (time.monotonic() - began) * queues / (batch * INTERVAL):
                    publisher.send(topic(sent % queues), next(streams[sent % queues]))
                    sent += 1
            publisher.drain()
        seen.sent = sent * batch

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@dataclass
class Seen:
    sent: int = 0
    lost: int = 0
    cores: float = 0.0
    restart: float = 0.0
    scrapes: list = field(default_factory=list)
    ages: list = field(default_factory=list)
    missing: list = field(default_factory=list)
    stretches: list = field(default_factory=list)
    memory: list = field(default_factory=list)

    def look(self, agent, queues):
        began = time.monotonic()
        body = agent.get("/metrics", headers={"Accept-Encoding": "gzip"}).body
        self.scrapes.append(time.monotonic() - began)
        now, scrape = time.time(), gzip.decompress(body).decode()
        self.ages.append(now - min(values(scrape, "mg1_estimate_timestamp_seconds")))
        self.missing.append(2 * queues - total(scrape, "mg1_estimate_available", "likelihood"))
        self.stretches += values(scrape, "mg1_refresh_stretch_ratio")
        self.memory.append(megabytes(agent))
        return scrape


def wait_for_round(agent, queues, since=None):
    """Until both windows of every queue have an estimate from a time, by default now, or later."""
    since = time.time() if since is None else since

    def done():
        times = values(agent.scrape(), "mg1_estimate_timestamp_seconds", "likelihood")
        return len(times) == 2 * queues and min(times) > since

    agent.wait_for(done, "a round of fits", every=2 if since else 0.2, timeout=60 + 2 * queues)


def run(queues, batch, minutes, history):
    seen, end = Seen(), round(time.time())
    with tempfile.TemporaryDirectory() as folder, Mosquitto() as broker:
        write_state(Path(folder), queues, history, end)
        began = time.monotonic()
        with Agent({"state_dir": folder}, broker=broker) as agent:
            subscribed = time.monotonic() - began
            with traffic(broker, queues, batch, end + 10, seen):
                wait_for_round(agent, queues)
                print(f"  subscribed in {subscribed:.0f} s, all fitted in {time.monotonic() - began:.0f} s")
                for _ in range(2):
                    wait_for_round(agent, queues)
                began, spent = time.monotonic(), cpu_seconds(agent)
                while time.monotonic() - began < 60 * minutes:
                    time.sleep(SCRAPE_EVERY)
                    scrape = seen.look(agent, queues)
                seen.cores = (cpu_seconds(agent) - spent) / (time.monotonic() - began)
            deadline = time.monotonic() + 180
            while (
                lost := seen.sent - total(agent.scrape(), "mg1_samples_total")
            ) and time.monotonic() < deadline:
                time.sleep(2)
            seen.lost, began = abs(lost), time.monotonic()
            agent.stop()
        print(f"  {seen.sent:,} samples, {seen.cores:.3f} cores, stretch up to {max(seen.stretches):.2f}")
        print("  oldest estimate at each scrape, seconds:", *(round(age) for age in seen.ages))
        print(f"  {scrape.count(chr(10)):,} lines and {len(scrape) / 1e6:.1f} MB a scrape")
        print(f"  {seen.memory[0]:.0f} MB at first and {seen.memory[-1]:.0f} MB at last")
        disk = sum(file.stat().st_size for file in Path(folder).iterdir())
        print(f"  stopped in {time.monotonic() - began:.1f} s, with {disk / 1e6:.1f} MB of state", flush=True)
        began = time.monotonic()
        with Agent({"state_dir": folder}, broker=broker, ready="/-/healthy") as agent:
            wait_for_round(agent, queues, since=0)
            seen.restart = time.monotonic() - began
    return seen


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--queues", type=int, default=2000)
    parser.add_argument("--history", type=int, default=864_000, help="samples that each queue starts with")
    args = parser.parse_args()
    print(f"{args.queues:,} queues for {args.minutes:g} minutes", flush=True)
    many = run(args.queues, 10, args.minutes, args.history)
    print("One such queue", flush=True)
    one = run(1, 10, min(args.minutes, 1), args.history)
    print("One queue with a message for each sample", flush=True)
    single = run(1, 1, min(args.minutes, 1), args.history)
    each = (max(many.memory) - max(one.memory)) / (args.queues - 1)
    return verdict(
        [
            ("samples lost", many.lost + one.lost + single.lost, "<=", 0),
            ("most likelihood estimates missing from a scrape", max(many.missing), "<=", 0),
            ("oldest estimate, seconds", max(many.ages), "<=", 60),
            ("slowest scrape, seconds", max(many.scrapes), "<=", 2),
            ("most memory for each further queue, MB", each, "<=", MB_PER_QUEUE),
            ("cores", many.cores, "<=", 2),
            ("seconds from a restart to all stored estimates", many.restart, "<=", 10),
            ("one queue: percent of a core", 100 * one.cores, "<=", 1),
            ("one queue without batches: percent of a core", 100 * single.cores, "<=", 1),
            ("one queue: most memory, MB", max(one.memory + single.memory), "<=", 150),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
