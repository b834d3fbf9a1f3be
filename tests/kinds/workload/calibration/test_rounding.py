"""Values with a few significant digits, as dashboards export them."""

import numpy as np
import pytest

from mg1_agent import analyze
from mg1_agent.kinds.workload.calibration.rounding import find_digits
from tests.support import streams

TIMES, WORK = streams.samples(20_000)


def written(work, form):
    return np.array([float(format(value, form)) for value in work])


@pytest.mark.parametrize(
    ("form", "scale", "digits"),
    [(".3g", 1, 3), (".2g", 1e6, 2), (".5g", 1e-4, 5), (".1f", 1, 0), (".0f", 1e4, 0), ("", 1, 0)],
)
def test_significant_digits_are_told_from_a_fixed_step(form, scale, digits):
    assert find_digits(written(WORK[:5_000] * scale, form), 0) == digits


@pytest.mark.parametrize("drain_rate", [1.0, None])
@pytest.mark.parametrize("estimator", ["one-stage", "two-stage"])
@pytest.mark.parametrize(("form", "error"), [(".3g", 0.04), (".4g", 0.005)])
def test_each_pair_is_read_as_finely_as_its_level_allows(form, error, estimator, drain_rate):
    exact = analyze(TIMES, WORK, estimator=estimator)
    report = analyze(TIMES, written(WORK, form), estimator=estimator, drain_rate=drain_rate)
    assert report.mean.value == pytest.approx(exact.mean.value, rel=error)


def test_a_rare_high_backlog_is_no_glitch():
    times, work = streams.samples(20_000, load=0.5)
    assert analyze(times, written(work, ".4g"), estimator="one-stage").warnings == []


def test_levels_that_hide_the_drain_are_left_out_and_the_rest_give_the_right_mean():
    report = analyze(TIMES, written(WORK, ".2g"))
    assert report.mean.value == pytest.approx(analyze(TIMES, WORK).mean.value, rel=0.04)
    assert "significant digits" in report.advice[report.warnings.index("gaps")]


def test_a_backlog_that_is_always_too_high_for_its_digits_is_refused_as_rounded():
    times, work = streams.samples(3_000, load=3)
    report = analyze(times, written(work + 10, ".2g"), estimator="one-stage")
    assert (report.status, "rounded to 2 significant digits" in report.advice[0]) == ("too_noisy", True)


@pytest.mark.parametrize("form", [".1f", ".2g"])
def test_an_estimator_that_loses_short_jobs_to_rounding_says_so(form):
    report = analyze(TIMES, written(WORK, form), estimator="two-stage")
    assert "rounding" in report.advice[report.warnings.index("hidden_jobs")]
