"""The life cycle that every kind's drift detector must have. A new kind adds one line to `KINDS`."""

import re
from functools import cache

import numpy as np
import pytest

from mg1_agent import DriftSettings, Monitor, Settings, Window
from mg1_agent.drift.detector import Detector
from tests.support import changing_queue, pools

INTERVAL, REFERENCE, CHANGE, SAMPLES = 0.5, 4_000, 5_000, 7_000


def workload(arrivals, sizes):
    times, work = changing_queue.served(int(arrivals[-1] / INTERVAL), arrivals, sizes)
    return {"times": times, "workloads": work}


def counts(arrivals, sizes):
    return pools.polled(arrivals, sizes, interval=INTERVAL)


def totals(arrivals, sizes):
    """Each job has a worker of its own."""
    times, order = np.arange(0, arrivals[-1], INTERVAL), np.argsort(arrivals + sizes)
    completed = np.searchsorted((arrivals + sizes)[order], times)
    return {
        "times": times,
        "completed": completed,
        "duration_sum": np.r_[0, sizes[order].cumsum()][completed],
    }


def spoil_totals(table):
    return table | {name: table[name][::-1] for name in ("completed", "duration_sum")}


def spoil_workload(table):
    return table | {"workloads": np.ceil(table["workloads"])}


def spoil_counts(table):
    return table | {"arrived": np.random.default_rng(1).integers(0, 9, len(table["times"]))}


KINDS = {
    "workload": (workload, 0.7, spoil_workload),
    "jobs": (counts, 1.0, spoil_counts),
    "totals": (totals, 1.5, spoil_totals),
}
"""For each kind: samples from jobs, the jobs that arrive in a mean service time, and a faulty sender."""

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("kind", KINDS)]


@cache
def samples(kind, slower=1.0, traffic=1.0, start=CHANGE, end=SAMPLES + 100):
    """Jobs are `slower`, and there are `traffic` times as many, from sample `start` to `end`."""
    sample, rate, _ = KINDS[kind]
    load, scale = (changing_queue.between(SAMPLES + 100, start, end, each) for each in (traffic, slower))
    return part(sample(*changing_queue.jobs(SAMPLES + 100, load=rate * load, scale=scale)), 0, SAMPLES)


def part(table, start, end=None):
    return {name: values[start:end] for name, values in table.items()}


def settings(**drift):
    drift = DriftSettings(**{"reference": REFERENCE} | drift)
    return Settings(windows={"all": Window()}, estimators=("likelihood",), drift=drift)


def fed(monitor, table):
    monitor.add(**table)
    monitor.flush(final=True)
    return monitor


def drift_of(table, **drift):
    return fed(Monitor(settings(**drift)), table).report().drift


@cache
def firing(kind):
    return fed(Monitor(settings()), samples(kind, 1.6)).snapshot()


def restored(snapshot, **drift):
    return Monitor.restore(snapshot, settings(**drift))


def test_it_learns_and_is_then_quiet(kind):
    monitor = fed(Monitor(settings()), part(samples(kind), 0, 1_000))
    learning = monitor.report().drift
    assert (learning.state, learning.score, learning.paused) == ("learning", None, False)
    assert learning.summary == "Learning what is normal: 1,000 of 4,000 samples."

    quiet = fed(monitor, part(samples(kind), 1_000)).report().drift
    assert (quiet.state, quiet.events, quiet.paused, quiet.traffic_ratio) == ("quiet", [], False, None)
    assert "Jobs became" not in quiet.summary


def test_a_reference_may_be_a_duration(kind):
    monitor = fed(Monitor(settings(reference=10**6, reference_seconds=1_200)), part(samples(kind), 0, 1_201))
    assert monitor.report().drift.summary == "Learning what is normal: 50% of 20 min."
    assert fed(monitor, part(samples(kind), 1_201, 3_200)).report().drift.state == "quiet"


def test_an_alarm_says_that_traffic_is_as_usual(kind):
    drift = restored(firing(kind)).report().drift
    assert (drift.state, drift.change, drift.paused, len(drift.events)) == ("firing", "slower", False, 1)
    assert drift.traffic_ratio == pytest.approx(1, abs=0.15)
    assert re.search("; at (about )?the usual traffic$", drift.summary)


def test_an_alarm_says_that_traffic_has_doubled(kind):
    drift = drift_of(samples(kind, 1.6, 2.0))
    assert drift.traffic_ratio == pytest.approx(2, rel=0.12)
    assert drift.summary.endswith(f" are up {drift.traffic_ratio - 1:.0%}")


def test_accepting_resolves_the_alarm_and_learns_again(kind):
    monitor = restored(firing(kind))
    monitor.accept()
    drift = monitor.report().drift
    assert (drift.state, drift.summary) == ("learning", "Learning what is normal: 0 of 4,000 samples.")
    assert (drift.events[-1].state, drift.events[-1].summary) == ("resolved", "accepted as the new normal")


def test_accept_after_does_so_by_itself(kind):
    drift = drift_of(samples(kind, 1.6), accept_after=200)
    assert (drift.state, [event.state for event in drift.events]) == ("learning", ["firing", "resolved"])


@pytest.mark.parametrize(("slower", "state"), [(1.0, "quiet"), (1.6, "firing")])
def test_a_faulty_sender_pauses_it_and_changes_no_state(kind, slower, state):
    table = samples(kind, slower)
    monitor = fed(Monitor(settings()), table)
    events = monitor.report().drift.events
    later = KINDS[kind][2](part(table, 0, 3_000)) | {"times": table["times"][:3_000] + SAMPLES * INTERVAL}

    drift = fed(monitor, later).report().drift

    assert (drift.state, drift.paused, drift.events) == (state, True, events)
    assert "Paused. " in drift.summary
    assert restored(monitor.snapshot()).report().drift == drift


def test_a_slowdown_while_learning_is_said_and_left_out_of_the_reference(kind):
    table = samples(kind, 1.6, start=3_000)
    drift = drift_of(table, reference=5_500)
    assert (drift.state, drift.change) == ("firing", "slower")
    assert drift.ratio == pytest.approx(1.6, rel=0.12)
    assert drift.onset == pytest.approx(3_000 * INTERVAL, abs=150)

    learning = drift_of(table, reference=12_000)
    said = re.match(r"Jobs became (\d+)% slower at about ([\d,]+) s", learning.summary)
    assert (learning.state, learning.change) == ("learning", "slower")
    assert int(said[1]) == pytest.approx(60, abs=15)


def test_traffic_that_changes_while_learning_is_no_change(kind):
    assert "Jobs became" not in drift_of(samples(kind, 1.0, 2.0, start=3_000), reference=6_000).summary


def test_a_bug_shows_costs_no_estimate_and_is_logged_once(kind, monkeypatch, caplog):
    monitor = Monitor(settings(reference=1_000))
    with monkeypatch.context() as patch:
        patch.setattr(Detector, "_count", lambda *_: 1 / 0)
        report = fed(monitor, part(samples(kind), 0, 2_500)).report()
    assert (report.status, report.drift.state) == ("ok", "failed")
    assert caplog.text.count("ZeroDivisionError") == 1
    assert fed(monitor, part(samples(kind), 2_500)).report().drift.state == "quiet"
