"""Pools outside the model get intervals that hold the truth, a warning and a small miss, or no figure."""

from itertools import pairwise

import numpy as np
import pytest

from mg1_agent import Monitor, Settings, Window
from tests.support.pools import ends_on_one_processor, holds, jobs, miss, polled, polls_of, report_of

ARRIVALS, SIZES = jobs(4_000, rate=2.8)
CLEAN = polled(ARRIVALS, SIZES)


def in_batches(most=6):
    arrivals, times = jobs(4_000, "lognormal", rate=2.5)
    starts, ends, first, now = np.empty_like(times), np.empty_like(times), 0, 0.0
    while first < len(arrivals):
        start = max(now, arrivals[first])
        after = min(first + most, arrivals.searchsorted(start, "right"))
        starts[first:after], ends[first:after] = start, (now := start + times[first])
        first = after
    return polls_of(arrivals, starts, ends), ends - starts


def cut_by_a_timeout():
    arrivals = jobs(5_000, rate=1.2, seed=4)[0]
    sizes = np.random.default_rng(4).lognormal(0, 1.8, len(arrivals)).clip(max=18)
    return polled(arrivals, sizes, interval=0.5), sizes


def on_one_processor():
    arrivals, work = jobs(4_000, rate=0.65)
    ends = ends_on_one_processor(arrivals, work)
    return polls_of(arrivals, arrivals, ends, interval=0.5), ends - arrivals


def in_step_with_the_polls():
    return polled(np.repeat(np.arange(1, 334) * 20.0, 12), SIZES[:3_996], interval=5, delay=1), SIZES


def partly_on_a_timer():
    stale = np.arange(len(CLEAN["times"])) // 16 * 16
    return CLEAN | {name: CLEAN[name][stale] for name in ("busy", "arrived")}, SIZES


@pytest.mark.parametrize(
    "pool", [in_batches, cut_by_a_timeout, on_one_processor, in_step_with_the_polls, partly_on_a_timer]
)
def test_no_figure_is_confident_and_wrong(pool):
    table, truth = pool()
    report = report_of(table)
    assert miss(report, truth) < (0.3 if report.warnings else 0.05)
    assert report.quantiles or report.advice


def test_batches_get_the_time_of_a_batch():
    table, truth = in_batches()
    median = report_of(table).quantiles[0]
    assert median.value == pytest.approx(np.median(truth), rel=0.1)


def test_jobs_that_never_end_are_counted_and_left_out():
    report = report_of(CLEAN | {"busy": CLEAN["busy"] + 3})
    assert (report.stuck_jobs, report.warnings) == (3, ["stuck_jobs"])
    assert holds(report.mean, SIZES.mean())
    assert miss(report, SIZES) < 0.03


@pytest.mark.parametrize("stuck", [0, 2])
def test_a_busy_pool_shows_its_stuck_jobs_in_lulls(stuck):
    arrivals, sizes = jobs(4_500, "lognormal", rate=9)
    kept = arrivals % 170 > 35
    table = polled(arrivals[kept], sizes[kept], ("busy", "completed"), workers=np.inf, interval=0.15)
    report = report_of(table | {"busy": table["busy"] + stuck})
    assert (report.stuck_jobs or 0) == stuck
    assert report.mean.value == pytest.approx(sizes[kept].mean(), rel=0.05)


def test_a_misfit_near_a_limit_does_not_flip_the_status():
    table, _ = on_one_processor()
    monitor, said = Monitor(Settings(windows={"recent": Window(samples=5_000)}, drift=None)), []
    for start in range(0, len(table["times"]), 400):
        monitor.add(**{name: column[start : start + 400] for name, column in table.items()})
        said.append(monitor.refresh("recent").status)
    assert sum(old != new for old, new in pairwise(said[len(said) // 3 :])) <= 2
