"""Drift from counts of jobs: it fires when jobs change, and not when traffic or the workers do."""

import re

import numpy as np
import pytest

from mg1_agent import DriftSettings
from tests.support.pools import FULL, ends_on_one_processor, jobs, monitor_of, polled

ARRIVALS, SIZES = jobs(8_000, rate=2.6)
CHANGE = 1_400.0
AFTER = ARRIVALS > CHANGE
SOME = np.random.default_rng(1).random(len(SIZES)) < 0.1
SHORT = DriftSettings(reference=9_000)


def drift_of(arrivals=ARRIVALS, sizes=SIZES, fields=FULL, reference=4_500, **polling):
    table = polled(arrivals, sizes, fields, **polling)
    return monitor_of(table, drift=DriftSettings(reference=reference)).report().drift


@pytest.mark.parametrize(
    ("factor", "change", "jobs_to_alarm"),
    [
        (1.25, "slower", 900),
        (0.75, "faster", 900),
        (20, "slower", 100),
        (np.where(SOME, 5, 1), "slower", 900),
    ],
)
def test_it_fires_and_says_what_changed(factor, change, jobs_to_alarm):
    sizes = SIZES * np.where(AFTER, factor, 1)

    drift = drift_of(sizes=sizes)

    assert (drift.state, drift.change, len(drift.events)) == ("firing", change, 1)
    assert 0 < (drift.events[0].time - CHANGE) * 2.6 / max(np.mean(factor), 1) < jobs_to_alarm
    assert drift.onset == pytest.approx(CHANGE, abs=80)
    assert drift.ratio == pytest.approx(np.mean(factor), rel=0.12)


def test_it_resolves():
    drift = drift_of(sizes=SIZES * np.where(AFTER & (ARRIVALS < CHANGE + 500), 1.4, 1))

    assert [event.state for event in drift.events] == ["firing", "resolved"]


@pytest.mark.parametrize("speed", [0.4, 1.8])
def test_traffic_does_not_fire_it(speed):
    drift = drift_of(np.where(AFTER, CHANGE + (ARRIVALS - CHANGE) / speed, ARRIVALS))

    assert (drift.state, drift.events, drift.paused) == ("quiet", [], False)


@pytest.mark.parametrize("fields", [FULL, ("busy", "completed"), ("present", "completed")], ids="+".join)
def test_a_lost_worker_does_not_fire_it(fields):
    drift = drift_of(fields=fields, workers=lambda time: 3 if time > CHANGE else 4)

    assert (drift.state, drift.events, drift.paused) == ("quiet", [], False)


def test_a_stall_fires_it():
    assert drift_of(sizes=np.where(AFTER, 1e6, SIZES)).change == "slower"


@pytest.mark.parametrize(("factor", "state"), [(1, "quiet"), (1.3, "firing")])
def test_slow_polls_watch_the_mean(factor, state):
    arrivals, sizes = jobs(50_000, rate=2.6)

    drift = drift_of(arrivals, sizes * np.where(arrivals > 12_000, factor, 1), reference=1_000, interval=10)

    assert (drift.state, drift.paused) == (state, False)


def sharing_a_processor(traffic=1.0, slower=1.0):
    """Polls of jobs that share one processor. The change lasts from 5,000 to 8,000 s."""
    random = np.random.default_rng(1)
    arrivals = random.exponential(1 / 0.72, 9_000).cumsum()
    during = (arrivals > 5_000) & (arrivals < 8_000)
    kept = random.random(len(arrivals)) < np.where(during, traffic, 1) / 2
    arrivals, work = arrivals[kept], (random.gamma(4, 1 / 4, len(kept)) * np.where(during, slower, 1))[kept]
    times = np.arange(0, arrivals[-1], 0.5)
    completed = np.sort(ends_on_one_processor(arrivals, work)).searchsorted(times)
    return {"times": times, "busy": np.searchsorted(arrivals, times) - completed, "completed": completed}


@pytest.mark.parametrize(
    ("change", "words"),
    [({"traffic": 2}, r"arrivals are up \d+%, which can explain it"), ({"slower": 1.55}, "usual traffic$")],
)
def test_on_a_shared_processor_it_tells_traffic_from_code_and_does_not_flap(change, words):
    table = sharing_a_processor(**change)
    monitor = monitor_of({name: values[:11_000] for name, values in table.items()}, drift=SHORT)
    monitor.add(**{name: values[11_000:16_000] for name, values in table.items()})
    during = monitor.report().drift
    monitor.add(**{name: values[16_000:] for name, values in table.items()})
    after = monitor.report().drift

    assert re.search(words, during.summary)
    assert during.traffic_ratio == pytest.approx(change.get("traffic", 1), rel=0.1)
    assert [(event.state, event.time > 8_000) for event in after.events] == [
        ("firing", False),
        ("resolved", True),
    ]


def test_the_stated_sensitivity_is_that_of_the_reference_and_does_not_move():
    table = polled(*jobs(4_000, "exponential"))
    monitor = monitor_of(
        {name: values[:0] for name, values in table.items()}, drift=DriftSettings(reference=1_500)
    )
    said = set()
    for start in range(0, len(table["times"]), 200):
        monitor.add(**{name: values[start : start + 200] for name, values in table.items()})
        if (drift := monitor.report().drift).state == "quiet":
            said.add(drift.summary)
    assert len(said) == 1
    assert "too short to show changes under about" in said.pop()


@pytest.mark.parametrize(("factor", "state"), [(1.2, "quiet"), (2.2, "firing")])
def test_a_large_min_change_is_taken_as_it_is(factor, state):
    table = polled(ARRIVALS, SIZES * np.where(AFTER, factor, 1), workers=8)
    drift = monitor_of(table, drift=DriftSettings(reference=4_500, min_change=0.9)).report().drift
    assert (drift.state, drift.paused) == (state, False)


def test_a_lone_busy_on_a_full_pool_does_not_pass_for_quiet():
    table = polled(ARRIVALS[:5_000] * 1.5, (SIZES * np.where(AFTER, 2, 1))[:5_000], ("busy",))
    drift = monitor_of(table, workers=4, drift=DriftSettings(reference=6_000)).report().drift
    assert drift.paused or drift.state == "firing"
