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


def fixture_of(version):
    return FIXTURES / f"format-{version}.tar.xz"


def write(source):
    """`new` and `new-pool` get a journal only; the others a snapshot, and a journal after it."""
    with Mosquitto() as broker, Agent(CONFIG, broker=broker, env={"PYTHONPATH": source}) as agent:
        senders = [
            Sender(broker, "drifted", load=0.4, seed=0),
            PoolSender(broker, "drifted-pool", load=0.4),
            Sender(broker, "steady", load=0.4),
            PoolSender(broker, "gauge", ["busy"], workers=float("inf"), load=3),
        ]
        for sender in senders:
            sender.send(7000)
        for sender in senders[:2]:
            sender.simulator.mean = 2.0
            sender.send(2000)
        for sender in senders:
            sender.taken_by(agent)
        agent.restart()
        senders += [Sender(broker, "new"), PoolSender(broker, "new-pool")]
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
