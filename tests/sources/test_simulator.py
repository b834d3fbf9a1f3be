"""The simulator, against what is known of an M/G/1 queue."""

import numpy as np
import pytest

from mg1_agent.errors import InputError
from mg1_agent.sources.laws import LAWS
from mg1_agent.sources.simulator import Simulator


@pytest.mark.parametrize("name", LAWS)
def test_every_law_rises_and_has_mean_one(name):
    sizes = LAWS[name]((np.arange(200_000) + 0.5) / 200_000)
    assert (np.diff(sizes, prepend=0) >= 0).all()
    assert sizes.mean() == pytest.approx(1, abs=0.001)


def test_the_mean_workload_is_that_of_pollaczek_and_khinchine():
    workloads = Simulator("uniform", load=0.6, mean=2.0, interval=3.0).run(200_000).workloads
    second_moment = 4 / 3 * 2.0**2
    assert workloads.mean() == pytest.approx(0.3 * second_moment / (2 * (1 - 0.6)), rel=0.03)
    assert np.mean(workloads == 0) == pytest.approx(1 - 0.6, abs=0.01)


def test_runs_join_up_as_one_queue_while_it_changes():
    queue, runs = Simulator(load=0.9, start=100.0), []
    for samples in (1, 50, 0, 7, 200):
        runs.append(queue.run(samples))
        queue.mean *= 1.1
    times, workloads, arrivals, sizes = map(np.concatenate, zip(*runs, strict=True))
    np.testing.assert_allclose(times, 100 + 0.5 * np.arange(258))
    for time, workload in zip(times, workloads, strict=True):
        free_at = 0.0
        for arrival, size in zip(arrivals[arrivals <= time], sizes, strict=False):
            free_at = max(free_at, arrival) + size
        assert workload == pytest.approx(max(0, free_at - time), abs=1e-9)


def test_the_truth_is_that_of_the_jobs():
    queue = Simulator("bimodal", mean=0.04, interval=0.1)
    sizes, points = queue.run(20_000).sizes, [0.01, 0.02, 0.05, 0.12]
    assert queue.cdf(points) == pytest.approx([np.mean(sizes <= w) for w in points], abs=0.01)
    assert queue.quantile(0.9) == pytest.approx(np.quantile(sizes, 0.9), rel=0.02)


def test_an_unknown_law_is_named():
    with pytest.raises(InputError, match=r"'normal'.*exponential"):
        Simulator("normal")
