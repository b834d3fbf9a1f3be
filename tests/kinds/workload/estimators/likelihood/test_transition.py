"""The transition law against direct simulation, and its derivatives against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mg1_agent.kinds.workload.estimators.likelihood.grid import Grid
from mg1_agent.kinds.workload.estimators.likelihood.transition import Transitions
from mg1_agent.kinds.workload.estimators.pair_counts import EDGES, PER_OCTAVE, SCREENED, START_ROWS

DRAWS = 400_000


def edge_index(length):
    return int(np.searchsorted(EDGES, length))


def one_interval(rng, law, rate, start):
    """The arrived work and the final workload, job by job."""
    left = rng.poisson(rate, len(start))
    workload, now, arrived = start.copy(), np.zeros(len(start)), np.zeros(len(start))
    while (due := np.flatnonzero(left)).size:
        gap = (1 - now[due]) * rng.beta(1, left[due])
        size = law.rvs(len(due), random_state=rng)
        workload[due] = np.maximum(workload[due] - gap, 0) + size
        arrived[due] += size
        now[due] += gap
        left[due] -= 1
    return arrived, np.maximum(workload - (1 - now), 0)


def distance(outcomes, edges, chances):
    seen = np.searchsorted(np.sort(outcomes), edges, side="right") / len(outcomes)
    return np.abs(seen - np.cumsum(chances)[:-1]).max()


@pytest.mark.parametrize("row", [0, 3, START_ROWS])
@pytest.mark.parametrize(
    ("law", "rate", "rounds", "exact_zero"),
    [
        (stats.expon(scale=2), 0.4, 16, True),
        (stats.expon(scale=0.1), 8, 64, True),
        (stats.gamma(4, scale=0.125), 1.6, 32, False),
        (stats.lognorm(1.5, scale=100), 0.5, 16, True),
    ],
)
def test_chances_match_direct_simulation(law, rate, rounds, exact_zero, row):
    rng = np.random.default_rng(row)
    first, top = (edge_index(2.0 ** np.ceil(np.log2(law.ppf(p)))) for p in (0.02, 1 - 1e-7))
    model = Transitions(Grid(first, top + PER_OCTAVE, exact_zero, rounds))
    rates = rate * np.diff(law.cdf(model.size_edges))
    screened, others = model.chances(rates[:, None], np.eye(SCREENED)[[row]])

    arrived, workload = one_interval(rng, law, rate, np.maximum(row - rng.random(DRAWS), 0) / START_ROWS)

    assert distance(arrived, model.screened_edges, screened[0, :, 0]) < 0.003
    assert distance(workload, model.other_edges, others[0, :, 0]) < 0.003


def test_long_jobs_of_one_size_get_the_cells_that_they_fall_in():
    rng, law = np.random.default_rng(0), stats.uniform(200, 4)
    model = Transitions(Grid(edge_index(8), edge_index(1024), True, 16))
    rates = 0.01 * np.diff(law.cdf(model.size_edges))

    chances = model.chances(rates[:, None], np.eye(SCREENED)[[0]])[1][0, :, 0]

    outcomes = one_interval(rng, law, 0.01, np.zeros(DRAWS))[1]
    assert distance(outcomes, model.other_edges, chances) < 0.0004


layouts = st.builds(
    lambda first, octaves, exact_zero, rounds: Grid(
        first * 4, (first * 4 // PER_OCTAVE + octaves) * PER_OCTAVE, exact_zero, rounds
    ),
    st.integers(100, 280),
    st.integers(2, 16),
    st.booleans(),
    st.sampled_from([16, 32, 64]),
)


@settings(max_examples=40)
@given(layouts, st.floats(0.01, 10), st.integers(0, 2**32 - 1))
def test_derivatives_match_finite_differences(grid, rate, seed):
    rng = np.random.default_rng(seed)
    model = Transitions(grid)
    rates = rate * rng.dirichlet(np.ones(len(model.size_edges) - 1))
    slopes = rates[:, None] * rng.normal(1, 1, (len(rates), 2))
    starts = rng.dirichlet(np.ones(SCREENED), 3)

    exact = model.chances(np.column_stack([rates, slopes]), starts)

    for column, slope in enumerate(slopes.T, 1):
        up, down = (model.chances((rates + h * slope)[:, None], starts) for h in (1e-4, -1e-4))
        for chances, above, below in zip(exact, up, down, strict=True):
            assert chances[..., column] == pytest.approx((above - below)[..., 0] / 2e-4, abs=1e-6)
    for chances, edges in zip(exact, (model.screened_edges, model.other_edges), strict=True):
        assert chances.shape[1] == len(edges) + 1
        assert chances[..., 0].sum(axis=1) == pytest.approx(1)
