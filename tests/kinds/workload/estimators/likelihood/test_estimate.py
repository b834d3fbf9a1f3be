"""The figures and their intervals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.findings import Refusal
from mg1_agent.kinds.workload.estimators.likelihood import fit_counts
from mg1_agent.sources.laws import LAWS
from tests.support.windows import LEVELS, at_levels, curves, holds, window


def test_intervals_hold_the_truth_about_95_times_in_100():
    on_curve, on_figures = [], []
    for seed in range(36):
        law, load = ("exponential", "gamma", "lognormal")[seed % 3], (0.5, 1.2)[seed % 2]
        queue, counts = window(law, 6_000, load=load, seed=seed)
        estimate = fit_counts(counts, 0.5)
        _, lower, upper = at_levels(estimate, queue)
        on_curve += list((lower <= LEVELS) & (upper >= LEVELS))
        on_curve += [
            holds(quantile, queue.quantile(quantile.p)) for quantile in estimate.quantiles([0.5, 0.9])
        ]
        on_figures += [
            holds(estimate.mean, 1),
            holds(estimate.arrival_rate, load),
            holds(estimate.load, load),
        ]

    assert 0.92 <= np.mean(on_curve) < 0.995
    assert 0.89 <= np.mean(on_figures) < 0.995


@settings(max_examples=25)
@given(
    st.sampled_from(sorted(LAWS)),
    st.integers(0, 3000),
    st.sampled_from([0.05, 0.7, 2.5]),
    st.sampled_from([0.05, 0.5, 3]),
    st.sampled_from([1e-9, 0.02, 1]),
    st.integers(0, 2**32 - 1),
)
def test_any_window_gives_a_refusal_or_ordered_figures(law, samples, load, interval, resolution, seed):
    _, counts = window(law, samples, resolution, load=load, interval=interval, seed=seed)

    estimate = fit_counts(counts, interval)

    if isinstance(estimate, Refusal):
        assert estimate.advice.endswith(".")
        return
    cdf, lower, upper = all_three = curves(estimate, np.geomspace(1e-12, 1e9, 400))
    assert (np.diff(all_three) >= -1e-12).all()
    assert ((lower >= 0) & (lower <= cdf) & (cdf <= upper) & (upper <= 1)).all()
    for figure in (estimate.mean, estimate.arrival_rate, estimate.load, *estimate.quantiles(LEVELS)):
        assert 0 <= figure.lower <= figure.value <= (figure.upper or np.inf)
        assert np.isfinite(figure.value)


def test_the_unit_of_time_only_scales_the_answer():
    _, counts = window(samples=3000)

    seconds, microseconds = fit_counts(counts, 0.5), fit_counts(counts, 0.5e-6)

    assert microseconds.quantiles([0.9])[0].upper == pytest.approx(seconds.quantiles([0.9])[0].upper * 1e-6)
    assert microseconds.arrival_rate.lower == pytest.approx(seconds.arrival_rate.lower * 1e6)
    assert microseconds.load == seconds.load


def test_a_quantile_that_too_few_jobs_exceed_is_withheld():
    _, counts = window(samples=600)

    assert [quantile.p for quantile in fit_counts(counts, 0.5).quantiles([0.5, 0.9, 0.99])] == [0.5, 0.9]


def test_a_quantile_under_the_resolution_is_withheld():
    _, counts = window(resolution=0.2)

    assert [quantile.p for quantile in fit_counts(counts, 0.5).quantiles([0.1, 0.5])] == [0.5]


def test_only_a_heavy_tail_leaves_the_mean_open():
    heavy, light = (
        fit_counts(window(law)[1], 0.5) for law in (lambda p: (1 - p) ** -0.95 / 10, "exponential")
    )

    assert heavy.mean.upper is None
    assert heavy.load.upper is None
    assert light.mean.upper < 1.1
