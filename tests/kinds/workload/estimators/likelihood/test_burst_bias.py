"""Uneven traffic biases the fit. The intervals allow for that, and say why."""

import numpy as np
import pytest

from mg1_agent import analyze
from mg1_agent.kinds.workload.estimators.likelihood import fit_counts
from tests.support.changing_queue import jobs, served, wandering
from tests.support.windows import LEVELS, curves, holds, window

SAMPLES = 12_000


@pytest.mark.parametrize(
    ("uneven", "words"),
    [
        ({"load": 0.8 * wandering(SAMPLES, 10, 0.6)}, "Jobs come in bursts"),
        ({"load": 0.6, "scale": wandering(SAMPLES, 200, 0.4)}, "Long jobs and short jobs come in runs"),
    ],
)
def test_the_intervals_hold_although_the_estimate_is_off(uneven, words):
    arrivals, sizes = jobs(SAMPLES, interval=2.0, **uneven)

    report = analyze(*served(SAMPLES, arrivals, sizes, interval=2.0), at=np.quantile(sizes, LEVELS))

    assert max(level - point.value for level, point in zip(LEVELS, report.cdf, strict=True)) > 0.04
    assert all(point.lower <= level <= point.upper for level, point in zip(LEVELS, report.cdf, strict=True))
    assert holds(report.mean, sizes.mean())
    assert holds(report.arrival_rate, len(sizes) / SAMPLES / 2)
    assert report.advice[report.warnings.index("bursts")].startswith(words)


@pytest.mark.parametrize("law", ["exponential", "bimodal", "constant"])
def test_even_traffic_gets_no_allowance(law):
    estimate = fit_counts(window(law, load=0.6, interval=1, samples=10_000)[1], 1)

    assert estimate.bias_of_bursts == estimate.bias_of_runs == 0
    assert (np.diff(curves(estimate, np.linspace(0.1, 5, 50))) >= 0).all()
