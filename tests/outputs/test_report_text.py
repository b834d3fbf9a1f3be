"""A report as text."""

import pytest
from msgspec.structs import replace

from mg1_agent.outputs.report_text import render, render_series
from mg1_agent.report import Bounded, CdfPoint, Drift, DriftEvent, Quantile, Report, Screening
from tests.outputs.reports import MEAN_ONLY, POOL


def test_a_full_report():
    report = Report(
        status="ok",
        warnings=["bursts"],
        advice=["Jobs come in bursts."],
        estimator="likelihood",
        samples=20_000,
        interval=0.02,
        drain_rate=1e6,
        screening=Screening(830, 6041, True, 0.59, 0.71),
        cdf=[CdfPoint(0.05, 0.725, 0.712, 0.739)],
        quantiles=[Quantile(0.5, 0.0326, None, 0.0338), Quantile(0.999, 1.2, 0.9, None)],
        load=Bounded(0.7021, 0.682, 0.722),
        drift=Drift("firing", 2.0, "median up 21%", [DriftEvent(1797855382.2, "firing", "median up 21%")]),
    )
    assert render(report, "uplink.csv").splitlines() == [
        "uplink.csv",
        "20,000 samples, one every 20 ms",
        "Estimator likelihood, drain rate 1,000,000 a second",
        "",
        "Warning: bursts",
        "  Jobs come in bursts.",
        "",
        "Service time           estimate   95% interval",
        "  median                32.6 ms   up to 33.8 ms",
        "  p99.9                   1.2 s   900 ms or more",
        "",
        "Share of jobs within   estimate   95% interval",
        "  50 ms                   72.5%   71.2% to 73.9%",
        "",
        "Traffic                estimate   95% interval",
        "  load                    0.702   0.682 to 0.722",
        "",
        "Drift: firing",
        "  firing at 2026-12-21 12:16:22 UTC: median up 21%",
        "",
        "Screening: K_n 830, L_n 6,041, admissible; screened 59%, zeros 71%",
    ]


@pytest.mark.parametrize(("interval", "change"), [(0.02, "lengthen the window"), (0.1, "sample every 20 ms")])
def test_a_sound_workload_is_told_what_would_help_most(interval, change):
    mean = Bounded(0.04, 0.039, 0.041)
    report = Report(status="ok", estimator="likelihood", samples=9_000, interval=interval, mean=mean)
    assert f"Hint: To narrow the intervals most, {change}" in render(report, "x")


def test_no_estimate_shows_the_reason_and_no_figure():
    report = Report(status="job_count", advice=["Send work."], estimator="likelihood", samples=9)
    text = render(report, "x")
    assert "No estimate: job_count\n  Send work.\n" in text
    assert "Service time" not in text


def test_an_estimator_without_intervals_claims_none():
    text = render(Report(status="ok", estimator="two-stage", samples=9, cdf=[CdfPoint(1.0, 0.5)]), "x")
    assert "50.0%" in text
    assert "interval" not in text


def test_a_pool_shows_its_workers_and_wait_and_no_screening():
    lines = render(POOL, "x").splitlines()
    assert lines[2] == "Estimator likelihood, from counts of jobs, 4 workers"
    assert lines[-4:] == [
        "  load per worker           0.8   0.77 to 0.83",
        "  mean wait               30 ms   20 ms to 40 ms",
        "",
        "Drift: quiet",
    ]


def test_a_mean_alone_is_no_fault_and_a_hint_is_no_warning():
    assert render(MEAN_ONLY, "x").splitlines()[2:-2] == [
        "Estimator likelihood, from counts of jobs, no limit on workers",
        "",
        "Mean only",
        "  Sample every 20 ms for the shape.",
        "",
        "Service time           estimate   95% interval",
        "  mean                    50 ms   49 ms to 51 ms",
        "",
        "Traffic                estimate   95% interval",
        "  jobs a second              64   62 to 66",
        "",
        "Hint: More jobs would narrow this.",
    ]


def test_a_report_says_what_it_is_of_what_time_it_covers_and_what_was_left_out():
    report = Report(
        status="ok",
        estimator="likelihood",
        samples=9,
        kind="totals",
        title="SELECT\x1b[2J",
        start=1797855382.2,
        end=1797855982.2,
        stuck_jobs=3,
        drift=Drift("firing", summary="No polls.", paused=True),
    )
    assert [" ".join(line.split()) for line in render(report, "x").splitlines()[1:-2] if line] == [
        r"SELECT\x1b[2J",
        "9 samples",
        "Estimator likelihood, from a count and a sum",
        "From 2026-12-21 12:16:22 to 2026-12-21 12:26:22 UTC (10 min)",
        "Traffic estimate",
        "stuck, left out 3",
        "Drift: firing, but paused",
        "No polls.",
    ]


def test_rows_show_the_wider_side_of_each_interval_and_explain_each_code_once():
    quantiles = [Quantile(0.5, 0.01, 0.009, 0.012), Quantile(0.99, 1.2, 0.9, None)]
    doubted = Report(
        status="ok", warnings=["gaps"], advice=["Mend it."], estimator="", samples=9, quantiles=quantiles
    )
    reports = [
        replace(each, series=name) for name, each in zip("abc", (doubted, MEAN_ONLY, MEAN_ONLY), strict=True)
    ]
    assert render_series(reports, "x", 100).splitlines()[-10:] == [
        "jobs/s  mean       median      p95  p99       status     series",
        "-       -          10 ms ±20%  -    1.2 s ±?  gaps       a",
        "64      50 ms ±2%  -           -    -         mean_only  b",
        "64      50 ms ±2%  -           -    -         mean_only  c",
        "",
        "± is the wider side of the 95% confidence interval, and ±? means that one side is open.",
        "Warning: gaps, as for a",
        "  Mend it.",
        "Mean only, as for b",
        "  Sample every 20 ms for the shape.",
    ]
