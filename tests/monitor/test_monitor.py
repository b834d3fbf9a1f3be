import gc
import json
import math
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent import DriftSettings, InputError, Monitor, Settings, Window, analyze
from mg1_agent.kinds.base import Remarks
from mg1_agent.kinds.workload.drift import DriftDetector
from mg1_agent.kinds.workload.estimators.screened import InvertedEstimate, TwoStage
from mg1_agent.report import Bounded, CdfPoint, Quantile
from tests.support import streams


def test_live_and_offline_answers_agree_well_within_their_intervals():
    times, work = streams.samples(24_000)
    live, _ = streams.fed(times, work, range(1_500, 24_000, 1_500), estimators=("likelihood", "two-stage"))
    assert live.report(estimator="two-stage") == analyze(
        times, work, at=streams.POINTS, estimator="two-stage"
    )
    for warm, cold in zip(live.report().cdf, analyze(times, work, at=streams.POINTS).cdf, strict=True):
        assert abs(warm.value - cold.value) < (cold.upper - cold.lower) / 5


def test_samples_may_come_one_at_a_time_and_the_last_wait_for_a_flush():
    times, work = streams.samples(300)
    monitor = Monitor(streams.settings())
    for time, workload in zip(times.tolist(), work.tolist(), strict=True):
        assert monitor.add(time, workload) == {}
    assert (monitor.report().samples, monitor.samples_taken, monitor.last_workload) == (268, 268, work[-1])
    monitor.flush()
    assert monitor.report() == streams.fed(times, work)[0].report()


def test_the_drain_rate_turns_work_into_seconds():
    times, work = streams.samples(3_000, load=1.2)
    monitor, _ = streams.fed(times, work * 1e6, drain_rate=1e6)
    in_seconds = [point.value for point in streams.fed(times, work)[0].report().cdf]
    assert [point.value for point in monitor.report().cdf] == pytest.approx(in_seconds, abs=1e-5)
    assert (monitor.gauges["workload"], monitor.interval) == pytest.approx((work[-1], 0.5))


def test_a_new_monitor_has_advice_and_no_estimate():
    report = Monitor().report()
    assert (report.status, report.samples, report.cdf, report.drift.state) == (
        "too_few_samples",
        0,
        [],
        "learning",
    )
    assert len(report.advice) == 1


@pytest.mark.parametrize(
    ("times", "work", "cause"),
    [
        ([1, 2], [1], "2 times but 1 workloads"),
        (["noon"], [1], "times must be numbers"),
        ([1], [1j], "workloads must be numbers"),
        ([[1, 2]], [[1, 2]], "flat"),
        ([1, [2]], [1, 2], "times must be numbers"),
    ],
)
def test_what_is_no_list_of_samples_is_refused(times, work, cause):
    with pytest.raises(InputError, match=cause):
        Monitor().add(times, work)


def test_missing_values_are_dropped_however_they_are_written():
    assert Monitor().add([1, None, 3], np.ma.array([1, 1, 1], mask=[0, 0, 1])) == {
        "bad_time": 1,
        "bad_value": 1,
    }


def test_an_unknown_window_or_estimator_is_named():
    with pytest.raises(InputError, match="no window 'last': the settings have recent, all"):
        Monitor().report("last")
    with pytest.raises(InputError, match="no estimator 'one-stage'"):
        Monitor().report(estimator="one-stage")


def test_an_answer_is_kept_until_the_samples_change(monkeypatch):
    monitor, _ = streams.fed(*streams.samples(2_000))
    before = monitor.report()
    monkeypatch.setattr(TwoStage, "estimate", lambda *_: 1 / 0)
    assert monitor.report() == before
    assert before.status == "ok"


@pytest.mark.parametrize(
    ("owner", "method", "fault"),
    [
        (TwoStage, "estimate", lambda *_: 1 / 0),
        (InvertedEstimate, "cdf", lambda *_: 1 / 0),
        (InvertedEstimate, "quantiles", lambda *_: 1 / 0),
        (InvertedEstimate, "cdf", lambda *_: [CdfPoint(1.0, math.nan)]),
    ],
)
def test_a_failed_fit_exports_nothing_stale_and_the_next_is_tried(owner, method, fault, monkeypatch, caplog):
    times, work = streams.samples(2_200)
    monitor, _ = streams.fed(times[:2_000], work[:2_000])
    assert monitor.report().status == "ok"
    with monkeypatch.context() as patch:
        patch.setattr(owner, method, fault)
        monitor.add(times[2_000:2_100], work[2_000:2_100])
        report, curve = monitor.report(), monitor.curve()
    assert (report.status, report.cdf, report.mean, curve) == ("fit_failed", [], Bounded(), [])
    assert report.screening.k > 4
    assert "two-stage estimator failed" in caplog.text
    monitor.add(times[2_100:], work[2_100:])
    assert monitor.report().status == "ok"


def test_what_is_not_finite_is_withheld_or_left_open(monkeypatch):
    estimate = SimpleNamespace(
        caveats=[],
        remarks=Remarks(),
        mean=Bounded(np.float64(1), 0.5, math.inf),
        arrival_rate=Bounded(math.nan, 1, 2),
        load=Bounded(),
        cdf=lambda _: [],
        quantiles=lambda _: [Quantile(0.5, 1, math.nan, 2), Quantile(0.99, math.inf)],
    )
    monkeypatch.setattr(TwoStage, "estimate", lambda *_: estimate)
    report = streams.fed(*streams.samples(200))[0].report()
    assert (report.mean, report.arrival_rate) == (Bounded(1, 0.5, None), Bounded())
    assert json.loads(report.to_json())["quantiles"] == [{"p": 0.5, "value": 1, "lower": None, "upper": 2}]


def test_a_fault_of_the_drift_detector_shows_and_costs_no_estimate(monkeypatch):
    monkeypatch.setattr(DriftDetector, "_step", lambda *_: 1 / 0)
    report = streams.fed(*streams.samples(2_000), drift=DriftSettings(reference=1_000))[0].report()
    assert (report.status, report.drift.state) == ("ok", "failed")
    assert "failed" in report.drift.summary


def test_drift_is_watched_and_a_new_normal_accepted():
    parts = streams.samples(8_000), streams.samples(4_000, 2, mean=2.0)
    monitor, _ = streams.fed(*streams.joined(*parts), drift=DriftSettings(reference=6_000))
    assert monitor.report().drift.state == "firing"
    assert monitor.reference_curve()
    monitor.accept()
    assert monitor.report().drift.state == "learning"


def test_a_monitor_is_freed_without_the_cycle_collector():
    monitor, _ = streams.fed(*streams.samples(2_000))
    monitor.report()
    log = weakref.ref(monitor._analysis._log)
    gc.disable()
    try:
        del monitor
        assert log() is None
    finally:
        gc.enable()


ANY_FLOAT = st.floats() | st.sampled_from([0.0, 1.0, 5e-324, 1e-30, 1e30, 1.7e9])


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(
    start=ANY_FLOAT,
    step=ANY_FLOAT,
    scale=ANY_FLOAT,
    number=st.sampled_from([3, 40, 1_500]),
    faults=st.lists(st.tuples(st.integers(0, 1_499), ANY_FLOAT, ANY_FLOAT), max_size=5),
    drain_rate=st.sampled_from([None, 1.0, 1e-30, 1e30]),
)
def test_no_numbers_make_a_report_fail(start, step, scale, number, faults, drain_rate):
    with np.errstate(all="ignore"):
        times, work = start + step * np.arange(number), scale * streams.samples(number)[1]
    for position, time, workload in faults:
        times[position % number], work[position * 7 % number] = time, workload
    windows = {"last": Window(seconds=100), "all": Window()}
    monitor = Monitor(Settings(drain_rate=drain_rate, windows=windows, estimators=("one-stage",), drift=None))
    monitor.add(times, work)
    monitor.flush()
    for window in windows:
        report = monitor.report(window)
        assert report.status != "fit_failed"
        assert (report.status == "ok") == bool(report.cdf)
        assert len(report.advice) == len(report.warnings) + (report.status != "ok")
        assert "=nan" not in repr(report)
        assert "=inf" not in repr(report)
