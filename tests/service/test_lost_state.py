"""State that SQLite opens without complaint, though some of it is gone."""

import contextlib
import os
import shutil

import numpy as np
import pytest

from mg1_agent.errors import InputError
from mg1_agent.state.records import Chunk, Commit, Entry
from mg1_agent.state.store import FILE_NAME, PROGRESS_NAME, Store
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

WAL = f"{FILE_NAME}-wal"


@pytest.fixture
def crashed(tmp_path):
    """What a kill leaves after four writes of 100 samples each."""
    with contextlib.closing(Store(tmp_path / "running")) as store:
        for serial in range(1, 5):
            column = bytearray(np.arange(100.0 * serial, 100 * serial + 100).tobytes())
            chunk = Chunk(serial, column, {"workload": column})
            store.write(commit=Commit([Entry("jobs", "mg1/jobs/workload", "", 1.0, chunk)]))
        return shutil.copytree(tmp_path / "running", tmp_path / "crashed")


def flip(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 255
    path.write_bytes(data)


def test_wherever_the_log_is_damaged_each_sample_is_either_found_or_counted_as_lost(crashed, tmp_path):
    losses = set()
    for position in range(0, (crashed / WAL).stat().st_size, 2_999):
        copy = shutil.copytree(crashed, tmp_path / str(position))
        flip(copy / WAL, position)
        with contextlib.closing(Store(copy)) as store:
            assert 100 * len(list(store.journal())) + store.lost.samples == 400
            losses.add(store.lost.samples)
    assert losses == {100, 200, 300, 400}


@pytest.mark.parametrize(
    ("harm", "lost"),
    [
        (lambda state: None, 0),
        (lambda state: flip(state / PROGRESS_NAME, 3), 0),
        (lambda state: flip(state / WAL, -100), 100),
        (lambda state: (state / WAL).unlink(), 400),
        (lambda state: (state / FILE_NAME).write_bytes(b""), 400),
        (lambda state: (state / FILE_NAME).unlink(), 400),
    ],
    ids=["sound", "a damaged count", "a damaged log", "no log", "an empty file", "no file"],
)
def test_a_loss_is_told_once_with_its_size(mosquitto, crashed, harm, lost):
    harm(crashed)
    with EmbeddedAgent({"state_dir": str(crashed)}, broker=mosquitto) as agent:
        assert agent.metric("mg1_state_lost_samples") == lost
        if lost < 400:
            Sender(mosquitto).taken_by(agent, 400 - lost)
        agent.restart()
        assert agent.metric("mg1_state_lost_samples") == 0
        assert agent.log.count("has lost") == agent.log.count(f"has lost {lost} samples") == bool(lost)


def test_an_empty_file_of_an_earlier_release_is_told_of(mosquitto, tmp_path):
    (tmp_path / FILE_NAME).touch()
    with EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto) as agent:
        assert f"{FILE_NAME} is empty" in agent.log


@pytest.mark.parametrize(("name", "said"), [("", "the directory"), (FILE_NAME, FILE_NAME)])
def test_what_is_read_only_is_named(crashed, monkeypatch, name, said):
    (crashed / name).chmod(0o500)
    if os.getuid() == 0:  # whom no mode stops
        monkeypatch.setattr(os, "access", lambda path, _: bool(path.stat().st_mode & 0o200))
    with pytest.raises(InputError, match=f"{said} is read-only"):
        Store(crashed)


def test_a_restored_queue_has_its_own_kind_before_its_first_refresh(mosquitto, tmp_path, monkeypatch):
    column = bytearray(np.arange(50.0).tobytes())
    fields = {
        "jobs": ["busy", "completed"],
        "totals": ["completed", "duration_sum"],
        "workload": ["workload"],
    }
    entries = [
        Entry(kind, f"mg1/{kind}/jobs", "", 1.0, Chunk(serial, column, dict.fromkeys(names, column)))
        for serial, (kind, names) in enumerate(fields.items(), 1)
    ]
    with contextlib.closing(Store(tmp_path)) as store:
        store.write(commit=Commit(entries))

    async def no_refresh(*_):
        pass

    monkeypatch.setattr("mg1_agent.service.scheduling.scheduler.Scheduler.refresh", no_refresh)
    for _ in ("from the journal", "from snapshots"):
        with EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto) as agent:
            assert [agent.report(kind)["kind"] for kind in fields] == list(fields)
