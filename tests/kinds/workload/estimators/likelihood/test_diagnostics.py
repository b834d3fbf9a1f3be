"""No estimate, or a warning, where the window cannot support a confident one."""

import re

import numpy as np
import pytest

from mg1_agent.findings import Status, WarningCode
from mg1_agent.kinds.workload.estimators.likelihood import Likelihood, fisher_scoring, fit_counts
from mg1_agent.kinds.workload.estimators.pair_counts import Counts, pair_keys
from mg1_agent.sources.simulator import Simulator
from tests.support.windows import LEVELS, at_levels, error, holds, keys_of, window


@pytest.mark.parametrize("samples", [0, 40])
def test_a_few_jobs_are_too_few(samples):
    assert fit_counts(window(samples=samples)[1], 0.5).status == Status.TOO_FEW_JOBS


@pytest.mark.parametrize(("load", "interval"), [(1.3, 10), (1.3, 30), (0.3, 30), (0.05, 100)])
def test_slow_sampling_is_refused_with_an_interval_that_does(load, interval):
    refusal = fit_counts(window(load=load, interval=interval)[1], interval)

    assert refusal.status == Status.SAMPLE_FASTER
    number, unit = re.search(r"about every ([\d.]+) (m?s)", refusal.advice).groups()
    advised = float(number) * {"s": 1, "ms": 1e-3}[unit]
    queue, counts = window(samples=50_000, load=load, interval=advised)
    assert error(fit_counts(counts, advised), queue) < 0.02


def test_sampling_too_slow_to_show_short_jobs_gets_a_warning():
    (caveat,) = fit_counts(window("gamma", load=0.5, interval=8)[1], 8).caveats

    assert caveat.code == WarningCode.HIDDEN_JOBS
    assert "sample faster, about every" in caveat.advice


def test_jobs_under_the_resolution_get_a_warning_and_wider_intervals():
    queue, coarse = window(resolution=0.15, seed=1)

    estimate, precise = fit_counts(coarse, 0.5), fit_counts(window(seed=1)[1], 0.5)

    (_, lower, upper), (_, precise_lower, precise_upper) = (
        at_levels(estimate, queue),
        at_levels(precise, queue),
    )
    assert [caveat.code for caveat in estimate.caveats] == [WarningCode.HIDDEN_JOBS]
    assert (upper - lower)[0] > 1.5 * (precise_upper - precise_lower)[0]
    assert ((lower <= LEVELS) & (upper >= LEVELS)).all()


def test_intervals_allow_for_more_hidden_jobs_than_are_extrapolated():
    queue, counts = window(lambda p: 9.2 * 10 ** (4 * p - 4), resolution=0.025, seed=3)  # 36% hide

    estimate = fit_counts(counts, 0.5)

    _, lower, upper = at_levels(estimate, queue)[:, 2:]
    assert ((lower <= LEVELS[2:]) & (upper >= LEVELS[2:])).all()
    assert holds(estimate.arrival_rate, queue.arrival_rate)


def test_a_resolution_that_hides_most_jobs_is_refused():
    assert fit_counts(window(resolution=1.2)[1], 0.5).status == Status.TOO_NOISY


def test_noise_that_leaks_over_the_resolution_is_not_taken_for_a_flood_of_tiny_jobs():
    queue, random = Simulator("gamma", load=0.8, seed=2), np.random.default_rng(2)
    leaks = pair_keys(np.full(60, 2.0), 0.1 + random.exponential(0.01, 60), 0.1)

    estimate = fit_counts(Counts.of(np.r_[keys_of(queue, 10_000, resolution=0.05), leaks]), 0.5)

    (median,) = estimate.quantiles([0.5])
    assert median.value == pytest.approx(queue.quantile(0.5), rel=0.25)
    assert holds(median, queue.quantile(0.5))
    assert [caveat.code for caveat in estimate.caveats] == [WarningCode.HIDDEN_JOBS]


def test_jobs_that_are_longer_when_the_queue_is_busy_fit_poorly():
    short, long = keys_of(Simulator(load=0.1, mean=0.5), 10_000), keys_of(Simulator(load=1.6, mean=8), 10_000)

    estimate = fit_counts(Counts.of(np.r_[short, long]), 0.5)

    assert [caveat.code for caveat in estimate.caveats] == [WarningCode.POOR_FIT, WarningCode.BURSTS]


def test_a_fit_that_does_not_converge_gives_nothing_and_the_next_starts_afresh(monkeypatch):
    estimator, (queue, counts) = Likelihood(), window("bimodal")
    estimator.fit(window()[1], 0.5)

    with monkeypatch.context() as patch:
        patch.setattr(fisher_scoring, "MOST_EVALUATIONS", 1)
        assert estimator.fit(counts, 0.5).status == Status.FIT_FAILED

    assert error(estimator.fit(counts, 0.5), queue) < 0.01
