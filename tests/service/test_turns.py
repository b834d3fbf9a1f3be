"""What one turn does with a queue's monitor. Here a turn has time for just one piece of the samples."""

import logging

import pytest

from mg1_agent.findings import Description
from mg1_agent.service.fitting.guarded import GuardedMonitor, Saved
from mg1_agent.service.fitting.unread import PIECE
from mg1_agent.settings import Settings, Window
from mg1_agent.sources.pool import PoolSimulator
from mg1_agent.state.records import Chunk
from mg1_agent.stream.ordering import HORIZON
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

SETTINGS = Settings(windows={"all": Window()}, drift=None)
TOTALS, COUNTS = ("completed", "duration_sum"), ("waiting", "busy", "completed")
EDGES = (0.5, 2.0)


@pytest.fixture(autouse=True)
def _short_turns(monkeypatch):
    monkeypatch.setattr("mg1_agent.service.fitting.guarded.TURN_SECONDS", 0.0)


@pytest.fixture
def pool():
    return PoolSimulator(interval=0.5, seed=1, totals=True)


def chunk(pool, polls, names=TOTALS, serial=1):
    times, fields = pool.run(polls).samples
    return Chunk(
        serial, bytearray(times.tobytes()), {name: bytearray(fields[name].tobytes()) for name in names}
    )


def read_all(monitor, *chunks, description=None):
    fed = monitor.feed(chunks, flush=True)
    while fed.read or fed.restoring:
        fed = monitor.feed((), flush=True)
    return monitor.refresh(description or Description(), EDGES)


def test_a_turn_is_bounded_and_a_snapshot_keeps_what_it_left_unread(pool):
    samples = chunk(pool, 2_000, serial=7)
    monitor = GuardedMonitor("q", SETTINGS, Saved())
    assert monitor.feed([samples], flush=True).read == PIECE["jobs"]
    serial, stored, unread = monitor.snapshot()
    assert (serial, sum(map(len, unread))) == (7, 2_000 - PIECE["jobs"])

    restored = GuardedMonitor("q", SETTINGS, Saved(stored, serial, unread))
    fed = restored.feed(())
    assert (fed.restoring, fed.read, fed.taken) == (True, 0, 0)
    report = read_all(restored).view.report
    assert (report.status, report.samples) == ("ok", 2_000)
    assert report == read_all(monitor).view.report


def test_the_jobs_of_stored_samples_are_not_counted_again(pool):
    monitor = GuardedMonitor("q", SETTINGS, Saved(chunks=[chunk(pool, 2_000)]))
    ended = read_all(monitor, chunk(pool, 500)).ended
    assert sum(ended.counts) == pytest.approx(500 * 1.4, rel=0.15)


def test_jobs_that_end_while_the_shape_is_withheld_are_never_counted(pool):
    monitor = GuardedMonitor("q", SETTINGS, Saved())
    assert read_all(monitor, chunk(pool, 2_000), description=Description(no_shape="None.")).ended is None
    assert sum(read_all(monitor, chunk(pool, 500)).ended.counts) == pytest.approx(500 * 1.4, rel=0.15)


@pytest.mark.parametrize(("in_order", "held"), [(False, HORIZON), (True, 0)])
def test_only_samples_from_a_broker_are_held_back(pool, in_order, held):
    assert (
        GuardedMonitor("q", SETTINGS, Saved()).feed([chunk(pool, 40)], in_order=in_order).taken == 40 - held
    )


@pytest.mark.parametrize(("later", "lost"), [(("busy",), True), ((*COUNTS, "duration_sum"), False)])
def test_a_change_of_fields_is_logged_with_what_the_windows_lose(pool, caplog, later, lost):
    caplog.set_level(logging.INFO)
    monitor = GuardedMonitor("q", SETTINGS, Saved())
    read_all(monitor, chunk(pool, 2_000, COUNTS))
    kept = read_all(monitor, chunk(pool, 1_100, later)).view.report.samples
    assert kept == (1_100 if lost else 3_100)
    assert "its fields changed from busy, completed, waiting to busy" in caplog.text
    assert ("(1100 are left of 2000), because its fields changed" in caplog.text) == lost


def test_a_backlog_is_worked_off_between_refreshes_and_across_a_restart(mosquitto, tmp_path):
    with EmbeddedAgent({"refresh": "1h", "state_dir": str(tmp_path)}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(30_000, batch=30_000)
        agent.wait_for(lambda: agent.metric("mg1_samples_total") == 30_000 - HORIZON)
        assert agent.metric("mg1_backlog_samples") == 0
        sender.send(15_000, batch=15_000)
        agent.wait_for(lambda: agent.metric("mg1_backlog_samples") == 15_000)
        agent.restart()
        agent.wait_for(lambda: agent.report("jobs", window="all")["samples"] >= 45_000 - HORIZON)
