import numpy as np
import pytest

from mg1_agent.kinds.workload.calibration.rate_classes import CLASSES_PER_OCTAVE, moving_average
from mg1_agent.kinds.workload.estimators.likelihood import fit_counts
from mg1_agent.kinds.workload.estimators.pair_counts import Counts, fields_of
from mg1_agent.kinds.workload.pairs import Carry, pair_up
from tests.support.readings import Queue, read


def spells(length, low):
    return lambda times: np.where(times // length % 2, low, 1.0)


def classes(pairs):
    return fields_of(pairs.keys[pairs.counted]).rate_class


def test_the_moving_average_is_the_recurrence():
    activity, expected = np.random.default_rng(1).random(50), [0.3]
    for value in activity:
        expected.append(expected[-1] + (value - expected[-1]) / 7)
    assert moving_average(activity, 7, 0.3) == pytest.approx(expected)


@pytest.mark.parametrize(("load", "interval"), [(0.05, 0.5), (0.3, 2), (0.8, 0.1), (0.8, 2), (1.3, 5)])
def test_steady_traffic_has_one_class(load, interval):
    queue = Queue(load=load, interval=interval)
    assert len(np.unique(classes(read(queue.times, queue.work).pairs))) == 1


def test_the_memory_follows_the_pace_of_the_traffic():
    quick, slow = (Queue(load=1.2, samples=20_000, traffic=spells(length, 0.2)) for length in (100, 2500))
    memories = [read(queue.times, queue.work).calibration.traffic.memory for queue in (quick, slow)]
    assert 10 <= memories[0] < memories[1] / 2


def test_a_steady_calibration_still_notices_more_traffic():
    calm, busy = Queue("constant", load=1.1, interval=0.1), Queue("constant", load=3.3, interval=0.1)
    reading = read(calm.times, calm.work)
    pairs, _ = pair_up(busy.times, busy.work, reading.calibration, Carry())
    rise = np.median(classes(pairs)) - np.median(classes(reading.pairs))
    assert rise == pytest.approx(CLASSES_PER_OCTAVE * np.log2(3), abs=1.5)


def test_a_class_owes_nothing_to_its_own_pair():
    queue = Queue(load=1.2, traffic=spells(100, 0.2))
    reading = read(queue.times, queue.work)
    work = queue.work + 3 * (np.arange(10_000) >= 5000)
    pairs, _ = pair_up(queue.times, work, reading.calibration, Carry())
    assert pairs.keys[5001] != reading.pairs.keys[5001]
    assert np.array_equal(classes(pairs)[:5000], classes(reading.pairs)[:5000])


def test_classes_keep_busy_spells_from_passing_for_long_jobs():
    queue = Queue("gamma", load=1.5, interval=1, samples=20_000, traffic=spells(1000, 0.1))
    reading = read(queue.times, queue.work)
    assert reading.warnings == []
    points = np.quantile(queue.sizes, [0.25, 0.5, 0.75, 0.9]).tolist()

    def error(counts):
        values = [point.value for point in fit_counts(counts, 1.0).cdf(points)]
        return np.abs(np.array(values) - [0.25, 0.5, 0.75, 0.9]).mean()

    keys = reading.pairs.keys[reading.pairs.counted]
    unclassed = keys - (fields_of(keys).rate_class << 17)
    assert error(reading.counts) < min(0.02, error(Counts.of(unclassed)) / 4)


def test_classes_follow_a_swing_where_jobs_crowd():
    queue = Queue("gamma", 1.33, 3, 20_000, traffic=lambda times: (1 + 0.9 * np.sin(times / 4800)) / 1.9)
    reading = read(queue.times, queue.work)
    points = np.quantile(queue.sizes, [0.25, 0.5, 0.75]).tolist()
    values = [point.value for point in fit_counts(reading.counts, 3.0).cdf(points)]
    assert values == pytest.approx([0.25, 0.5, 0.75], abs=0.025)
    assert reading.warnings == []


@pytest.mark.parametrize("length", [1.3, 3, 10])
def test_bursts_too_short_for_the_classes_get_a_warning(length):
    queue = Queue("gamma", load=1.6, traffic=spells(length, 0.0))
    assert read(queue.times, queue.work).warnings == ["bursts"]


def test_scheduled_arrivals_get_a_warning():
    queue = Queue()
    queue.arrivals = np.arange(len(queue.sizes)) * 1.27
    assert read(queue.times, queue.at(queue.times)).warnings == ["bursts"]


def test_jitter_is_neither_bursts_nor_left_out_of_the_class():
    queue = Queue(load=1.3, interval=3)
    times = queue.times + queue.random.uniform(-0.6, 0.6, 10_000)
    reading = read(times, queue.at(times))
    assert reading.warnings == []
    assert np.corrcoef(classes(reading.pairs), np.diff(times)[:-1])[0, 1] > 0.9
