import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.drift import batches
from mg1_agent.drift.batches import MOST_BATCHES, SAMPLES, Totals
from mg1_agent.drift.description import Description
from mg1_agent.drift.traffic import Traffic, UsualTraffic, with_traffic
from tests.support.changing_queue import between, wandering


def table_of(means, jobs=50.0, seed=1):
    """A batch of 10 s and 100 samples for each mean, of exponential jobs."""
    random = np.random.default_rng(seed)
    jobs = random.poisson(np.broadcast_to(jobs, len(means))) * 1.0
    totals = Totals(np.full(len(means), 10.0), jobs, jobs, random.gamma(jobs, means))
    return batches.extended(np.empty((0, 6)), totals, 100 * len(means), 10.0 * len(means))


@settings(max_examples=10)
@given(st.integers(1, 600))
def test_the_table_is_bounded_and_loses_no_sample(number):
    table = table_of(np.ones(number))
    assert len(table) == min(number, MOST_BATCHES)
    assert table[:, SAMPLES].sum() == pytest.approx(100 * number)
    assert batches.since(table, 10.0 * number - 30)[:, SAMPLES].sum() == pytest.approx(100 * min(number, 3))


@pytest.mark.parametrize(("factor", "direction"), [(1.5, "slower"), (0.6, "faster")])
def test_a_step_is_found_and_placed(factor, direction):
    change = batches.clear_change(table := table_of(between(100, 60, 100, factor)), 0.15)
    assert (change.direction, change.onset) == (direction, pytest.approx(600, abs=20))
    assert change.after / change.before == pytest.approx(factor, rel=0.08)
    assert batches.lasts(table, change)
    assert not batches.lasts(table_of(between(120, 60, 100, factor)), change)


def test_chance_one_huge_job_and_wander_are_no_clear_change():
    for seed in range(40):
        for means in np.ones(60), between(60, 55, 56, 100.0), wandering(60, 3, 0.15, seed):
            assert batches.clear_change(table_of(means, seed=seed), 0.15) is None


def test_crowding_is_found_only_where_busier_batches_have_slower_jobs():
    jobs = np.random.default_rng(2).uniform(20, 80, 100)
    assert UsualTraffic.of(table_of(np.ones(100), jobs)).most_crowding == 0
    assert UsualTraffic.of(table_of(1 / (1 - jobs / 150), jobs)).most_crowding == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize(
    ("traffic", "ratio", "crowding", "clause"),
    [
        (Traffic(1.04, 0.01), 1.5, 0.36, "at the usual traffic"),
        (Traffic(1.3, 0.2), 1.5, 0.36, "at about the usual traffic"),
        (Traffic(1.98, 0.01), 2.2, 0.0, "arrivals are up 98%"),
        (Traffic(1.98, 0.01), 2.2, 0.36, "arrivals are up 98%, which can explain it"),
        (Traffic(1.3, 0.01), 2.2, 0.36, "arrivals are up 30%, which explains only part of it"),
        (Traffic(0.5, 0.01), 0.8, 0.36, "arrivals are down 50%, which can explain it"),
        (Traffic(0.0, 0.01), 2.2, 0.36, "arrivals are down 100%"),
        (None, 2.2, 0.36, "the traffic is not known"),
    ],
)
def test_the_clause_on_traffic(traffic, ratio, crowding, clause):
    change = with_traffic(
        Description("mean", "slower", 0.0, ratio, 1.0, True, True), traffic, crowding, "arrivals"
    )
    assert change.summary.partition(":")[0] == f"mean; {clause}"
    assert change.traffic_ratio == (traffic and traffic.ratio)
