"""Accounts for a million numbered samples through restarts and kills of broker and agent, and garbage.

    python -m benchmarks.faults

A sample's time is its number. Each round has one fault in the middle of steady traffic, then a stretch
in which some samples are spoilt, and then the books are closed: what the growing windows gained, what
was counted as dropped, and what is missing. Only a kill -9 may lose samples, and no more than were sent
in the 5 seconds before it. Garbage and repeated messages are mixed in all along.

The agent is restarted only in the first half, so that the second would show a leak.
"""

import json
import random
import signal
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import Publisher, megabytes, total, verdict
from mg1_agent.sources.simulator import Simulator
from tests.support import Agent, Mosquitto

QUEUES, BATCH, PER_SECOND = 5, 20, 5000
BEFORE, DURING, SPOILT = 35_000, 10_000, 5000
"""Samples in the parts of a round. The first lasts 7 seconds, so that a kill may not lose it all."""
TERM, KILL = signal.SIGTERM, signal.SIGKILL
FAULTS = 2 * [("broker", TERM), ("agent", TERM), ("agent", KILL), ("broker", KILL), ("agent", KILL)]
FAULTS += 5 * [("broker", TERM), ("broker", KILL)]
BROKER = "persistence true\nautosave_interval 18\nmax_queued_messages 100000"
"""Mosquitto's default is to save every 1,800 s. These queues run 100 times as fast as one at 10 a second."""
GARBAGE = [b"offline", b"\xff\xd8\xff\xe0", b'{"t": 1, "w"', b"[" * 1000, b'{"a": 1, "b": 2}', b"x" * 100_000]
SPOILERS = {"negative": -1.0, "bad_value": None}


class Traffic:
    def __init__(self, publisher):
        self._publisher, self._chance = publisher, random.Random(1)
        self._queues = [Simulator(load=0.8, mean=2.0, interval=1.0, seed=seed) for seed in range(QUEUES)]
        self.recent = deque(maxlen=10 * PER_SECOND // BATCH)
        self.garbage = self.repeated = 0

    def send(self, samples, *, spoil=False):
        """Returns how many it spoilt."""
        began, spoilt = time.monotonic(), 0
        for message in range(samples // BATCH):
            time.sleep(max(0, began + message * BATCH / PER_SECOND - time.monotonic()))
            topic, run = f"mg1/q{message % QUEUES}/workload", self._queues[message % QUEUES].run(BATCH)
            workloads = run.workloads.tolist()
            spoiling = spoil and self._chance.random() < 0.3
            if spoiling:
                workloads[self._chance.randrange(BATCH)] = self._chance.choice(list(SPOILERS.values()))
                spoilt += 1
            payload = json.dumps({"t": run.times.tolist(), "w": workloads})
            self._publisher.send(topic, payload)
            self.recent.append(time.monotonic())
            if not spoiling and self._chance.random() < 0.01:
                self._publisher.send(topic, payload)
                self.repeated += 1
            if self._chance.random() < 0.05:
                target = self._chance.choice([topic, f"mg1/junk{self.garbage}/workload"])
                self._publisher.send(target, self._chance.choice(GARBAGE))
                self.garbage += 1
        self._publisher.drain()
        return spoilt


def books(agent):
    """What the windows hold, and how many spoilt samples were counted, once both stand still."""
    readings = deque(maxlen=8)

    def settled():
        scrape = agent.scrape()
        dropped = sum(total(scrape, "mg1_samples_dropped_total", f'"{reason}"') for reason in SPOILERS)
        readings.append((total(scrape, "mg1_window_samples", 'window="all"'), dropped))
        quiet = total(scrape, "mg1_mqtt_connected") and not total(scrape, "mg1_backlog_samples")
        if not quiet or total(scrape, "mg1_refresh_stretch_ratio") > 1:
            readings.clear()
        return readings.count(readings[0]) == readings.maxlen if readings else False

    agent.wait_for(settled, "the agent to settle", every=0.25, timeout=300)
    return readings[0]


def one_round(traffic, agent, victim, sig):
    """Returns the samples spoilt, the drops counted for them, those taken so far, and the loss allowed."""
    traffic.send(BEFORE)
    allowed = 0

    def strike():
        nonlocal allowed
        time.sleep(0.2)
        victim.stop(sig)
        if sig == KILL:
            allowed = BATCH * sum(sent > time.monotonic() - 5 for sent in list(traffic.recent))
        victim.start()

    with ThreadPoolExecutor(1) as pool:
        fault = pool.submit(strike)
        traffic.send(DURING)
        fault.result()
    counted = books(agent)[1]
    spoilt = traffic.send(SPOILT, spoil=True)
    taken, dropped = books(agent)
    return spoilt, dropped - counted, taken, allowed


def main():
    unaccounted = miscounted = held = 0
    memory, size = [], BEFORE + DURING + SPOILT
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(f"{BROKER}\npersistence_location {folder}/") as broker,
        Agent({"state_dir": f"{folder}/state", "refresh": "0.4s"}, broker=broker) as agent,
        Publisher(broker) as publisher,
    ):
        traffic = Traffic(publisher)
        print(f"{'fault':16}{'sent':>9}{'taken':>9}{'dropped':>9}{'lost':>9}{'may lose':>9}{'MB':>7}")
        for name, sig in FAULTS:
            spoilt, dropped, taken, allowed = one_round(
                traffic, agent, agent if name == "agent" else broker, sig
            )
            gained, held = taken - held, taken
            lost = size - gained - dropped
            unaccounted += max(-lost, lost - allowed, 0)  # under 0, samples were taken twice
            miscounted += abs(spoilt - dropped)
            memory.append(megabytes(agent))
            figures = "".join(f"{figure:9,}" for figure in (size, gained, dropped, lost, allowed))
            print(f"{name + ' ' + sig.name:16}{figures}{memory[-1]:7.1f}", flush=True)
        tracebacks = agent.log.count("Traceback")
    print(f"{size * len(FAULTS):,} samples, of which {held:,} were taken")
    print(f"{traffic.garbage:,} messages of garbage, and {traffic.repeated:,} sent twice")
    half = memory[len(memory) // 2 :]
    return verdict(
        [
            ("samples unaccounted for", unaccounted, "<=", 0),
            ("spoilt samples not counted exactly once", miscounted, "<=", 0),
            ("tracebacks in the log", tracebacks, "<=", 0),
            ("memory over the second half, most / first", max(half) / half[0], "<=", 1.05),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
