import numpy as np
import pytest

from mg1_agent.kinds.workload.calibration import calibrate
from tests.support.readings import Queue, read

FLAWS = {
    "none": lambda queue: queue.work,
    "rounding": lambda queue: (queue.work / 0.013).round() * 0.013,
    "noise": lambda queue: queue.noisy(0.02),
    "wild readings": lambda queue: np.where(queue.random.random(len(queue.work)) < 0.02, 2.0**32, queue.work),
}


@pytest.mark.parametrize("rate", [1e-3, 1.37e6])
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize(("law", "load"), [("exponential", 0.3), ("pareto", 1.3), ("constant", 0.8)])
def test_the_drain_rate_is_estimated(law, load, flaw, rate):
    queue = Queue(law, load, interval=0.7)
    reading = read(queue.times, FLAWS[flaw](queue) * rate, drain_rate=None)
    assert reading.status == "ok"
    assert reading.calibration.drain_rate == pytest.approx(rate, rel=0.01 if flaw == "noise" else 1e-3)


@pytest.mark.parametrize("spoil", [lambda q: q.noisy(0.02), lambda q: (q.work / 0.05).round() * 0.05])
def test_it_is_estimated_where_one_interval_drains_less_than_the_noise(spoil):
    queue = Queue("gamma", interval=0.02, samples=20_000)
    reading = read(queue.times, spoil(queue), drain_rate=None)
    assert (reading.status, reading.warnings) == ("ok", [])
    assert reading.calibration.drain_rate == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("shown", [0.7, 0.95, 1.3, 1.25e6])
def test_a_contradicted_rate_is_refused_with_the_rate_shown(shown, flaw):
    queue = Queue("gamma")
    reading = read(queue.times, FLAWS[flaw](queue) * shown)
    assert reading.status == "drain_rate_mismatch"
    assert float(reading.advice.split("set it to ")[1].split(",")[0]) == pytest.approx(shown, rel=0.01)
    assert not reading.pairs.usable.any()


def test_a_rate_that_is_a_hair_off_makes_no_tiny_jobs():
    queue = Queue()
    reading = read(queue.times, queue.work * 0.997)
    assert (reading.status, reading.calibration.drain_rate) == ("ok", 0.997)
    assert not reading.pairs.increment[queue.quiet].any()


@pytest.mark.parametrize("speed", [0.8, 1.25])
@pytest.mark.parametrize("change", [5000, 9000])
def test_a_change_of_rate_is_followed_or_reported(change, speed):
    queue = Queue(load=0.7)
    work = queue.served_at(np.where(np.arange(10_000) < change, 1, speed))
    followed = calibrate(queue.times, work, interval=None, drain_rate=None)
    assert followed.drain_rate == pytest.approx(speed)
    assert followed.resolution < 1e-6
    assert read(queue.times, work).status == "drain_rate_mismatch"


@pytest.mark.parametrize("drain_rate", [1.0, None])
def test_a_rate_that_wanders_a_little_is_noise(drain_rate):
    queue = Queue()
    work = queue.served_at(1 + 0.02 * np.sin(queue.times / 500))
    reading = read(queue.times, work, drain_rate=drain_rate)
    assert (reading.status, reading.warnings) == ("ok", [])
    assert 0.01 < reading.calibration.resolution < 0.03


@pytest.mark.parametrize("law", ["exponential", "pareto", "constant"])
def test_no_rate_is_made_up_where_every_interval_has_arrivals(law):
    queue = Queue(law, load=0.95, interval=20, samples=3000)
    assert read(queue.times, queue.work, drain_rate=None).status == "drain_rate_unknown"
    assert read(queue.times, queue.work).status == "ok"


def test_an_idle_spell_keeps_what_was_known():
    queue = Queue()
    known = calibrate(queue.times, queue.noisy(0.005) * 1e6, interval=None, drain_rate=None)
    idle = calibrate(queue.times, 0 * queue.work, interval=None, drain_rate=None, previous=known)
    assert (idle.refusal, idle.drain_rate, idle.resolution) == (None, known.drain_rate, known.resolution)
    assert read(queue.times, 0 * queue.work, drain_rate=None).status == "drain_rate_unknown"
