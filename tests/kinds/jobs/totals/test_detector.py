from dataclasses import replace

import numpy as np
import pytest

from mg1_agent import DriftSettings, Monitor, Settings
from tests.support.totals import Timer

pytestmark = pytest.mark.filterwarnings("error")
DRIFT, CHANGE = DriftSettings(reference=2_000), 2_500


def after_change(timer, factor):
    return timer.scaled(np.where(timer.ends > CHANGE, factor, 1))


def states(timer, fields=None):
    return [event.state for event in timer.report(fields, drift=DRIFT).drift.events]


@pytest.mark.parametrize(
    "timer", [Timer.of("gamma", 4), Timer.of("gamma", 100), Timer.of("gamma", 100).in_pairs(0.01, 0.1)]
)
@pytest.mark.parametrize(("factor", "change"), [(1.25, "slower"), (0.8, "faster"), (1000, "slower")])
def test_the_mean_is_watched_at_any_rate(timer, factor, change):
    drift = after_change(timer, factor).report(drift=DRIFT).drift
    assert (drift.state, drift.change, len(drift.events)) == ("firing", change, 1)
    assert CHANGE < drift.events[0].time < CHANGE + 250
    assert (drift.ratio, drift.traffic_ratio) == pytest.approx((factor, 1), rel=0.1)


def test_a_slow_tail_at_the_same_mean_fires():
    timer = Timer.of("bimodal")
    rare = np.random.default_rng(2).random(len(timer.ends)) < 0.03
    drift = after_change(timer, np.where(rare, 20, 1) / 1.57).report(drift=DRIFT).drift
    assert (drift.state, drift.change) == ("firing", "slower")


@pytest.mark.parametrize("rate", [6, 100])
@pytest.mark.parametrize("rises", [True, False])
def test_traffic_alone_never_fires(rate, rises):
    timer = Timer.of("pareto", rate, 5_000)
    kept = ((timer.ends > CHANGE) == rises) | (np.arange(len(timer.ends)) % 5 == 0)
    assert states(replace(timer, ends=timer.ends[kept], sizes=timer.sizes[kept])) == []


def test_a_change_far_under_min_change_never_fires():
    assert states(after_change(Timer.of("gamma", 200, 4_000), 1.03)) == []


def test_a_few_very_long_jobs_and_a_wrong_reading_are_no_alarm():
    timer = Timer.of(polls=4_000)
    timer = timer.scaled(np.where(np.isin(np.arange(len(timer.ends)), [11_000, 11_200, 11_400]), 1e4, 1))
    fields = timer.fields()
    fields["duration_sum"][3_500] = 1e12
    assert states(timer, fields) == []


def test_an_incident_fires_once_and_resolves():
    timer = Timer.of(polls=4_500)
    assert states(timer.scaled(np.where(abs(timer.ends - 2_800) < 300, 3, 1))) == ["firing", "resolved"]


def test_a_sum_that_stops_pauses_the_detector():
    timer = Timer.of()
    drift = after_change(timer, 0).report(drift=DRIFT).drift
    assert (drift.paused, "does not move" in drift.summary) == (True, True)


def test_batching_and_a_restart_change_nothing():
    timer, settings = after_change(Timer.of(polls=3_500), 1.5), Settings(drift=DRIFT)
    monitor, fields = Monitor(settings), timer.fields()
    for part in np.split(np.arange(3_501), [1, 2, 257, 1_999, 2_001, 2_540, 2_590]):
        monitor.add(timer.times[part], **{name: column[part] for name, column in fields.items()})
        monitor = Monitor.restore(monitor.snapshot(), settings)
    monitor.flush(final=True)
    assert monitor.report() == timer.report(drift=DRIFT, windows=settings.windows)
