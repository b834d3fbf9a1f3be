import numpy as np
import pytest

from tests.support.readings import Queue, read


@pytest.mark.parametrize("interval", [1e-6, 0.02, 1 / 3, 3600.0])
def test_the_interval_is_found_in_any_unit(interval):
    queue = Queue(samples=2000)
    reading = read(queue.times * 2 * interval, queue.work * 2 * interval)
    assert reading.calibration.interval == pytest.approx(interval, rel=1e-9)
    assert (reading.status, reading.warnings) == ("ok", [])


@pytest.mark.parametrize("lost", [0.1, 0.7])
def test_lost_samples_neither_move_the_interval_nor_make_a_pair(lost):
    queue = Queue()
    times = queue.times[queue.random.random(len(queue.times)) > lost]
    reading = read(times, queue.at(times))
    assert reading.calibration.interval == 0.5
    assert np.array_equal(reading.pairs.usable[1:], np.diff(times) == 0.5)
    assert reading.warnings == ["gaps"]


def test_an_outage_and_a_restarted_clock_cost_one_pair_each():
    queue = Queue(samples=3000)
    times = np.r_[queue.times[:1000], queue.times[1000:2000] + 1e5, queue.times[:1000]]
    reading = read(times, queue.work)
    assert np.flatnonzero(~reading.pairs.usable).tolist() == [0, 1000, 2000]
    assert (reading.status, reading.warnings) == ("ok", [])


def test_true_times_keep_quiet_pairs_exact_under_jitter():
    queue = Queue()
    queue.times += queue.random.uniform(-0.1, 0.1, len(queue.times))
    queue.work = queue.at(queue.times)
    reading = read(queue.times, queue.work)
    assert reading.calibration.interval == 0.5
    assert reading.calibration.resolution < 1e-6
    assert np.array_equal(reading.pairs.screened & (reading.pairs.increment == 0), queue.quiet)


def test_readings_on_the_beat_are_freed_from_the_jitter_of_their_receipt():
    queue = Queue()
    reading = read(queue.times + queue.random.exponential(0.02, len(queue.times)), queue.work)
    assert reading.calibration.on_beat
    assert reading.calibration.resolution < 1e-6
    assert not reading.pairs.increment[queue.quiet & reading.pairs.usable].any()


@pytest.mark.parametrize(("configured", "used"), [(0.5, 0.5), (0.501, 0.501), (0.45, 0.5)])
def test_a_configured_interval_stands_only_while_it_is_nearly_true(configured, used):
    queue = Queue(samples=2000)
    assert read(queue.times, queue.work, interval=configured).calibration.interval == used


def test_a_wrong_interval_is_refused_with_the_true_one():
    queue = Queue(samples=2000)
    reading = read(queue.times, queue.work, interval=5.0)
    assert reading.status == "irregular_sampling"
    assert "every 500 ms" in reading.advice


def test_samples_taken_at_arrivals_are_refused_but_those_at_random_times_serve():
    queue = Queue()
    assert read(queue.arrivals, queue.at(queue.arrivals)).status == "irregular_sampling"
    times = np.cumsum(queue.random.exponential(0.5, 9000))
    reading = read(times, queue.at(times))
    assert (reading.status, reading.warnings) == ("ok", ["gaps"])


@pytest.mark.parametrize("drain_rate", [1.0, None])
@pytest.mark.parametrize("interval", [0.1, 0.9, 1.2, 1.5, 2.5])
def test_whole_second_timestamps_get_advice_that_names_the_setting(interval, drain_rate):
    queue = Queue(interval=interval, samples=4000)
    reading = read(np.floor(1.79e9 + queue.times), queue.work, drain_rate=drain_rate)
    assert reading.status == "coarse_timestamps"
    assert "json_timestamp_units" in reading.advice


@pytest.mark.parametrize("interval", [1, 10.3, 15.05])
def test_whole_second_timestamps_do_for_slow_sampling(interval):
    queue = Queue(interval=1, samples=4000)
    reading = read(np.floor(1.79e9 + queue.times * interval), queue.work * interval)
    assert (reading.status, reading.warnings) == ("ok", [])
    assert reading.calibration.interval == pytest.approx(interval, rel=1e-3)
    assert not reading.pairs.increment[queue.quiet].any()
