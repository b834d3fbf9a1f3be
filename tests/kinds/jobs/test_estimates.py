"""Estimates from counts of jobs, against the truth."""

import math

import ciw
import numpy as np
import pytest

from mg1_agent import DriftSettings, Window, analyze
from mg1_agent.kinds.jobs.imputation import budget, learner
from mg1_agent.kinds.jobs.imputation.estimate import WIDEST_BAND
from mg1_agent.kinds.jobs.stretches import STRETCH_JOBS
from mg1_agent.sources.laws import LAWS
from mg1_agent.sources.pool import PoolSimulator
from tests.support.pools import FULL, LEVELS, error, holds, jobs, monitor_of, polled, report_of


@pytest.mark.parametrize(
    ("fields", "workers", "rate", "law"),
    [
        (FULL, 1, 0.8, "bimodal"),
        (FULL, 4, 4.4, "lognormal"),
        (("present", "completed"), 4, 3.2, "gamma"),
        (("busy", "started"), 4, 3.2, "uniform"),
        (("busy", "arrived"), math.inf, 2, "pareto"),
    ],
)
def test_it_finds_the_distribution_the_traffic_and_the_workers(fields, workers, rate, law):
    report = report_of(polled(*jobs(4_000, law, rate), fields, workers, 0.15), law)

    assert error(report) < 0.02
    assert (report.kind, report.warnings, report.screening, report.drain_rate) == ("jobs", [], None, None)
    assert report.mean.value == pytest.approx(1, rel=0.06)
    assert report.arrival_rate.value == pytest.approx(rate, rel=0.05)
    if workers == math.inf:
        assert (report.workers, report.load.value) == (None, None)
    else:
        assert (report.workers, report.load.value) == (workers, pytest.approx(rate / workers, rel=0.07))


@pytest.mark.parametrize("fields", [("present",), ("waiting",), ("waiting", "completed")], ids="+".join)
def test_weak_signals_give_an_estimate(fields):
    arrivals, sizes = jobs(3_000, rate=2.6)
    report = report_of(polled(arrivals, sizes, fields, 3, 0.1), workers=3)

    assert error(report) < 0.025
    assert holds(report.mean, sizes.mean())
    assert holds(report.arrival_rate, 2.6)
    assert holds(report.load, 2.6 / 3)


def test_a_lone_gauge_allows_for_the_jobs_that_no_poll_sees():
    report = report_of(polled(*jobs(3_000, "exponential", 3), ("busy",), math.inf), "exponential")

    assert holds(report.mean, 1)
    assert holds(report.cdf[0], LEVELS[0])


def test_a_lone_busy_allows_for_the_jobs_that_find_the_pool_full():
    report = report_of(polled(*jobs(3_000), ("busy",), interval=0.1), workers=4)

    assert report.mean.value == pytest.approx(1, rel=0.1)
    assert holds(report.mean, 1)


def test_a_weak_signal_of_a_large_pool_gives_the_mean_alone_and_no_drift():
    table = polled(*jobs(3_000, "exponential", 14), ("busy",), math.inf, 0.1)

    report = monitor_of(table, drift=DriftSettings(reference=1_000)).report()

    assert (report.status, report.drift.state) == ("mean_only", "learning")
    assert holds(report.mean, 1)
    assert "14 jobs in service" in report.advice[0]
    assert "add the counter" in report.drift.summary


def test_a_short_window_of_a_large_pool_gives_no_shape():
    report = report_of(polled(*jobs(8_000, "lognormal", 100), ("busy", "completed"), math.inf, 0.1))

    assert (report.status, report.cdf) == ("mean_only", [])
    assert "lengthen the window" in report.advice[0]


@pytest.mark.parametrize(
    ("fields", "interval", "change"),
    [(FULL, 0.05, "lengthen the window"), (FULL, 2, "poll every"), (("present",), 0.3, "add the counter")],
)
def test_the_advice_names_the_change_that_would_help_most(fields, interval, change):
    report = report_of(polled(*jobs(2_000, "lognormal"), fields, interval=interval), workers=4)

    assert report.advice[-1].startswith(f"To narrow the intervals most, {change}")


def test_it_agrees_with_an_independent_simulator():
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(2.4)],
        service_distributions=[ciw.dists.Triangular(0.2, 0.5, 2.3)],
        number_of_servers=[3],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(1_500)
    arrivals, starts, ends = np.array(
        [(r.arrival_date, r.service_start_date, r.service_end_date) for r in simulation.get_all_records()]
    ).T
    times = np.arange(0, 1_450, 0.25)
    arrived, started, completed = (np.sort(events).searchsorted(times) for events in (arrivals, starts, ends))
    table = {
        "times": times,
        "waiting": arrived - started,
        "busy": started - completed,
        "completed": completed,
    }

    report = report_of(table, points=np.quantile(ends - starts, LEVELS))

    assert error(report) < 0.012
    assert report.workers == 3
    assert report.wait.value == pytest.approx(np.mean(starts - arrivals), rel=0.08)


def test_the_intervals_hold_the_truth_about_as_often_as_they_say():
    reports = [report_of(polled(*jobs(1_200, seed=seed))) for seed in range(12)]

    assert np.mean([holds(p, level) for r in reports for p, level in zip(r.cdf, LEVELS, strict=True)]) >= 0.88
    assert np.mean([holds(report.mean, 1) for report in reports]) >= 0.85
    assert np.mean([p.upper - p.lower for r in reports for p in r.cdf]) < 8 * np.mean([*map(error, reports)])


def flawed(flaw):
    arrivals, sizes = jobs()
    clean, later = polled(arrivals, sizes), polled(arrivals, sizes, delay=0.01)
    index = np.arange(len(clean["times"]))
    kept = (np.random.default_rng(1).random(len(index)) > 0.1) & ((index < 1_000) | (index > 1_300))
    return {
        "the counter is read later": lambda: clean | {"arrived": later["arrived"]},
        "the counter is read earlier": lambda: later | {"arrived": clean["arrived"]},
        "busy is read later": lambda: clean | {"busy": later["busy"]},
        "polls are missed": lambda: {name: values[kept] for name, values in clean.items()},
        "the counter resets": lambda: (
            clean | {"arrived": clean["arrived"] - clean["arrived"][index // 900 * 900]}
        ),
        "the counter wraps": lambda: clean | {"arrived": (clean["arrived"] + 2**32 - 1_500) % 2**32},
        "the counter leaps": lambda: clean | {"arrived": clean["arrived"] + 10**6 * (index > 2_000)},
        "the clock is set back": lambda: clean | {"times": clean["times"] - 300.1 * (index > 2_000)},
        "jobs come in fives": lambda: polled(np.repeat(arrivals[::5], 5), sizes),
        "workers come and go": lambda: polled(arrivals, sizes, workers=lambda t: 3 if t % 200 < 100 else 6),
    }[flaw]()


@pytest.mark.parametrize(
    "flaw",
    [
        "the counter is read later",
        "the counter is read earlier",
        "busy is read later",
        "polls are missed",
        "the counter resets",
        "the counter wraps",
        "the counter leaps",
        "the clock is set back",
        "jobs come in fives",
        "workers come and go",
    ],
)
def test_untidy_polls_do_no_harm(flaw):
    report = report_of(flawed(flaw))

    assert error(report) < 0.016
    assert report.mean.value == pytest.approx(1, rel=0.03)
    assert report.warnings == []


def test_short_jobs_that_come_in_batches_do_not_seem_longer():
    arrivals, sizes = jobs(5_000, "bimodal")

    report = report_of(polled(np.repeat(arrivals[::5], 5), sizes), "bimodal")

    assert abs(np.mean([point.value for point in report.cdf[:3]] - LEVELS[:3])) < 0.015


def test_a_mean_that_wanders_is_followed_and_told_of():
    arrivals, sizes = jobs(10_000, rate=2.4)
    sizes *= np.random.default_rng(2).lognormal(0, 0.08, 40).repeat(250)

    report = report_of(polled(arrivals, sizes), points=np.quantile(sizes, LEVELS))

    assert error(report) < 0.008
    assert report.warnings == ["unsteady"]


def test_jobs_that_give_up_are_left_out_and_told_of():
    table = polled(*jobs(), (*FULL, "completed"))
    impatient = (table["waiting"] > 1) & (np.arange(len(table["times"])) % 4 == 0)
    table |= {"waiting": table["waiting"] + impatient, "arrived": table["arrived"] + impatient.cumsum()}

    report = report_of(table)

    assert error(report) < 0.015
    assert report.warnings == ["unserved"]


@pytest.mark.parametrize("factor", [1.3, 8])
def test_a_window_reports_all_its_jobs_when_they_change(factor):
    arrivals, sizes = jobs(6_000, rate=2.4)
    sizes[3_000:] *= factor
    arrivals[3_000:] += (factor - 1) * (arrivals[3_000:] - arrivals[3_000])
    windows = {"all": Window(), "last": Window(seconds=1_000 * factor)}

    monitor = monitor_of(polled(arrivals, sizes), points=np.quantile(sizes, LEVELS), windows=windows)

    assert error(monitor.report("all")) < 0.02
    assert monitor.report("last").mean.value == pytest.approx(factor, rel=0.04)
    assert monitor.report("last").quantiles[0].value == pytest.approx(factor * LAWS["gamma"](0.5), rel=0.05)


@pytest.mark.parametrize("number", [1_200, 4_000])
def test_jobs_of_one_length_give_a_narrow_peak(number):
    report = report_of(polled(*jobs(number, "constant")), "constant")
    median, _, high, _ = report.quantiles

    assert report.warnings == []
    assert (median.value, high.value) == (pytest.approx(1, rel=0.03), pytest.approx(1, rel=0.1))
    assert holds(median, 1)
    assert holds(high, 1)


@pytest.mark.parametrize(
    ("fields", "rate"), [(FULL, 3.2), (("busy", "completed"), 3.2), (("waiting", "completed"), 5)]
)
def test_slow_polls_give_the_mean_alone(fields, rate):
    report = report_of(polled(*jobs(40_000, rate=rate), fields, interval=20), workers=4)

    assert (report.status, report.cdf, report.quantiles) == ("mean_only", [], [])
    assert holds(report.mean, 1)
    assert report.mean.upper / report.mean.lower < 1.1
    assert report.load.value == pytest.approx(rate / 4, rel=0.04)
    assert "poll every" in report.advice[0]


def test_a_queue_beyond_its_share_is_thinned_and_says_so(monkeypatch):
    monkeypatch.setattr(budget, "MOST_CREDIT", 1_000)
    monkeypatch.setattr(budget, "CREDIT_A_SECOND", 3)

    report = report_of(polled(*jobs(16_000)))

    assert error(report) < 0.015
    assert "too fast for its share" in report.advice[0]


def test_state_stops_growing():
    windows = {"recent": Window(samples=500), "all": Window()}
    short, long = (
        len(monitor_of(polled(*jobs(n), interval=5), windows=windows).snapshot()) for n in (30_000, 120_000)
    )

    assert long < short + 16 * 6_000  # the stream remembers each sample's time, to know a repeat


def test_a_small_budget_imputes_fewer_stretches_again_and_none_with_less_effort(monkeypatch):
    efforts, impute = [], learner.impute
    monkeypatch.setattr(learner, "impute", lambda *given: efforts.append(given[-1]) or impute(*given))
    monkeypatch.setattr(budget, "next_effort", lambda *_, **__: 6)
    monkeypatch.setattr(budget, "MOST_AT_ONCE", 6_000)

    report = report_of(polled(*jobs(2_200, "bimodal")), "bimodal")

    assert error(report) < 0.03
    assert efforts[0] == budget.LEAST_EFFORT
    assert set(efforts[1:]) == {6}
    assert len(efforts) > 1.5 * 2_200 / STRETCH_JOBS  # many were imputed again


def test_a_narrow_peak_gives_percentiles_though_its_band_is_tall():
    arrivals, sizes = jobs(1_500)
    sizes = np.random.default_rng(1).gamma(25, 1 / 25, len(sizes))

    report = report_of(polled(arrivals, sizes, interval=2), points=np.quantile(sizes, LEVELS))

    assert max(point.upper - point.lower for point in report.cdf) > 2 * WIDEST_BAND
    assert all(holds(each, np.quantile(sizes, each.p)) for each in report.quantiles)
    assert report.quantiles[0].value == pytest.approx(np.median(sizes), rel=0.1)


@pytest.mark.parametrize(("law", "interval"), [("exponential", 0.75), ("lognormal", 1)])
def test_a_lone_gauge_gives_no_mean_where_slow_polls_would_overstate_it(law, interval):
    report = report_of(polled(*jobs(8_000, law), ("busy",), interval=interval), law, workers=4)

    assert report.mean.value is None
    assert "counter" in report.advice[0]


def test_a_lone_waiting_allows_for_the_mean_that_its_fit_assumed():
    pool = PoolSimulator("exponential", workers=4, load=0.8, interval=0.5, seed=1000)
    times, fields = pool.run(5_000).samples

    report = analyze(times, waiting=fields["waiting"], workers=4)

    assert holds(report.mean, 1)
    assert report.mean.upper < 1.5 * report.mean.lower
