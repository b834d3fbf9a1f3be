"""The beat, on a clock that the test moves."""

import asyncio
from types import SimpleNamespace

import pytest

from mg1_agent.probes import beat
from mg1_agent.probes.beat import Beat, Reading, ReadingError


@pytest.fixture
def run(monkeypatch):
    """Beats once a second, always waking 0.1 s late. Each reading takes its given time, or fails."""
    clock = SimpleNamespace(time=1000.0)

    async def sleep(seconds):
        clock.time += max(seconds, 0) + 0.1

    monkeypatch.setattr(beat, "now", lambda: clock.time)
    monkeypatch.setattr(beat, "asyncio", SimpleNamespace(sleep=sleep))

    def run(durations, seconds):
        async def read():
            start, took = clock.time, durations.pop(0)
            if took is None:
                raise ReadingError("no answer")
            clock.time += took
            return Reading(start, clock.time, 7)

        times, told = [], []
        beating = Beat(read, 1.0, told.append)
        asyncio.run(beating.run(lambda time, _: times.append(time - 1000), seconds))
        return times, beating.missed, told

    return run


def test_delays_do_not_add_up_and_times_are_true(run):
    assert run([0.2, 0.4, 0.0, 0.2], 4) == (pytest.approx([0.2, 1.3, 2.1, 3.2]), 0, [])


def test_a_slow_reading_is_dropped_and_lost_beats_are_not_made_up(run):
    times, missed, told = run([0, 2.5, 0, 0], 6)
    assert (times, missed) == (pytest.approx([0.1, 4.1, 5.1]), 3)
    assert "took 2.5 s" in told[0]


def test_a_fault_leaves_a_gap_and_is_told_once(run):
    times, missed, told = run([0, None, None, 0, None, 0], 6)
    assert (times, missed) == (pytest.approx([0.1, 3.1, 5.1]), 3)
    assert told == ["no answer; trying again", "reading again"]
