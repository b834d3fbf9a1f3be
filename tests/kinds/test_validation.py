import math

import numpy as np
import pytest

from mg1_agent import Monitor, analyze
from tests.support import streams


def test_invalid_workloads_cost_only_themselves():
    monitor = Monitor(streams.settings())
    dropped = monitor.add([0, np.nan, 2, np.inf, 4, 5, 6, 7, 8], [1, 1, np.nan, 1, -1, np.inf, 1e300, 0, 2])
    monitor.flush()
    assert (dropped, monitor.samples_taken) == ({"bad_time": 2, "bad_value": 3, "negative": 1}, 3)


def test_counts_are_whole_and_not_negative_and_only_the_workers_may_be_unlimited():
    busy, workers = [1, -1, 1.5, np.nan, math.inf, 1, 1, 1], [1, 1, 1, 1, 1, 0.5, 0, math.inf]
    assert Monitor().add(range(8), busy=busy, workers=workers) == {"bad_count": 5}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rate", [1.0, 1e6])
def test_an_idle_queue_that_reads_a_little_below_zero_keeps_its_load(rate):
    times, work = streams.samples(5_000, load=0.3)
    below = np.where((work == 0) & (np.arange(len(work)) % 5 < 3), -0.001, work)
    assert analyze(times, below * rate, drain_rate=rate) == analyze(times, work * rate, drain_rate=rate)


def test_noise_around_zero_is_not_dropped():
    times, work = streams.samples(10_000, load=0.3)
    noisy = work + np.random.default_rng(1).normal(0, 0.004, len(work))
    assert analyze(times, noisy).load.value == pytest.approx(analyze(times, work).load.value, rel=0.02)


def test_summed_durations_need_not_be_whole_but_must_be_finite_and_not_negative():
    sums, squares = [0.25, -1, math.inf, np.nan, 1.5, 2.5], [0.1, 1, 1, 1, -0.5, 1.7]
    dropped = Monitor().add(
        range(6), completed=[1, 2, 3, 4, 5, 6.5], duration_sum=sums, duration_squares=squares
    )
    assert dropped == {"bad_duration": 4, "bad_count": 1}
