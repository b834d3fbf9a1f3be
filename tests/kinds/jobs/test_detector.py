"""Drift from counts of jobs: it fires when jobs change, and not when traffic or the workers do."""

import numpy as np
import pytest

from mg1_agent import DriftSettings
from tests.support.pools import FULL, jobs, monitor_of, polled

ARRIVALS, SIZES = jobs(8_000, rate=2.6)
CHANGE = 1_400.0
AFTER = ARRIVALS > CHANGE
SOME = np.random.default_rng(1).random(len(SIZES)) < 0.1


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
