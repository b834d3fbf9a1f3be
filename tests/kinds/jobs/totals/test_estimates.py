"""Totals as servers really keep them give the percentiles of single jobs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mg1_agent import Monitor, Settings, Window, analyze
from tests.support.totals import MEAN, Timer

pytestmark = pytest.mark.filterwarnings("error")
EXAMPLES = Path(__file__).parents[4] / "examples"
TIMER = Timer.of()
CLEAN, POLLS = TIMER.fields(), np.arange(len(TIMER.times))


def assert_good(timer, report, within=0.1):
    assert (report.kind, report.status, report.warnings) == ("totals", "ok", [])
    assert timer.ratios(report) == pytest.approx([1, 1, 1], abs=within)


@pytest.mark.parametrize("rate", [0.5, 4, 9])
@pytest.mark.parametrize("law", ["exponential", "gamma", "pareto", "bimodal"])
def test_independent_jobs(law, rate):
    timer = Timer.of(law, rate)
    report = timer.report()
    assert_good(timer, report)
    assert timer.is_covered(report)
    assert report.mean.value == pytest.approx(timer.sizes.mean(), rel=1e-9)
    assert report.arrival_rate.lower < len(timer.ends) / 3_000 < report.arrival_rate.upper
    assert (report.start, report.end, report.samples, report.interval) == (0, 3_000, 3_001, 1)


def test_jobs_of_one_size_are_within_the_intervals():
    timer = Timer.of("constant").scaled(1.23456789)
    assert_good(timer, timer.report(), within=0.15)
    assert timer.is_covered(timer.report())


def test_a_recording_of_postgresql():
    rows = np.genfromtxt(EXAMPLES / "postgres.csv.gz", delimiter=",", names=True)[::4]
    jobs = np.loadtxt(EXAMPLES / "postgres_jobs.csv.gz", delimiter=",", skiprows=1)
    report = analyze(
        rows[rows.dtype.names[0]], completed=rows["completed"], duration_sum=rows["duration_sum"]
    )
    timer = Timer(None, *jobs.T)
    assert timer.ratios(report) == pytest.approx([1, 1, 1], abs=0.07)
    assert timer.is_covered(report)


def spoilt(poll, **values):
    return {name: np.where(poll, values.get(name, column), column) for name, column in CLEAN.items()}


FLAWS = {
    "resets": {name: column - column[POLLS // 700 * 700] for name, column in CLEAN.items()},
    "torn reads": CLEAN
    | {"duration_sum": replace(TIMER, times=TIMER.times + 0.005).fields()["duration_sum"]},
    "a total in whole milliseconds": CLEAN | {"duration_sum": np.floor(1e3 * CLEAN["duration_sum"]) / 1e3},
    "jobs in whole milliseconds": replace(TIMER, sizes=TIMER.sizes.round(3)).fields(),
    "old counters": {name: column + 1e9 for name, column in CLEAN.items()},
    "one huge sum": spoilt(POLLS == 900, duration_sum=1e20),
    "one sum a little too high": spoilt(POLLS == 900, duration_sum=100),
    "one huge count": spoilt(POLLS == 900, completed=1e15),
    "zeros for a while": spoilt(abs(POLLS - 2_000) < 5, completed=0, duration_sum=0),
    "a count that leaps for good": CLEAN | {"completed": CLEAN["completed"] + 1e5 * (POLLS > 900)},
    "a sum that leaps for good": CLEAN | {"duration_sum": CLEAN["duration_sum"] + 1e6 * (POLLS > 900)},
    "a count that lags": CLEAN | {"completed": CLEAN["completed"] - (POLLS % 100 == 50)},
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_costs_only_its_own_polls(flaw):
    report = TIMER.report(FLAWS[flaw])
    assert_good(TIMER, report)
    assert (report.mean.value, report.arrival_rate.value) == pytest.approx((TIMER.sizes.mean(), 4), rel=0.02)


def test_lost_polls_and_an_outage():
    kept = (np.random.default_rng(1).random(len(POLLS)) > 0.2) & (abs(POLLS - 1_000) > 200)
    timer = replace(TIMER, times=TIMER.times[kept])
    assert_good(timer, timer.report())


@pytest.mark.parametrize("factor", [2.5, 40])
def test_slow_spells_are_not_taken_for_a_tail(factor):
    timer = Timer.of("gamma").scaled(np.where(Timer.of("gamma").ends % 1_000 < 150, factor, 1))
    assert_good(timer, timer.report())


def test_one_worker_that_is_never_idle():
    timer = Timer.of("gamma")
    timer = replace(timer, ends=np.cumsum(timer.sizes) / (4 * MEAN))
    assert_good(timer, timer.report())


@pytest.mark.parametrize("rate", [20, 300])
def test_pairs_show_the_shape_at_any_rate_and_lose_no_samples(rate):
    timer = Timer.of("bimodal", rate, 1_000).in_pairs(0.002, 0.2)
    monitor = timer.monitor()
    assert_good(timer, monitor.report())
    assert monitor.report().mean.value == pytest.approx(timer.sizes.mean(), rel=1e-9)
    assert (monitor.interval, monitor.samples_missing) == (0.5, 0)


def test_squares_narrow_the_intervals():
    timer = Timer.of(rate=2.5, polls=1_000)
    plain, squared = (timer.report(timer.fields(squares=sent)) for sent in (False, True))
    assert_good(timer, squared, within=0.15)
    assert (
        squared.quantiles[0].upper - squared.quantiles[0].lower
        < plain.quantiles[0].upper - plain.quantiles[0].lower
    )


def test_squares_in_a_wrong_unit_are_ignored():
    fields = TIMER.fields(squares=True)
    assert TIMER.report(fields | {"duration_squares": 1e6 * fields["duration_squares"]}) == TIMER.report()


def test_no_percentile_is_given_under_the_rounding():
    timer = Timer.of(rate=1).scaled(0.12)
    report = timer.report(replace(timer, sizes=timer.sizes.round(3)).fields(), quantiles=(0.25, 0.95))
    assert [each.p for each in report.quantiles] == [0.95]
    assert timer.is_covered(report)


def test_a_given_number_of_workers_gives_the_load():
    report = TIMER.report(workers=2)
    assert (report.workers, report.load.value) == (2, pytest.approx(TIMER.sizes.sum() / 3_000 / 2))


@pytest.mark.parametrize("window", [Window(samples=300), Window(seconds=300), Window(samples=2_000)])
def test_a_sliding_window_forgets(window):
    timer = Timer.of(polls=6_000)
    timer = timer.scaled(np.where(timer.ends > 3_500, 5, 1))
    report = timer.report(windows={"recent": window})
    assert report.start == pytest.approx(6_000 - report.samples, abs=0.07 * report.samples)
    assert report.mean.value == pytest.approx(timer.sizes[timer.ends > report.start].mean())


def test_a_fit_that_starts_from_the_last_finds_a_new_peak_between_the_old_ones():
    timer = Timer.of("gamma", 1, 4_000)
    random = np.random.default_rng(2).random(len(timer.ends))
    timer = timer.scaled(np.where(random < 0.1, 1e4, np.where((timer.ends > 3_500) & (random > 0.4), 100, 1)))
    monitor = Monitor(Settings(windows={"all": Window()}, drift=None, points=(10 * MEAN,)))
    for part in np.split(np.arange(4_001), [3_500]):
        monitor.add(timer.times[part], **{name: column[part] for name, column in timer.fields().items()})
        report = monitor.report()
    assert report.cdf[0].value == pytest.approx(np.mean(timer.sizes <= 10 * MEAN), abs=0.02)
