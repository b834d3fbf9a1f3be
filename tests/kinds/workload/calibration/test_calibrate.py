import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.arrays import pack, unpack
from mg1_agent.kinds.workload.calibration import Calibration, calibrate
from mg1_agent.kinds.workload.pairs import MARKS
from tests.support.readings import Queue, read

LARGEST = np.finfo(float).max
values = st.floats(0, LARGEST) | st.floats(0, 10) | st.sampled_from([0.0, 1.0, 2.0, 5e-324, 2.0**32])
steps = st.floats(-1e9, 1e9) | st.sampled_from([0.0, 0.5, 1.0, 1e-9])
rates = st.sampled_from([None, 1e-9, 1.0, 1e12])


def assert_sound(reading):
    calibration = reading.calibration
    for figure in (calibration.interval, calibration.drain_rate, calibration.resolution):
        assert 0 < figure < math.inf
    assert unpack(pack(calibration), Calibration) == calibration
    assert np.isfinite(reading.pairs.increment[reading.pairs.usable]).all()
    assert (reading.pairs.keys[reading.pairs.counted] >= 0).all()
    assert reading.pairs.marks.max() < MARKS


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(st.lists(st.tuples(steps | st.just(0.5), values), min_size=2, max_size=60), st.integers(1, 12), rates)
def test_any_samples_give_a_sound_calibration(samples, repeats, drain_rate):
    elapsed, work = np.tile(np.array(samples).T, repeats)
    assert_sound(read(np.cumsum(elapsed), work, drain_rate=drain_rate))


@pytest.mark.filterwarnings("error")
@settings(max_examples=100)
@given(st.dictionaries(st.integers(0, 1499), values, max_size=10), st.sampled_from([None, 1.0]))
def test_a_few_wrong_readings_spoil_nothing(wrong, drain_rate):
    queue = Queue(samples=1500)
    queue.work[list(wrong)] = list(wrong.values())
    reading = read(queue.times, queue.work, drain_rate=drain_rate)
    assert_sound(reading)
    assert reading.status == "ok"
    assert reading.calibration.drain_rate == pytest.approx(1)
    assert reading.calibration.resolution < 1e-4


def calibration_of(seed, noise=0.0, rate=1.0, **queue):
    queue = Queue(seed=seed, samples=20_000, **queue)
    return calibrate(queue.times, queue.noisy(noise) * rate, interval=None, drain_rate=None)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_calibration_serves_for_more_of_the_same(noise):
    assert all(calibration_of(1, noise).serves_for(calibration_of(seed, noise)) for seed in (2, 3, 4))


@pytest.mark.parametrize("change", [{"noise": 0.005}, {"rate": 1.001}, {"interval": 0.6}, {"load": 0.4}])
def test_it_does_not_serve_once_the_data_move(change):
    assert not calibration_of(1).serves_for(calibration_of(2, **change))
