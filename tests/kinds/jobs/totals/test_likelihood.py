import numpy as np
import pytest
from scipy.special import gammainc, softmax

from mg1_agent.kinds.jobs.grid import CELL_WIDTH
from mg1_agent.kinds.jobs.totals.likelihood import FLOOR, KERNEL_CELLS, KERNEL_SHAPE, Likelihood

CELLS, KERNELS = np.arange(160), 80


@pytest.mark.parametrize("jobs", [1, 2, 7, 40])
def test_the_sum_of_gammas_is_a_gamma(jobs):
    weights = np.exp(-0.5 * ((np.arange(KERNELS) - 20) / 1e-3) ** 2)
    edges = np.exp(CELL_WIDTH * (CELLS + 1 - 20 * KERNEL_CELLS))
    found = Likelihood(np.full(len(CELLS), jobs), CELLS).chances(weights) - FLOOR
    exact = gammainc(jobs * KERNEL_SHAPE, KERNEL_SHAPE * edges)
    assert found.cumsum() == pytest.approx(exact, abs=1e-4 if jobs == 1 else 0.15)
    assert found @ edges == pytest.approx(np.diff(exact, prepend=0) @ edges, rel=0.01 if jobs == 1 else 0.1)


def test_sums_of_a_wide_mixture_match_a_simulation():
    random, weights = np.random.default_rng(1), softmax(-0.5 * ((np.arange(KERNELS) - 25) / 6) ** 2)
    scales = np.exp(CELL_WIDTH * KERNEL_CELLS * random.choice(KERNELS, (100_000, 5), p=weights))
    sums = random.gamma(KERNEL_SHAPE, scales / KERNEL_SHAPE).sum(axis=1)
    seen = np.bincount((np.log(sums) / CELL_WIDTH).astype(int), minlength=len(CELLS)) / len(sums)
    found = Likelihood(np.full(len(CELLS), 5), CELLS).chances(weights)
    assert found.cumsum() == pytest.approx(seen.cumsum(), abs=0.005)


def test_the_scores_are_the_derivatives():
    random, weights = np.random.default_rng(1), softmax(-0.5 * ((np.arange(KERNELS) - 25) / 8) ** 2)
    likelihood = Likelihood(np.tile([1, 3], 30), np.arange(60, 90).repeat(2))
    slopes = random.normal(size=(KERNELS, 2)) * weights[:, None]
    chances, scores = likelihood.with_scores(weights, slopes)
    for column in range(2):
        moved = likelihood.chances(weights + 1e-5 * slopes[:, column])
        assert scores[:, column] == pytest.approx(np.log(moved / chances) / 1e-5, abs=1e-3)
