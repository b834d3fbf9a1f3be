from pathlib import Path

import numpy as np
import pytest
from scipy.special import gammaincinv, ndtri

from mg1_agent.kinds.workload.calibration import calibrate
from tests.support.readings import Queue, read

RECORDING = Path(__file__).parents[4] / "examples" / "kernel_slowdown.csv.gz"

# How the readings are spoilt, and the coarsest resolution that is fair for it.
FLAWS = {
    "whole bytes": (lambda queue: (queue.work * 1e6).round() / 1e6, 2e-6),
    "three decimals": (lambda queue: queue.work.round(3), 0.002),
    "steps of 0.013": (lambda queue: (queue.work / 0.013).round() * 0.013, 0.025),
    "four digits": (lambda queue: np.array([float(f"{value:.4g}") for value in queue.work]), 0.02),
    "single precision": (lambda queue: queue.work.astype(np.float32), 1e-5),
    "noise": (lambda queue: queue.noisy(0.005), 0.04),
    "late readings": (lambda q: q.at(q.times + q.random.uniform(-0.01, 0.01, len(q.times))), 0.03),
}


@pytest.mark.parametrize("drain_rate", [1.0, None])
@pytest.mark.parametrize("interval", [0.5, 1 / 3, 0.7])
@pytest.mark.parametrize("flaw", FLAWS)
def test_the_resolution_covers_the_noise_and_little_more(flaw, interval, drain_rate):
    queue = Queue(interval=interval, samples=5000)
    spoil, coarsest = FLAWS[flaw]
    reading = read(queue.times, spoil(queue), drain_rate=drain_rate)
    assert (reading.status, reading.warnings) == ("ok", [])
    assert reading.calibration.resolution < coarsest
    leaked = reading.pairs.increment[queue.quiet] * interval
    assert np.count_nonzero((leaked > 0) & (leaked < 2 * coarsest)) <= 1  # a late reading may see a job


@pytest.mark.parametrize("samples", [20, 93, 5000])
def test_epoch_timestamps_make_no_jobs(samples):
    queue = Queue(load=1.3, samples=samples)
    reading = read(1797866744.123 + queue.times * 0.004, queue.work * 0.004)
    assert 2e-7 < reading.calibration.resolution < 1e-6
    assert queue.quiet.any()
    assert not reading.pairs.increment[queue.quiet].any()


def test_wild_readings_are_not_noise():
    queue = Queue()
    work = queue.noisy(0.005)
    work[::300], work[150::300] = 0, 2.0**32
    assert read(queue.times, work).calibration.resolution < 0.04


def test_stragglers_of_long_tailed_noise_are_no_jobs():
    for seed in range(20):
        queue = Queue(lambda p: 0.5 + p, samples=600, seed=seed)
        reading = read(queue.times, (queue.work + queue.random.laplace(0, 0.01, 600)).clip(0))
        assert not reading.pairs.increment[queue.quiet & reading.pairs.usable].any(), seed


@pytest.mark.parametrize("law", [lambda p: 2 * gammaincinv(0.5, p), lambda p: np.exp(2 * ndtri(p) - 2)])
@pytest.mark.parametrize("flaw", ["three decimals", "noise"])
def test_many_tiny_jobs_are_not_taken_for_stalls(law, flaw):
    queue = Queue(law, samples=20_000)
    spoil, coarsest = FLAWS[flaw]
    reading = read(queue.times, spoil(queue))
    assert (reading.status, reading.warnings) == ("ok", [])
    assert reading.calibration.resolution < coarsest


@pytest.mark.parametrize("drain_rate", [1e6, None])
@pytest.mark.parametrize("part", [slice(None), slice(4000), slice(-8000, None)])
def test_the_stalls_of_a_kernel_queue_lie_within_the_resolution(part, drain_rate):
    times, work = np.loadtxt(RECORDING, delimiter=",", skiprows=1)[part].T
    reading = read(times, work, drain_rate=drain_rate)
    assert (reading.status, reading.warnings) == ("ok", [])
    assert reading.calibration.quantum == 500
    assert reading.calibration.drain_rate == pytest.approx(1e6, rel=0.003)
    assert 0.004 < reading.calibration.resolution < 0.009


def test_stalls_are_remembered_through_a_spell_without_them():
    times, work = np.loadtxt(RECORDING, delimiter=",", skiprows=1).T
    known = calibrate(times, work, interval=None, drain_rate=1e6)
    calm = times[-256:], work[-256:]
    assert calibrate(*calm, interval=None, drain_rate=1e6).resolution < 0.002
    assert calibrate(*calm, interval=None, drain_rate=1e6, previous=known).resolution == known.resolution


def test_stalls_that_might_be_jobs_get_a_warning():
    queue = Queue("gamma", load=0.7, samples=20_000)
    lost = (queue.random.random(20_000) < 0.15) * queue.random.exponential(0.03, 20_000)
    reading = read(queue.times, (queue.served_at(1 - lost) / 0.007).round() * 0.007)
    assert reading.warnings == ["stalls"]
    assert 0.04 < reading.calibration.resolution < 0.25
