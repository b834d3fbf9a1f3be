"""Totals that cannot show the percentiles give none, and say what would."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent import DriftSettings, Monitor, Settings, Window
from mg1_agent.settings import Source
from tests.support.totals import MEAN, Timer

pytestmark = pytest.mark.filterwarnings("error")
TIMER = Timer.of("bimodal")
CLEAN, RANDOM = TIMER.fields(), np.random.default_rng(1)
BUSY = Timer.of(rate=100, polls=500)


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ({name: 0 * column for name, column in CLEAN.items()}, "too_few_jobs"),
        (CLEAN | {"duration_sum": 0 * TIMER.times}, "stands_still"),
        (CLEAN | {"duration_sum": CLEAN["duration_sum"] / CLEAN["completed"].clip(1)}, "impossible_counts"),
        ({name: np.diff(column, prepend=0) for name, column in CLEAN.items()}, "impossible_counts"),
    ],
)
def test_what_is_no_timer_gets_advice_and_no_number(fields, status):
    report = TIMER.report(fields)
    assert (report.status, report.mean.value, len(report.advice)) == (status, None, 1)


def bursts():
    """Most jobs come in a few bursts. Their mean is that of the others, and their shape is not."""
    ends = np.sort(np.r_[TIMER.ends, np.arange(100.5, 3_000, 100).repeat(800)])
    sizes = np.full(len(ends), MEAN)
    sizes[ends % 100 != 0.5] = TIMER.sizes
    return replace(TIMER, ends=ends, sizes=sizes)


def late_sum(timer, lag):
    return timer.fields() | {"duration_sum": replace(timer, times=timer.times - lag).fields()["duration_sum"]}


DOUBTFUL = {
    "crowded polls": (BUSY, None, "A poll holds about 100 jobs"),
    "bursts": (bursts(), None, "Many jobs end in crowded polls"),
    "stalls": (
        replace(TIMER, sizes=TIMER.sizes + 0.2 * TIMER.by_poll(RANDOM.random(3_000) < 0.03)),
        None,
        "stall",
    ),
    "contention": (TIMER.scaled(0.2 + TIMER.by_poll(np.diff(CLEAN["completed"])) / 5), None, "contend"),
    "a count at the start": (TIMER, late_sum(TIMER, 0.4), "does not move with"),
    "whole seconds": (
        TIMER,
        CLEAN | {"duration_sum": CLEAN["duration_sum"].round()},
        "rounds its times to 1 s",
    ),
    "few jobs": (Timer.of(rate=0.012), None, "wait for more"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_where_the_shape_is_hidden_the_mean_is_still_exact(case):
    timer, fields, advice = DOUBTFUL[case]
    report = timer.report(fields)
    assert (report.status, report.cdf, report.quantiles) == ("mean_only", [], [])
    assert advice in report.advice[0]
    assert report.mean.value == pytest.approx(timer.sizes.mean(), rel=0.01)


def test_the_sum_of_another_timer_shows_even_where_no_poll_is_empty():
    timer = Timer.of(rate=10)
    report = timer.report(
        timer.fields() | {"duration_sum": Timer.of(rate=10, seed=2).fields()["duration_sum"]}
    )
    assert (report.status, "does not move with" in report.advice[0]) == ("mean_only", True)


def test_a_moderate_misfit_widens_the_intervals_and_warns():
    timer = Timer.of().scaled(TIMER.by_poll(np.random.default_rng(2).lognormal(0, 0.5, 3_000)))
    report = timer.report()
    assert (report.status, report.warnings, timer.is_covered(report)) == ("ok", ["poor_fit"], True)


def test_squares_give_the_standard_deviation_at_any_rate():
    assert (
        f"deviation of the service times is {1e3 * BUSY.sizes.std():.3g} ms"
        in BUSY.report(BUSY.fields(squares=True)).advice[1]
    )


@pytest.mark.parametrize(
    ("source", "ending"),
    [
        (Source(), "poll every 20 ms."),
        (Source(fastest_interval=1, alternative="use a probe"), "use a probe."),
        (Source(paced=True), "one route or one process."),
    ],
)
def test_advice_asks_only_for_what_the_source_can_do(source, ending):
    assert BUSY.report(source=source).advice[0].endswith(ending)


def test_a_sender_that_cannot_keep_the_beat_is_told_to_poll_in_pairs():
    assert Timer.of(rate=2_000, polls=30).report().advice[0].endswith("poll in pairs, 2 ms apart.")


def test_the_advice_works():
    assert replace(BUSY, times=np.arange(0, 100, 0.02)).report().status == "ok"


def test_a_window_at_the_edge_of_a_check_does_not_flap():
    timer, statuses = Timer.of("gamma", 19, 6_000), []
    monitor, fields = Monitor(Settings(windows={"recent": Window(samples=250)}, drift=None)), timer.fields()
    for part in np.array_split(np.arange(2_500), 100):
        monitor.add(timer.times[part], **{name: column[part] for name, column in fields.items()})
        statuses.append(monitor.report().status)
    assert sum(before != after for before, after in pairwise(statuses[12:])) <= 3


STEPS = st.sampled_from([0, 0, 1, 1, 2, 5, 50, -1, -7, 1e-12, 1e-3, 1e9, 1e25])


@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.tuples(STEPS, STEPS, STEPS, st.integers(1, 400)), min_size=1, max_size=6), st.integers(0, 9)
)
def test_any_totals_give_a_sound_report_and_go_on_from_stored_state(runs, seed):
    random = np.random.default_rng(seed)
    steps = np.concatenate([np.array(run[:3]) * random.exponential(1, (run[3], 3)) for run in runs])
    completed, work, squares = np.abs(steps.cumsum(axis=0)).T
    chosen = Settings(drift=DriftSettings(reference_seconds=100))
    monitor = Monitor(chosen)
    monitor.add(
        np.arange(len(work)), completed=completed.round(), duration_sum=work, duration_squares=squares
    )
    report = Monitor.restore(monitor.snapshot(), chosen).report()
    assert "fail" not in report.status + report.drift.state
    assert json.loads(report.to_json())["status"] == "ok" or report.advice
    for figure in [*report.cdf, *report.quantiles]:
        assert 0 <= figure.lower <= figure.value * (1 + 1e-9) <= (figure.upper or np.inf) * (1 + 2e-9)
