"""State as earlier releases left it. Every later release must open it whole: see `write_fixture`."""

import contextlib
import json
import sqlite3
import tarfile

import pytest

from mg1_agent.errors import InputError
from mg1_agent.state import migrations
from mg1_agent.state.migrations import FORMAT
from mg1_agent.state.store import FILE_NAME, Store
from tests.state.write_fixture import CONFIG, FIXTURES, SENDERS, fixture_of
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

INTERVAL = 0.5
earlier_formats = pytest.mark.parametrize("state", [*map(fixture_of, range(1, FORMAT))], indirect=True)


@pytest.fixture(params=sorted(FIXTURES.glob("format-*.tar.xz")), ids=lambda path: path.name)
def state(request, tmp_path):
    with tarfile.open(request.param) as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return tmp_path


def contents(folder):
    with contextlib.closing(sqlite3.connect(folder / FILE_NAME)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


def assert_as_said(agent, said):
    for queue, then in said.items():
        Sender(None, queue).taken_by(agent, then["reports"]["all"]["samples"])
        for window, old in then["reports"].items():
            new = agent.report(queue, window=window)
            for field in ("status", "samples", "interval", "screening"):
                assert new[field] == pytest.approx(old[field]), (queue, window, field)
            assert old["mean"]["lower"] < new["mean"]["value"] < old["mean"]["upper"]
            assert new["drift"]["state"] == old["drift"]["state"]
            assert new["drift"]["events"] == old["drift"]["events"]
        reference = agent.get(f"/page/queues/{queue}").json()["reference"]
        assert reference == [pytest.approx(point) for point in then["reference"]]


def carry_on(broker, queue, then):
    """Sends more of the same, as if the sender had been restarted after a short pause."""
    report = then["reports"]["all"]
    sender = SENDERS[queue](broker, queue, start=(report["samples"] + 10) * report["interval"], seed=2)
    sender.send(600)
    return sender


def test_every_format_has_a_fixture():
    assert all(fixture_of(version).exists() for version in range(1, FORMAT + 1))


def test_it_is_opened_whole_and_carried_on(mosquitto, state, monkeypatch):
    said = json.loads((state / "said.json").read_text())
    with contextlib.closing(Store(state)) as store:
        client_id = store.session().client_id
    with EmbeddedAgent(CONFIG | {"state_dir": str(state)}, broker=mosquitto) as agent:
        assert_as_said(agent, said)
        assert f"as {client_id}" in mosquitto.log
        stored = said["drifted"]["reports"]["all"]["samples"]
        sender = Sender(mosquitto, "drifted", load=0.8, mean=2.0, start=(stored + 10) * INTERVAL)
        sender.send(1000)
        sender.taken_by(agent, stored + 1000)
        others = {
            queue: carry_on(mosquitto, queue, then) for queue, then in said.items() if queue != "drifted"
        }
        for queue, sender_of_queue in others.items():
            before = said[queue]["reports"]["all"]
            after = sender_of_queue.taken_by(agent, before["samples"] + sender_of_queue.sent)
            assert (after["status"], after["kind"]) == (before["status"], before.get("kind", "workload"))
        with monkeypatch.context() as patch:  # which leaves a journal with rows of both formats
            patch.setattr("mg1_agent.service.persistence.writer.PARTING_SECONDS", -1)
            agent.restart()
        agent.restart()
        sender.send(10)
        assert sender.taken_by(agent, stored + 1010)["drift"]["state"] == "firing"
        assert "Traceback" not in agent.log
    assert contents(state)[0] == FORMAT


@earlier_formats
def test_a_migration_that_breaks_off_leaves_the_old_format(state, monkeypatch):
    script = migrations.script
    with contextlib.closing(Store(state)):
        pass
    before = contents(state)
    with monkeypatch.context() as patch, contextlib.closing(Store(state)) as store:
        patch.setattr(migrations, "script", lambda version: script(version).replace("COMMIT", "BREAK"))
        with pytest.raises(sqlite3.Error):
            store.write()
    assert contents(state) == before
    with contextlib.closing(Store(state)) as store:
        journal = list(store.journal())
        store.write()
        assert (store.version, list(store.journal())) == (FORMAT, journal)


@earlier_formats
def test_a_start_that_fails_does_not_migrate(mosquitto, state, monkeypatch):
    def unreadable(*_):
        raise InputError("unreadable")

    monkeypatch.setattr("mg1_agent.service.daemon.TRIAL_SECONDS", 0)
    monkeypatch.setattr("mg1_agent.monitor.Monitor.restore", unreadable)
    before = contents(state)
    agent = EmbeddedAgent(CONFIG | {"state_dir": str(state)}, broker=mosquitto)
    with pytest.raises(InputError, match=r"queue '[\w-]+': unreadable.*It is left as it is"), agent:
        pass
    assert contents(state) == before
