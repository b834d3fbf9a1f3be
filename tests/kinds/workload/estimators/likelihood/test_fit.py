"""The fit finds the law, from scratch and from its last fit."""

import numpy as np
import pytest

from mg1_agent.kinds.workload.estimators import likelihood
from mg1_agent.kinds.workload.estimators.likelihood import Likelihood, fit_counts
from mg1_agent.kinds.workload.estimators.likelihood.fit import fit_afresh
from mg1_agent.kinds.workload.estimators.likelihood.grid import CountSummary
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.sources.simulator import Simulator
from tests.support.windows import at_levels, curves, error, holds, keys_of, window

AWKWARD_LAWS = {
    "a minimum": lambda p: 0.55 * (1 - p) ** -0.45,
    "an upper limit": lambda p: 1.5 * np.sqrt(p),
    "many tiny jobs": lambda p: np.log1p(-p) ** 2 / 2,
    "four decades": lambda p: 9.2 * 10 ** (4 * p - 4),
}


@pytest.mark.parametrize(
    ("law", "load", "interval", "bar"),
    [
        ("exponential", 0.8, 0.5, 0.007),
        ("lognormal", 1.3, 0.5, 0.006),
        ("pareto", 0.3, 0.1, 0.025),
        ("gamma", 0.8, 2, 0.012),
        ("bimodal", 0.3, 5, 0.025),
        *((law, 0.8, 0.5, 0.008) for law in AWKWARD_LAWS),
    ],
)
def test_it_recovers_the_law_with_no_warning(law, load, interval, bar):
    queue, counts = window(AWKWARD_LAWS.get(law, law), load=load, interval=interval, seed=1)

    estimate = fit_counts(counts, interval)

    assert error(estimate, queue) < bar
    assert estimate.arrival_rate.value == pytest.approx(load, rel=0.1)
    assert not estimate.caveats


def test_a_time_out_is_found_as_an_atom():
    _, counts = window(lambda p: np.minimum(-np.log1p(-p), 2.3), load=0.8, seed=2)

    (before, after), _, _ = curves(fit_counts(counts, 0.5), [2.2, 2.4])

    assert before == pytest.approx(1 - np.exp(-2.2), abs=0.012)
    assert after > 0.995


@pytest.mark.parametrize("interval", [0.7, 1, 2.3])
def test_jobs_that_come_together_are_not_taken_for_jobs_of_twice_the_size(interval):
    _, counts = window("constant", load=0.8, interval=interval, seed=3)

    estimate = fit_counts(counts, interval)
    (before, after), lower, upper = curves(estimate, [0.9, 1.1])

    assert after - before > 0.99
    assert upper[0] < 0.1
    assert lower[1] > 0.9
    assert curves(estimate, [1])[0] > 0.99  # jobs of exactly 1 take at most 1
    assert holds(estimate.mean, 1)


@pytest.mark.parametrize("interval", [0.5, 1.7])
@pytest.mark.parametrize(
    "law",
    [
        lambda p: np.select([p < 0.5, p < 0.875], [0.25, 1], 4),
        lambda p: np.ceil(np.log1p(-p) / np.log(0.75)) / 4,
    ],
    ids=["three sizes", "whole packets"],
)
def test_jobs_of_a_few_sizes_are_told_from_their_sums(law, interval):
    queue, counts = window(law, load=1.3, interval=interval, seed=3)
    between = [0.15, 0.35, 0.65, 1.15, 1.65, 3.15]

    estimate = fit_counts(counts, interval)

    assert np.abs(curves(estimate, between)[0] - queue.cdf(between)).mean() < 0.01
    assert not estimate.caveats


def test_rate_classes_keep_busy_spells_from_passing_for_long_jobs():
    def fitted(quiet_class, busy_class):
        queue, keys = Simulator("gamma", interval=1, seed=4), []
        for rate, rate_class in ((0.2, quiet_class), (1.6, busy_class), (0.2, quiet_class)):
            queue.arrival_rate = rate
            keys.append(keys_of(queue, 10_000, rate_class=rate_class))
        return fit_counts(Counts.of(np.concatenate(keys)), 1)

    queue, with_classes, without = Simulator("gamma"), fitted(36, 48), fitted(0, 0)

    assert error(with_classes, queue) < 0.008
    assert error(without, queue) > 0.03
    assert with_classes.arrival_rate.value == pytest.approx(2 / 3, rel=0.03)


def test_the_score_is_the_slope_of_the_log_likelihood():
    queue = Simulator("gamma", seed=5)
    counts = Counts.of(np.r_[keys_of(queue, 3000, rate_class=30), keys_of(queue, 3000, rate_class=40)])
    start = fit_afresh(counts, CountSummary(counts)).start
    problem, random = start.plan.problem(counts), np.random.default_rng(5)
    parameters, direction = start.parameters + 0.1, random.normal(size=len(start.parameters))

    up, down = (problem.evaluate(parameters + h * direction).log_likelihood for h in (1e-5, -1e-5))

    assert len(problem.tables) == 2
    assert problem.evaluate(parameters).score @ direction == pytest.approx((up - down) / 2e-5, rel=1e-4)


@pytest.fixture
def cold_fits(monkeypatch):
    calls = []
    monkeypatch.setattr(likelihood, "fit_afresh", lambda *args: calls.append(1) or fit_afresh(*args))
    return calls


@pytest.mark.parametrize("law", ["exponential", "uniform"])
def test_refits_of_a_sliding_window_agree_with_a_fit_from_scratch(law, cold_fits):
    queue = Simulator(law, load=0.8, seed=6)
    keys, estimator = keys_of(queue, 30_000), Likelihood()

    for first in range(0, 10_001, 250):
        counts = Counts.of(keys[first : first + 20_000])
        live = estimator.fit(counts, 0.5)

    assert len(cold_fits) <= 2
    offline, lower, upper = at_levels(fit_counts(counts, 0.5), queue)
    assert (np.abs(at_levels(live, queue)[0] - offline) < (upper - lower) / 5).all()


@pytest.mark.parametrize("factor", [1 / 8, 1.3, 300])
def test_a_live_fit_follows_jobs_to_another_scale(factor):
    queue, estimator = Simulator("gamma", load=0.5, seed=7), Likelihood()
    before = keys_of(queue, 10_000)
    queue.mean, queue.arrival_rate = factor, 0.5 / min(factor, 1)
    keys = np.r_[before, keys_of(queue, 10_000)]

    for first in range(0, 10_001, 2_000):
        live = estimator.fit(Counts.of(keys[first : first + 10_000]), 0.5)

    assert error(live, queue) < 0.02
