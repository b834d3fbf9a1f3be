"""The polling loop, on a clock that the test moves."""

import asyncio
import random
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from mg1_agent.probes import Probe, polling, reader, schedule
from mg1_agent.probes.reader import BaseReader, NoQueue, Reading, ReadingError
from tests.support.polls import Heard

PROBE = "beanstalkd at here:1"


@pytest.fixture
def run(monkeypatch):
    """Always wakes a tenth of the interval late. Each reading takes its given time, or raises it."""
    clock = SimpleNamespace(time=1000.0)

    def run(script, seconds, interval=1.0, jitter=0, steady=None, fields=None):
        async def sleep(seconds):
            clock.time += max(seconds, 0) + (interval or 0) / 10

        class Scripted(BaseReader):
            fixed_interval = steady

            async def read(self):
                start, took = clock.time, script.pop(0)
                if isinstance(took, Exception):
                    raise took
                clock.time += took
                queues = fields(start) if fields else {"a": {"busy": 1, "completed": int(4 * start)}}
                return {name: Reading(start, clock.time, each) for name, each in queues.items()}

            async def close(self):
                heard.closed += 1

        monkeypatch.setattr(schedule, "JITTER", jitter)
        monkeypatch.setattr(schedule, "random", SimpleNamespace(Random=lambda: random.Random(1)))
        monkeypatch.setattr(reader, "now", lambda: clock.time)
        monkeypatch.setattr(reader, "pause", sleep)
        monkeypatch.setattr(polling, "now", lambda: clock.time)
        monkeypatch.setattr(polling, "asyncio", SimpleNamespace(sleep=sleep, timeout=asyncio.timeout))
        monkeypatch.setattr(Probe, "reader", lambda probe: Scripted(probe))
        heard = Heard()
        by_queue = heard.by_queue = defaultdict(list)
        heard.times, heard.closed = by_queue["a"], 0
        poller = polling.Poller(Probe(kind="beanstalkd", target="here:1", interval=interval), heard)
        asyncio.run(poller.run(lambda name, time, _: by_queue[name].append(time - 1000), seconds))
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


def test_polls_of_counts_see_every_phase_of_a_schedule_and_those_of_work_keep_the_beat(run):
    times = np.array(run([0] * 5000, 4000, jitter=schedule.JITTER).times)
    assert np.diff(times).mean() == pytest.approx(1, abs=0.01)
    assert np.histogram(times % 1, 10)[0] == pytest.approx(np.full(10, 400), rel=0.2)
    assert np.diff(run([0] * 9, 9, jitter=0.25, steady=1).times) == pytest.approx(1)


def timers(**rates):
    return lambda time: {
        name: {"completed": int(r * time), "duration_sum": time} for name, r in rates.items()
    }


def test_timers_of_all_rates_get_gaps_with_few_jobs_and_counts_get_no_second_poll(run):
    def fields(time):
        return timers(a=1000, b=40)(time) | {"counts": {"busy": 1, "completed": int(time)}}

    heard = run([0] * 9999, 100, interval=None, fields=fields)
    steps = np.diff(heard.times)
    for rate in (1000, 40):
        assert np.mean((rate * steps > 1) & (rate * steps < 6)) > 0.2
    assert np.diff(heard.by_queue["counts"]).min() > 0.04


def test_pairs_keep_to_the_budget_and_slow_readings_of_totals_are_kept(run):
    heard = run([0.1] * 999, 200, interval=None, fields=timers(a=1000))
    assert len([time for time in heard.times if time > 100]) * 0.1 / 100 == pytest.approx(0.2, abs=0.02)
    assert len(run([0.7] * 20, 20, fields=timers(a=1)).times) == 20


def test_a_quiet_timer_gets_single_polls(run):
    assert np.diff(run([0] * 999, 60, interval=None, fields=timers(a=0.5)).times)[-50:] == pytest.approx(0.5)


def test_a_queue_s_fields_may_change(run):
    def fields(time):
        return {"a": [{"busy": 1}, {"busy": 1, "arrived": 3}, timers(a=1)(time)["a"]][int(time) % 3]}

    heard = run([0] * 999, 9, interval=None, fields=fields)
    assert (heard.faults, len(heard.times)) == ([], len(heard.polls))


def test_what_a_server_says_stays_one_short_line(run):
    [said] = run([ReadingError("\x1b[2J\n" + "x" * 9999)], 1).faults
    assert said.startswith(f"{PROBE}: \\x1b[2J\\nxxx")
    assert len(said) < 1100


def test_a_server_that_asks_for_a_rest_gets_it(run):
    busy = ReadingError("too many requests")
    busy.retry_after = 7
    assert run([busy, 0, 0], 10).times == pytest.approx([8.1, 9.1])
