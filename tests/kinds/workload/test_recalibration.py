"""The calibration follows the data, and no sample is read under one that is false for it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent import Monitor, Window
from mg1_agent.kinds.workload.recalibration import SPAN
from tests.support import streams

OLD = SPAN + 5_000
ONE_STAGE = {"estimators": ("one-stage",)}


def part(number, seed, *, rate=1.0, noise=0.0, **queue):
    times, work = streams.samples(number, seed, **queue)
    return times, rate * np.maximum(work + np.random.default_rng(seed).normal(0, noise, number), 0)


def job_counts(number, seed):
    times, work = streams.samples(number, seed)
    return times, np.ceil(work)


def report_on(*parts, **changes):
    return streams.fed(*streams.joined(*parts), **ONE_STAGE | changes)[0].report()


@pytest.mark.parametrize("before", [5_000, OLD])
@pytest.mark.parametrize("rate", [0.7, 1.3, 0.97])
def test_an_automatic_drain_rate_is_followed_and_history_stays(before, rate):
    report = report_on(part(before, 1), part(10_000, 2, rate=rate), drain_rate=None)
    assert report.drain_rate == pytest.approx(rate)
    assert report.samples == before + 10_000
    assert streams.error(report) < 0.015
    assert report.arrival_rate.value == pytest.approx(0.8, rel=0.05)


def test_a_change_too_sparse_for_the_watch_is_found_at_a_checkpoint():
    sparse = {"load": 0.02, "interval": 0.5}
    report = report_on(
        part(3 * SPAN + 9_000, 1, **sparse), part(SPAN, 2, rate=0.7, **sparse), drain_rate=None
    )
    assert report.drain_rate == pytest.approx(0.7)
    assert report.arrival_rate.value < 0.06  # misread, every busy interval would hold a job: over 0.3


def test_a_contradicted_drain_rate_soon_withholds_every_estimator():
    times, work = streams.joined(part(OLD, 1), part(1_100, 2, rate=0.7))
    names = ("likelihood", "two-stage", "one-stage")
    monitor, _ = streams.fed(times, work, estimators=names)
    for name in names:
        report = monitor.report(estimator=name)
        assert (report.status, report.cdf, report.load.value) == ("drain_rate_mismatch", [], None)
        assert "0.7" in report.advice[0]


def test_a_spell_of_garbage_is_left_out_and_the_window_goes_on():
    report = report_on(part(OLD, 1), job_counts(12_000, 2), part(3_000, 3))
    assert report.samples == OLD + 15_000
    assert report.warnings == ["gaps"]
    assert streams.error(report) < 0.01


def test_garbage_at_the_start_is_given_up():
    report = report_on(job_counts(OLD, 1), part(8_000, 2))
    assert 7_000 < report.samples <= 8_000
    assert streams.error(report) < 0.02


@pytest.mark.parametrize("interval", [0.2, 1.0])
def test_another_interval_starts_the_windows_again_and_says_so(interval):
    report = report_on(part(OLD, 1), part(10_000, 2, interval=interval))
    assert report.interval == pytest.approx(interval)
    assert 9_000 < report.samples <= 10_000
    assert report.warnings == ["gaps"]
    assert "started again" in report.advice[0]
    assert streams.error(report) < 0.025


def test_a_slightly_different_interval_keeps_the_windows():
    report = report_on(part(OLD, 1), part(2 * SPAN, 2, interval=0.51))
    assert report.samples == OLD + 2 * SPAN
    assert streams.error(report) < 0.01


def test_new_noise_is_not_taken_for_jobs():
    report = report_on(part(OLD, 1), part(5_000, 2, noise=0.005))
    assert report.resolution > 0.01
    assert streams.error(report) < 0.015


def test_a_queue_that_wakes_up_is_calibrated_at_once():
    report = report_on(part(OLD, 1, rate=0), part(1_000, 2, noise=0.005))
    assert report.resolution > 0.01
    assert streams.error(report) < 0.08


def test_an_idle_night_forgets_neither_the_drain_rate_nor_the_day():
    report = report_on(part(OLD, 1, rate=1e3), part(2 * SPAN, 2, rate=0), drain_rate=None)
    assert report.drain_rate == pytest.approx(1e3)
    assert streams.error(report) < 0.01


def test_a_surge_of_traffic_costs_no_sample():
    times, work = streams.joined(part(5_000, 1, load=0.6), part(5_000, 2, load=4))
    work[5_000:] += work[4_999]
    report = streams.fed(times, work)[0].report()
    assert (report.screening.k, report.screening.l) == streams.recount(times, work, 0.5)[:2]


KINDS = [
    {},
    {"rate": 0.7},
    {"rate": 0.0},
    {"noise": 0.01},
    {"interval": 1.0},
    {"load": 0.05},
    {"load": 3},
    None,
]


@settings(max_examples=20)
@given(
    parts=st.lists(
        st.tuples(st.sampled_from(KINDS), st.sampled_from([90, 700, 3_000, 23_000])), min_size=1, max_size=4
    ),
    drain_rate=st.sampled_from([1.0, None]),
    seed=st.integers(0, 1000),
)
def test_neither_batches_nor_restarts_change_an_answer(parts, drain_rate, seed):
    times, work = streams.joined(
        *(
            job_counts(n, seed + i) if kind is None else part(n, seed + i, **kind)
            for i, (kind, n) in enumerate(parts)
        )
    )
    windows = {"count": Window(samples=3_000), "duration": Window(seconds=12_000), "all": Window()}
    chosen = streams.settings(windows=windows, drain_rate=drain_rate, estimators=("two-stage", "one-stage"))
    whole, pieces = Monitor(chosen), Monitor(chosen)
    whole.add(times, work)
    cuts = np.sort(np.geomspace(1, len(times), 12) * np.random.default_rng(seed).random(12)).astype(int)
    for number, batch in enumerate(zip(np.split(times, cuts), np.split(work, cuts), strict=True)):
        pieces.add(*batch)
        pieces.report()
        if number % 3 == 0:
            pieces = Monitor.restore(pieces.snapshot(), chosen)
    for window in windows:
        for estimator in chosen.estimators:
            assert pieces.report(window, estimator) == whole.report(window, estimator)
