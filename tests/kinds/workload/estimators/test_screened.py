from types import SimpleNamespace

import numpy as np
import pytest

from mg1_agent import analyze
from mg1_agent.kinds.workload.estimators import ESTIMATORS
from mg1_agent.kinds.workload.estimators.base import Increments
from mg1_agent.report import Screening
from mg1_agent.settings import ESTIMATOR_NAMES
from tests.support import streams


def test_every_name_has_an_estimator():
    assert tuple(ESTIMATORS) == ESTIMATOR_NAMES


@pytest.mark.parametrize("law", ["exponential", "bimodal"])
@pytest.mark.parametrize(
    ("load", "interval", "number"), [(0.8, 0.5, 2_000), (1.3, 2, 3_001), (0.9, 0.1, 60_000)]
)
def test_two_stage_is_the_published_estimator(law, load, interval, number):
    times, work = streams.samples(number, law=law, load=load, interval=interval)
    first, second, increments = streams.recount(times, work, interval)
    report = analyze(times, work, at=streams.POINTS, estimator="two-stage")
    expected = [streams.published_cdf(increments, w / interval) for w in streams.POINTS]
    assert (report.screening.k, report.screening.l) == (first, second)
    assert [point.value for point in report.cdf] == pytest.approx(np.clip(expected, 0, 1), abs=1e-3)
    assert {(point.lower, point.upper) for point in report.cdf} == {(None, None)}


@pytest.mark.parametrize("load", [0.7, 1.3])
def test_one_stage_is_near_the_truth_stable_or_not(load):
    report = analyze(*streams.samples(60_000, load=load), at=streams.POINTS, estimator="one-stage")
    assert streams.error(report) < 0.008
    figures = report.mean.value, report.arrival_rate.value, report.load.value
    assert figures == pytest.approx((1, load, load), rel=0.04)


@pytest.mark.parametrize("estimator", ["two-stage", "one-stage"])
def test_a_backlog_that_seldom_exceeds_an_interval_gets_advice_and_no_estimate(estimator):
    report = analyze(*streams.samples(5_000, load=0.2, interval=20), estimator=estimator)
    assert (report.status, report.cdf, report.screening.admissible) == ("not_admissible", [], False)
    assert "sample faster" in report.advice[0]


@pytest.mark.parametrize(
    ("first", "second", "zeros", "positive", "advice"),
    [
        (3, 100, 2, 1, "K_n is 3"),
        (10, 10, 5, 5, "not under L_n"),
        (10, 100, 0, 10, "every screened interval"),
        (10, 100, 10, 0, "No work arrived"),
        (4, 5, 3, 1, None),
    ],
)
def test_each_condition_of_admissibility(first, second, zeros, positive, advice):
    window = SimpleNamespace(
        interval=0.5,
        screening=Screening(first, second),
        second_stage=lambda: Increments(zeros, np.ones(positive)),
    )
    result = ESTIMATORS["two-stage"]().estimate(window)
    if advice:
        assert result.status == "not_admissible"
        assert advice in result.advice
    else:
        assert result.arrival_rate.value == pytest.approx(-np.log(0.75) / 0.5)
