"""The polling loop, on a clock that the test moves."""

import asyncio
from types import SimpleNamespace

import pytest

from mg1_agent.probes import Probe, polling
from mg1_agent.probes.reader import BaseReader, NoQueue, Reading, ReadingError
from tests.support.polls import Heard

PROBE = "beanstalkd at here:1"


@pytest.fixture
def run(monkeypatch):
    """Always wakes a tenth of the interval late. Each reading takes its given time, or raises it."""
    clock = SimpleNamespace(time=1000.0)

    def run(script, seconds, interval=1.0):
        async def sleep(seconds):
            clock.time += max(seconds, 0) + (interval or 0) / 10

        class Scripted(BaseReader):
            async def read(self):
                start, took = clock.time, script.pop(0)
                if isinstance(took, Exception):
                    raise took
                clock.time += took
                return {"a": Reading(start, clock.time, {"busy": 1, "completed": int(4 * start)})}

            async def close(self):
                heard.closed += 1

        monkeypatch.setattr(polling, "now", lambda: clock.time)
        monkeypatch.setattr(polling, "asyncio", SimpleNamespace(sleep=sleep, timeout=asyncio.timeout))
        monkeypatch.setattr(Probe, "reader", lambda probe: Scripted(probe))
        heard = Heard()
        heard.times, heard.closed = [], 0
        poller = polling.Poller(Probe(kind="beanstalkd", target="here:1", interval=interval), heard)
        asyncio.run(poller.run(lambda _, time, __: heard.times.append(time - 1000), seconds))
        heard.missed = poller.missed
        return heard

    return run


def test_delays_do_not_add_up_and_times_are_true(run):
    heard = run([0.2, 0.4, 0.0, 0.2], 4)
    assert (heard.times, heard.missed, heard.faults) == (pytest.approx([0.2, 1.3, 2.1, 3.2]), 0, [])


def test_a_slow_reading_is_dropped_and_missed_polls_are_not_made_up(run):
    heard = run([0, 2.5, 0, 0], 6)
    assert (heard.times, heard.missed, heard.faults) == (pytest.approx([0.1, 4.1, 5.1]), 3, [])


def test_readings_that_stay_slow_are_told_once(run):
    heard = run([0.7] * 20, 20)
    assert (heard.times, len(heard.faults)) == ([], 1)
    assert "take 700 ms" in heard.faults[0]


def test_a_fault_leaves_a_gap_and_is_told_once(run):
    fault = ReadingError("no answer")
    heard = run([0, fault, fault, 0, fault, 0], 7)
    assert (heard.times, heard.missed) == (pytest.approx([0.1, 4.1, 6.1]), 4)
    assert (heard.faults, heard.told) == ([f"{PROBE}: no answer; trying again"], [f"{PROBE}: reading again"])
    assert heard.polls == [(["a"], success) for success in (True, False, False, True, False, True)]


def test_a_server_that_stays_down_is_asked_ever_less_often_and_told_of_once(run):
    heard = run([ConnectionRefusedError(111, "")] * 1000, 600, interval=0.02)
    assert 120 <= len(heard.polls) <= 130
    assert heard.polls[0] == (["beanstalkd"], False)
    assert heard.faults == [f"{PROBE}: connection refused; trying again"]


def test_a_missing_queue_keeps_the_connection_and_the_pace(run):
    heard = run([NoQueue("there is no tube")] * 5 + [0], 6)
    assert (heard.times, heard.closed) == (pytest.approx([5.1]), 1)


def test_a_fault_that_no_reader_foresaw_ends_only_that_poll_and_quotes_nothing(run):
    heard = run([KeyError("hunter2"), 0], 2)
    assert len(heard.times) == 1
    assert "KeyError" in heard.faults[0]
    assert "hunter2" not in heard.faults[0]


def test_auto_gives_way_to_a_slow_server_and_says_so(run):
    heard = run([0.08] * 100, 10, interval=None)
    assert heard.told == [f"{PROBE}: now polling every 500 ms, as fast as its answers allow"]
    assert heard.times[-1] - heard.times[-2] == pytest.approx(0.5)
