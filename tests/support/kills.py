"""Kills an agent again and again while samples flow, and counts what it has kept."""

import random
import signal
import sys
import threading
import time

from tests.support.agent import Agent
from tests.support.mosquitto import Mosquitto
from tests.support.senders import Sender

BATCHES = {"singles": 1, "tens": 10, "hundreds": 100}


class EagerAgent(Agent):
    """Snapshots all the time, so that a kill may land in any kind of write."""

    def command(self):
        program = (
            "import sys; from mg1_agent import cli; from mg1_agent.service.persistence import writer;"
            "writer.LOOK_EVERY = 0.1; writer.SNAPSHOT_AFTER = (0, 0.5); sys.exit(cli.main())"
        )
        return [sys.executable, "-c", program, "run", "-c", self.config_path]


def kill_while_sending(kills, *, version="auto", longest_life=1.5, seed=0):
    """Returns, by queue, the samples sent and those in its growing window; and the agent's log."""
    chance, stop = random.Random(seed), threading.Event()
    config = {"state_dir": "state", "refresh": "1s", "mqtt": {"version": version}}
    config |= {"windows": {"all": "growing"}, "estimators": ["two-stage"], "drift": "off"}
    with Mosquitto("max_queued_messages 0") as broker, EagerAgent(config, broker=broker) as agent:
        senders = [Sender(broker, name, seed=size) for name, size in BATCHES.items()]

        def publish():
            while not stop.wait(0.02):
                for sender in senders:
                    sender.send(5 * BATCHES[sender.queue], batch=BATCHES[sender.queue])

        thread = threading.Thread(target=publish)
        thread.start()
        try:
            for _ in range(kills):
                time.sleep(chance.uniform(0, longest_life))
                agent.restart(signal.SIGKILL)
        finally:
            stop.set()
            thread.join()

        def counts():
            return {s.queue: (s.sent, (agent.report(s.queue) or {}).get("samples", 0)) for s in senders}

        deadline = time.monotonic() + 60
        while any(kept < sent for sent, kept in counts().values()) and time.monotonic() < deadline:
            time.sleep(0.2)
        agent.wait_for(lambda: not agent.metric("mg1_backlog_samples"))
        return counts(), agent.log
