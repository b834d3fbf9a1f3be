import numpy as np
import pytest
from scipy.stats import poisson

from mg1_agent.kinds.workload.estimators.base import Increments
from mg1_agent.kinds.workload.estimators.inversion import Inversion
from tests.support.streams import published_cdf


def compound_poisson(number, rate, sizes, seed=0):
    random = np.random.default_rng(seed)
    jobs = random.poisson(rate, number)
    return np.bincount(np.repeat(np.arange(number), jobs), sizes(random, jobs.sum()), number)


def inversion_of(increments):
    return Inversion(Increments(np.sum(increments == 0), increments[increments > 0]))


@pytest.mark.parametrize(
    ("number", "rate", "mean"), [(6, 0.7, 2), (60, 0.4, 2), (600, 0.4, 2), (600, 0.05, 10), (600, 2.5, 0.5)]
)
def test_it_is_the_published_integral(number, rate, mean):
    increments = compound_poisson(number, rate, lambda random, n: random.exponential(mean, n))
    for w in mean * np.array([0.01, 0.3, 1, 3]):
        assert inversion_of(increments).cdf(w) == pytest.approx(published_cdf(increments, w), abs=1e-3)


def test_the_phase_is_followed_where_the_principal_logarithm_wraps():
    jobs = np.arange(1, 40)
    numbers = 1e8 * poisson.pmf(jobs, 5)
    assert 5 * np.exp(-0.2 / 0.7) > np.pi  # the largest phase of the transform, for jobs of 0.2 at w = 0.7
    assert Inversion(Increments(1e8 * np.exp(-5), 0.2 * jobs, numbers)).cdf(0.7) == pytest.approx(
        1, abs=0.005
    )


@pytest.mark.parametrize(("number", "w"), [(1_000, 70), (6_000, 8)])
def test_fading_the_highest_frequencies_moves_it_by_little(number, w):
    increments = compound_poisson(number, 0.1, lambda random, n: random.exponential(w, n))
    standard_error = 0.5 / np.sqrt(np.count_nonzero(increments))
    assert inversion_of(increments).cdf(w) == pytest.approx(
        published_cdf(increments, w), abs=standard_error / 10
    )


def test_weights_count_as_repeats():
    repeated = Inversion(Increments(9, np.array([3.0, 1.0, 3.0, 1.0, 3.0])))
    weighted = Inversion(Increments(9, np.array([1.0, 3.0]), np.array([2.0, 3.0])))
    assert weighted.cdf(2) == pytest.approx(repeated.cdf(2))


@pytest.mark.parametrize(("w", "expected"), [(1e-40, 0), (1e-9, 0), (1e9, 1), (1e40, 1)])
def test_points_far_from_every_job(w, expected):
    increments = compound_poisson(600, 0.4, lambda random, n: random.exponential(2, n))
    assert inversion_of(increments).cdf(w) == pytest.approx(expected, abs=1e-4)
