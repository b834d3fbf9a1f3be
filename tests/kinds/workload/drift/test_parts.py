import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.kinds.workload.drift.arrival_rates import SHORTEST_RUN, SPLITS, rate_posterior
from mg1_agent.kinds.workload.drift.blocks import BLOCK, RecentKeys, counts_of, expand
from mg1_agent.kinds.workload.drift.chances import ReferenceModel
from mg1_agent.kinds.workload.drift.changes import Law, changes
from mg1_agent.kinds.workload.drift.reference import extend
from mg1_agent.kinds.workload.estimators.likelihood import fit_counts
from tests.support.changing_queue import INTERVAL, queue


@given(st.floats(0.01, 1))
def test_every_change_is_a_distribution(min_change):
    sizes = np.r_[0, np.geomspace(1e-5, 1e5, 500)]
    law = Law(sizes, -np.expm1(-sizes))
    for change in changes(min_change):
        cdf = change.apply(law)
        assert (cdf[0], cdf[-1]) == pytest.approx((0, 1), abs=1e-9), change.name
        assert np.diff(cdf).min() > -1e-12, change.name


def test_the_chances_are_those_of_the_cells_and_the_ratios_ignore_the_rate():
    keys = expand(extend(None, *queue(40_000), interval=None, drain_rate=1.0).keys)
    model = ReferenceModel(keys, fit_counts(counts_of(keys), INTERVAL))
    chances = model.chances([change.apply(model.law) for change in changes(0.1)], blur=0.1)
    cells = chances.cells

    seen = np.bincount(cells.of(keys).ravel())[None, : len(cells)]
    at_rate = [np.interp(0.7 * INTERVAL, chances.rates, column) for column in chances.reference.T]
    expected = cells.by_group(seen) * at_rate
    assert ((seen - expected) ** 2 / (expected + 1)).mean() < 1.5

    weighted = chances.reference[..., None] * chances.ratios
    assert cells.by_group(weighted) == pytest.approx(1)
    assert abs(cells.by_group(weighted * chances.rate_scores[..., None])).max() < 0.01


def likelihood(chances, level):
    """Of a run of pairs, by the definition of the tree."""
    steady = chances.prod(axis=0).mean()
    if level < 0:
        assert len(chances) == SHORTEST_RUN
        return steady
    parts, split = SPLITS[level]
    return (1 - split) * steady + split * np.prod(
        [likelihood(c, level - 1) for c in np.split(chances, parts)]
    )


@pytest.mark.parametrize("pair", [0, 37, BLOCK - 1])
def test_the_rates_posterior_is_that_of_the_tree(pair):
    chances = np.random.default_rng(pair).uniform(0.3, 1.7, (BLOCK, 3))
    joint = []
    for rate in range(3):
        known = chances.copy()
        known[pair] *= np.eye(3)[rate]
        joint.append(likelihood(known, len(SPLITS) - 1))
    assert rate_posterior(chances)[pair] == pytest.approx(np.array(joint) / sum(joint))


@given(st.lists(st.tuples(st.integers(1, 90), st.integers(0, 200)), max_size=4))
def test_the_recent_blocks_are_the_latest_that_fit(steps):
    recent, everything, random = RecentKeys([]), np.empty((0, BLOCK)), np.random.default_rng(0)
    for added, kept in steps:
        everything = np.vstack([everything, random.integers(0, 1 << 30, (added, BLOCK))])
        expected = min(len(recent.blocks) + added, kept)
        for keys in everything[-added:]:
            recent.append(keys)
        recent.keep(kept)
        held = recent.latest(1_000)
        assert np.array_equal(held, everything[len(everything) - len(held) :])
        assert min(expected, 80) <= len(held) <= min(expected, RecentKeys.MOST_BYTES / 4 / BLOCK)
