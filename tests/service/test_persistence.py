"""Restarts, crashes, full disks and damage."""

import contextlib
import resource
import shutil
import signal
import sqlite3
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from mg1_agent.errors import InputError
from mg1_agent.service.fitting.guarded import GuardedMonitor, Saved
from mg1_agent.service.persistence import writer
from mg1_agent.settings import Settings
from mg1_agent.state.migrations import FORMAT
from mg1_agent.state.records import Chunk, Commit, Entry, Snapshot
from mg1_agent.state.store import FILE_NAME, Store
from tests.support import Agent, Mosquitto, need, wait_for
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender


@pytest.fixture
def config(tmp_path):
    return {"state_dir": str(tmp_path / "state"), "refresh": "0.1s", "drift": {"reference": 5000}}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The state that a clean stop leaves."""
    folder = tmp_path_factory.mktemp("saved")
    with Mosquitto() as broker, EmbeddedAgent({"state_dir": str(folder)}, broker=broker) as agent:
        sender = Sender(broker)
        sender.send(3000)
        sender.taken_by(agent)
    return folder / FILE_NAME


def query(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()


def after_a_crash(config, tmp_path, statement):
    shutil.rmtree(tmp_path / "copy", ignore_errors=True)
    copy = shutil.copytree(config["state_dir"], tmp_path / "copy") / FILE_NAME
    with contextlib.suppress(sqlite3.DatabaseError):  # copied in the middle of a write
        return query(copy, statement)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_restart_keeps_everything_and_the_broker_holds_samples_meanwhile(mosquitto, config, version):
    with EmbeddedAgent(config | {"mqtt": {"version": version}}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(8000)
        before = sender.taken_by(agent)
        reference = agent.get("/page/queues/jobs").json()["reference"]
        agent.restart()
        after = sender.taken_by(agent)
        assert before["drift"]["state"] == "quiet"
        for field in ("status", "interval", "resolution", "screening", "drift"):
            assert after[field] == before[field]
        assert [point["w"] for point in after["cdf"]] == [point["w"] for point in before["cdf"]]
        assert after["mean"] == pytest.approx(before["mean"], rel=0.01)
        assert agent.get("/page/queues/jobs").json()["reference"] == reference != []
        assert agent.metric("mg1_samples_total") == 0
        agent.stop()
        sender.send(500, batch=1)
        agent.start()
        sender.taken_by(agent)


def test_sigterm_loses_nothing_that_was_never_refreshed(mosquitto, config):
    with Agent(config | {"refresh": "1h"}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(900, batch=1)
        assert agent.stop() == 0
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender.taken_by(agent)


@pytest.fixture
def no_refresh(monkeypatch):
    """Sets up that no queue gets a turn any more, as if thousands came before it."""
    return lambda: monkeypatch.setattr(
        "mg1_agent.service.scheduling.scheduler.Scheduler.schedule", lambda *_: None
    )


def test_stored_estimates_are_served_with_their_own_time_until_the_first_turn(mosquitto, config, no_refresh):
    def estimates():
        return [line for line in agent.scrape().splitlines() if 'window="' in line or "mg1_drift" in line]

    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(6000)
        report, before = sender.taken_by(agent), estimates()
        no_refresh()
        agent.restart()
        assert (agent.report("jobs", window="all"), estimates()) == (report, before)
        assert agent.metric("mg1_estimate_timestamp_seconds", window="all", estimator="likelihood")
        assert agent.get("/page/queues/jobs").json()["curve"]

        agent.configure(config | {"queues": [{"drain_rate": 2}]})
        agent.restart()
        assert (agent.report("jobs")["status"], estimates()) == ("too_few_samples", [])

        agent.configure(config | {"stale_after": "1ms"})
        agent.restart()
        assert (agent.report("jobs")["status"], agent.series("mg1_service_time_cdf")) == ("stale", [])


def test_old_estimates_of_a_queue_with_fresh_samples_are_not_called_stale(mosquitto, config, no_refresh):
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(3000)
        sender.taken_by(agent)
        agent.stop()
        with contextlib.closing(Store(Path(config["state_dir"]))) as store:
            store.write(
                estimates=[replace(each, received=each.received - 3600) for each in store.estimates()]
            )
        no_refresh()
        agent.start()
        assert agent.report("jobs")["status"] == "ok"
        assert "stale" not in agent.log


def test_estimates_are_stored_while_it_runs(mosquitto, config, no_refresh, monkeypatch, tmp_path):
    monkeypatch.setattr(writer, "LOOK_EVERY", 0.05)
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(6000, batch=6000)
        sender.taken_by(agent)
        wait_for(lambda: after_a_crash(config, tmp_path, "SELECT queue FROM estimates") == [("jobs",)])
    no_refresh()
    with EmbeddedAgent(config | {"state_dir": str(tmp_path / "copy")}, broker=mosquitto) as agent:
        assert agent.report("jobs")["status"] == "ok"


def test_snapshots_keep_the_journal_short(mosquitto, config, monkeypatch, tmp_path):
    monkeypatch.setattr(writer, "JOURNAL_SAMPLES", 1000)
    monkeypatch.setattr(writer, "LOOK_EVERY", 0.05)
    rows = "SELECT (SELECT count(*) FROM snapshots), (SELECT count(*) FROM journal)"
    with EmbeddedAgent(config, broker=mosquitto):
        Sender(mosquitto, "quiet").send(10)
        Sender(mosquitto, "busy").send(5000, batch=5000)
        wait_for(lambda: after_a_crash(config, tmp_path, rows) == [(2, 0)])


def test_a_full_disk_is_reported_while_monitoring_goes_on_and_is_made_up_for(mosquitto, config):
    sender = Sender(mosquitto)
    with Agent(config, broker=mosquitto) as agent:
        assert agent.metric("mg1_state_last_write_successful") == 1
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
        sender.send(10_000)
        agent.wait_for_log("cannot write the state")
        sender.send(1000)
        assert sender.taken_by(agent)["status"] == "ok"
        assert agent.metric("mg1_state_last_write_successful") == 0
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        agent.wait_for(lambda: agent.metric("mg1_state_last_write_successful") == 1)
        assert agent.log.count("cannot write the state") == 1
        agent.stop(signal.SIGKILL)
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender.taken_by(agent)


def test_it_starts_on_a_full_disk(mosquitto, config):
    class Cramped(Agent):
        def command(self):
            return [need("prlimit"), "--fsize=0:unlimited", *super().command()]

    sender = Sender(mosquitto)
    with Cramped(config, broker=mosquitto) as agent:
        sender.send(100)
        sender.taken_by(agent)
        assert agent.metric("mg1_state_last_write_successful") == 0
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        agent.wait_for(lambda: agent.metric("mg1_state_last_write_successful") == 1)
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender.taken_by(agent)


def test_a_disk_that_hangs_holds_up_nothing_and_is_made_up_for(mosquitto, config, monkeypatch):
    monkeypatch.setattr(writer, "UNWRITTEN_SAMPLES", 500)
    monkeypatch.setattr(writer, "HUNG_AFTER", 0.2)
    disk, write = threading.Lock(), Store.write

    def slow(store, **changes):
        with disk:
            write(store, **changes)

    monkeypatch.setattr(Store, "write", slow)
    with EmbeddedAgent(config | {"mqtt": {"version": "3.1.1"}}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        with disk:
            sender.send(3000, batch=50)  # more than the broker sends without an acknowledgement
            sender.taken_by(agent)
            assert agent.metric("mg1_state_last_write_successful") == 0
        agent.restart()
        sender.taken_by(agent)


def entry(serial, samples=100):
    column = bytearray(np.arange(100.0 * serial, 100 * serial + samples).astype("<f8").tobytes())
    return Entry("jobs", "mg1/jobs/workload", "", 1.0, Chunk(serial, column, {"workload": column}))


def snapshot(*entries):
    monitor = GuardedMonitor("jobs", Settings(), Saved(chunks=[each.chunk for each in entries]))
    return Snapshot("jobs", "mg1/jobs/workload", 1.0, *monitor.snapshot())


@pytest.mark.parametrize(
    ("journal", "snapshotted", "kept"),
    [
        ([entry(1), entry(2), entry(3)], slice(2), 300),
        ([entry(1), entry(2, samples=0), entry(3)], None, 100),
        ([entry(1), entry(2, samples=0), entry(3), entry(4)], slice(2, 3), 200),
    ],
    ids=["in both", "forgotten", "forgotten before the snapshot"],
)
def test_each_sample_of_the_present_queue_is_restored_once(mosquitto, tmp_path, journal, snapshotted, kept):
    with contextlib.closing(Store(tmp_path)) as store:
        store.write(
            commit=Commit(journal), snapshots=[snapshot(*journal[snapshotted])] if snapshotted else []
        )
    with EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto) as agent:
        Sender(mosquitto).taken_by(agent, kept)


def test_a_snapshot_that_the_monitor_cannot_read_ends_the_agent_at_its_turn(tmp_path):
    with contextlib.closing(Store(tmp_path)) as store:
        store.write(snapshots=[Snapshot("jobs", "mg1/jobs/workload", 1.0, 1, b"from the future")])

    class Hasty(Agent):
        def command(self):
            program = (
                "from mg1_agent import cli; from mg1_agent.service import daemon; daemon.TRIAL_SECONDS = 0"
            )
            return [sys.executable, "-c", f"{program}; exit(cli.main())", "run", "-c", self.config_path]

    with Mosquitto() as broker, Hasty({"state_dir": str(tmp_path)}, broker=broker, ready=None) as agent:
        assert agent.wait() == 2
        assert "cannot be used (queue 'jobs': the stored state is damaged" in agent.log.splitlines()[-1]
    with contextlib.closing(Store(tmp_path)) as store:
        assert store.snapshot("jobs").monitor == b"from the future"


def overwrite(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * 64)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: overwrite(path, 0), "damaged"),
        (lambda path: overwrite(path, 4096), "damaged"),
        (lambda path: overwrite(path, path.stat().st_size - 1000), "damaged|checksum"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (lambda path: query(path, "UPDATE snapshots SET data = x'00'"), "checksum"),
        (lambda path: query(path, "DROP TABLE journal"), "damaged"),
        (lambda path: query(path, "PRAGMA application_id = 7"), "not mg1-agent's"),
        (lambda path: query(path, f"PRAGMA user_version = {FORMAT + 1}"), "from a newer mg1-agent"),
    ],
)
def test_damaged_or_newer_state_is_refused_and_left_alone(mosquitto, saved, tmp_path, harm, message):
    path = shutil.copy(saved, tmp_path / FILE_NAME)
    harm(path)
    before = path.read_bytes()
    with (
        pytest.raises(InputError, match=message),
        EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto),
    ):
        pass
    assert path.read_bytes() == before


def test_two_agents_cannot_share_a_directory(mosquitto, config):
    for _ in ("fresh", "existing"):
        with EmbeddedAgent(config, broker=mosquitto) as first:
            with (
                pytest.raises(InputError, match="another agent is using"),
                EmbeddedAgent(config, broker=mosquitto),
            ):
                pass
            assert first.metric("mg1_mqtt_disconnects_total") == 0


def test_a_state_dir_that_cannot_be_made_is_named(mosquitto, tmp_path):
    (tmp_path / "file").touch()
    agent = EmbeddedAgent({"state_dir": str(tmp_path / "file/state")}, broker=mosquitto)
    with pytest.raises(InputError, match=r"cannot use the state_dir .*Not a directory"), agent:
        pass


def test_a_changed_configuration_keeps_what_still_applies(mosquitto, config):
    queues = [{"topic": "old/named", "name": "named"}, {"topic": "gone/{queue}"}, {}]
    with EmbeddedAgent(config | {"queues": queues}, broker=mosquitto) as agent:
        kept, named = Sender(mosquitto), Sender(mosquitto, "named", topic="old/named")
        gone = Sender(mosquitto, "x", topic="gone/x")
        for sender, samples in [(kept, 8000), (named, 100), (gone, 100)]:
            sender.send(samples)
            sender.taken_by(agent)
        agent.stop()
        gone.send(10)  # the broker holds this for the old subscription
        queues = [{"topic": "new/named", "name": "named"}, {"points": [1]}]
        agent.configure(config | {"queues": queues, "windows": {"all": "growing", "new": 1000}})
        agent.start()
        report = kept.taken_by(agent)
        assert ([point["w"] for point in report["cdf"]], report["drift"]["state"]) == ([1], "quiet")
        gone.send(10)
        named.topic = "new/named"
        named.send(100)
        named.taken_by(agent)
        assert agent.report("x") is None
        assert agent.metric("mg1_samples_dropped_total", reason="unknown_topic") == 1
