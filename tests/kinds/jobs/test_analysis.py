"""The fields that a queue sends pick the method, and may change."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from mg1_agent import DriftSettings, Monitor, Settings, Window
from mg1_agent.kinds.jobs.imputation import learner
from mg1_agent.sources.pool import PoolSimulator

COUNTS, TOTALS = ("waiting", "busy", "completed"), ("completed", "duration_sum")
BOTH = (*COUNTS, "duration_sum")
SETTINGS = Settings(
    windows={"all": Window(), "recent": Window(samples=2_000)}, drift=DriftSettings(reference=3_000)
)


@cache
def samples():
    """12,000 polls of four workers, and then 3,000 with jobs half as long again."""
    pool = PoolSimulator("gamma", workers=4, load=0.6, mean=1.0, interval=0.25, seed=1, totals=True)
    first = pool.run(12_000).samples
    pool.mean = 1.5
    later = pool.run(3_000).samples
    return np.r_[first.times, later.times], {
        name: np.r_[first.fields[name], later.fields[name]] for name in BOTH
    }


def feed(monitor, names, start, end, step=1):
    times, fields = samples()
    monitor.add(times[start:end:step], **{name: fields[name][start:end:step] for name in names})
    monitor.flush()
    return monitor


def test_totals_alone_never_load_numba():
    program = (
        "import sys, numpy as np, mg1_agent\n"
        "monitor, polls = mg1_agent.Monitor(mg1_agent.Settings(workers=2)), np.arange(500)\n"
        "assert monitor.report().status == 'too_few_samples'\n"
        "monitor.add(polls, completed=polls, duration_sum=np.random.default_rng(1).random(500).cumsum())\n"
        "assert (monitor.report().status, monitor.gauges) == ('ok', {'workers': 2})\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_with_gauges_all_figures_agree_and_the_sampler_rests(monkeypatch):
    monkeypatch.setattr(learner, "impute", None)
    both, alone = (feed(Monitor(SETTINGS), names, 0, 6_000).report() for names in (BOTH, TOTALS))
    assert (both.kind, both.status, both.warnings, both.workers, both.drift.state) == (
        "jobs",
        "ok",
        [],
        4,
        "quiet",
    )
    assert (both.quantiles, both.mean) == (alone.quantiles, alone.mean)
    assert both.load.value == pytest.approx(both.arrival_rate.value * both.mean.value / 4, rel=0.01)
    assert both.wait.value > 0


def test_batching_does_not_matter_with_both():
    whole, pieces = feed(Monitor(SETTINGS), BOTH, 0, 4_000), Monitor(SETTINGS)
    for start in range(0, 4_000, 500):
        pieces = Monitor.restore(feed(pieces, BOTH, start, start + 500).snapshot(), SETTINGS)
    assert pieces.report() == whole.report()


def test_a_queue_that_starts_to_send_totals_keeps_its_windows_and_its_reference():
    monitor = feed(Monitor(SETTINGS), COUNTS, 0, 11_900)
    curve = monitor.reference_curve()
    report = feed(monitor, BOTH, 11_900, 12_000).report()
    assert (report.status, report.samples, report.drift.state) == ("ok", 12_000, "quiet")
    assert monitor.reference_curve() == curve != []
    monitor = feed(Monitor.restore(monitor.snapshot(), SETTINGS), BOTH, 12_000, 15_000)
    assert (monitor.report().drift.state, monitor.report().drift.change) == ("firing", "slower")
    assert monitor.report("recent").mean.value == pytest.approx(1.5, rel=0.07)


def test_the_totals_take_over_without_a_gap():
    monitor = feed(Monitor(SETTINGS), COUNTS, 0, 4_000)
    for start in range(4_000, 12_000, 1_000):
        feed(monitor, BOTH, start, start + 1_000)
        for report in map(monitor.report, SETTINGS.windows):
            assert (report.status, report.drift.state) == ("ok", "quiet")
            assert report.mean.value == pytest.approx(1, rel=0.07)
    assert monitor.report().samples == 12_000


def test_a_queue_that_stops_sending_totals_falls_back():
    monitor = feed(feed(Monitor(SETTINGS), BOTH, 0, 4_000), COUNTS, 4_000, 4_200)
    assert monitor.report().mean.value == pytest.approx(1, rel=0.07)
    report = feed(monitor, COUNTS, 4_200, 8_000).report("recent")
    assert (report.status, report.drift.state, report.end) == ("ok", "quiet", samples()[0][7_999])


def test_a_sum_without_a_count_asks_for_one():
    report = feed(Monitor(SETTINGS), ["duration_sum"], 0, 2_000).report()
    assert (report.status, "add `completed`" in report.advice[0]) == ("no_gauge", True)
