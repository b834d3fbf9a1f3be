"""State as an earlier release left it. Every later release must open it: never write it again.

For a new format, add a fixture beside the old: `python -m tests.service.test_state_fixture`.
"""

import gzip
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
import yaml

from mg1_agent import Monitor
from mg1_agent.service.config import parse
from mg1_agent.state.records import Chunk, Entry, Session, Snapshot
from mg1_agent.state.store import FILE_NAME, FORMAT, Store
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

FIXTURES = Path(__file__).parent / "fixtures"
CONFIG = """
windows: {recent: 2000, hour: 1h, all: growing}
drift: {reference: 6000}
stale_after: 3000w
"""
SNAPSHOTTED, JOURNALLED, INTERVAL = 9000, 500, 0.5


def write(folder):
    """A queue that has drifted, with a snapshot and a journal; and one with a journal only."""
    config = parse(CONFIG)
    monitor, queue = Monitor(config.settings(config.queues[0])), Sender(None, load=0.4).simulator

    def samples(count):
        run = queue.run(count)
        return run.times, run.workloads.round(5)

    def entry(name, serial):
        chunk = Chunk(serial, *(column.astype("<f8").tobytes() for column in samples(JOURNALLED)))
        return Entry(name, f"mg1/{name}/workload", time.time(), chunk)

    monitor.add(*samples(7000))
    queue.mean = 2.0
    monitor.add(*samples(SNAPSHOTTED - 7000))
    assert monitor.report().drift.state == "firing"
    with closing(Store(folder)) as store:
        store.write(
            session=Session("mg1-agent-fixture", frozenset(["mg1/+/workload"])),
            snapshots=[Snapshot("jobs", "mg1/jobs/workload", time.time(), 1, monitor.snapshot())],
            entries=[entry("jobs", 2), entry("new", 3)],
        )


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_the_state_of_every_format_is_opened_and_carried_on(mosquitto, tmp_path, version):
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress((FIXTURES / f"state-{version}.db.gz").read_bytes()))
    config = yaml.safe_load(CONFIG) | {"state_dir": str(tmp_path)}
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        stored = SNAPSHOTTED + JOURNALLED
        sender = Sender(mosquitto, load=0.8, mean=2.0, start=(stored + 10) * INTERVAL)
        report = sender.taken_by(agent, stored)
        assert (report["status"], report["drift"]["state"]) == ("ok", "firing")
        assert report["interval"] == pytest.approx(INTERVAL)
        recent = agent.report("jobs", window="recent")
        assert (recent["samples"], recent["mean"]["value"]) == (2000, pytest.approx(2.0, rel=0.25))
        assert agent.report("jobs", window="hour")["samples"] == pytest.approx(3600 / INTERVAL, abs=2)
        Sender(mosquitto, "new").taken_by(agent, JOURNALLED)
        assert "as mg1-agent-fixture" in mosquitto.log

        sender.send(1000)
        assert sender.taken_by(agent, stored + 1000)["drift"]["state"] == "firing"
        assert "Traceback" not in agent.log


if __name__ == "__main__":
    target = FIXTURES / f"state-{FORMAT}.db.gz"
    if target.exists():
        sys.exit(f"{target} exists. Delete it first only if no release has written format {FORMAT}.")
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch))
        target.write_bytes(gzip.compress(Path(scratch, FILE_NAME).read_bytes(), mtime=0))
