"""Has a release's daemon write a state directory, and keeps it with what that daemon said of its queues.

    python -m tests.state.write_fixture CHECKOUT/agent

Run it once for each format, on the first release that writes it. Never write a fixture again.
"""

import contextlib
import json
import signal
import sqlite3
import sys
import tarfile
import time
from functools import partial
from pathlib import Path

from tests.support import Agent, Mosquitto
from tests.support.senders import PoolSender, Sender

FIXTURES = Path(__file__).parent / "fixtures"
CONFIG = {
    "windows": {"recent": 2000, "hour": "1h", "all": "growing"},
    "drift": {"reference": 6000},
    "stale_after": "3000w",
    "refresh": "0.2s",
    "state_dir": "state",
}
JOURNALLED_WITHIN = 5.0
TOTALS = ["completed", "duration_sum"]
SENDERS = {
    "drifted": partial(Sender, load=0.4, seed=0),
    "drifted-pool": partial(PoolSender, load=0.4),
    "drifted-timer": partial(PoolSender, fields=[*TOTALS, "duration_squares"], load=0.4, totals=True),
    "steady": partial(Sender, load=0.4),
    "gauge": partial(PoolSender, fields=["busy"], workers=float("inf"), load=3),
    "timed-pool": partial(PoolSender, fields=["waiting", "busy", *TOTALS], totals=True),
    "new": Sender,
    "new-pool": PoolSender,
    "new-timer": partial(PoolSender, fields=TOTALS, totals=True),
}
"""A fixture holds those of these queues that its release could take."""


def fixture_of(version):
    return FIXTURES / f"format-{version}.tar.xz"


def write(source):
    """The new queues get a journal only; the others a snapshot, and a journal after it."""
    with Mosquitto() as broker, Agent(CONFIG, broker=broker, env={"PYTHONPATH": source}) as agent:
        senders = [make(broker, queue) for queue, make in SENDERS.items() if not queue.startswith("new")]
        for sender in senders:
            sender.send(7000)
            if sender.queue.startswith("drifted"):
                sender.simulator.mean = 2.0
                sender.send(2000)
        for sender in senders:
            sender.taken_by(agent)
        agent.restart()
        senders += [make(broker, queue) for queue, make in SENDERS.items() if queue.startswith("new")]
        for sender in senders:
            sender.send(500, batch=100)
        time.sleep(JOURNALLED_WITHIN)
        said = {
            sender.queue: {
                "reports": {
                    window: agent.report(sender.queue, window=window) for window in CONFIG["windows"]
                },
                "reference": agent.get(f"/page/queues/{sender.queue}").json()["reference"],
            }
            for sender in senders
            if sender.taken_by(agent)
        }
        agent.stop(signal.SIGKILL)
        state, packed = agent.directory / "state", agent.directory / "packed"
        (state / "said.json").write_text(json.dumps(said))
        with tarfile.open(packed, "w:xz") as archive:
            for file in sorted(state.iterdir()):
                archive.add(file, file.name)
        with contextlib.closing(sqlite3.connect(state / "state.db")) as db:
            (version,) = db.execute("PRAGMA user_version").fetchone()
        with fixture_of(version).open("xb") as fixture:
            fixture.write(packed.read_bytes())


if __name__ == "__main__":
    write(str(Path(sys.argv[1]).absolute()))
