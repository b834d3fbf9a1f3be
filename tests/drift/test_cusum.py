import math

import numpy as np
import pytest

from mg1_agent.drift.cusum import LEAST_THRESHOLD, Cusums, threshold_for


def firing_after_each(steps):
    """`steps` are [step, change]."""
    cusums, states = Cusums([str(i) for i in range(len(steps[0]))], 12.0), []
    for time, step in enumerate(steps):
        cusums.update(np.array(step), time)
        states.append(cusums.firing)
    return states


def test_one_step_cannot_fire_and_two_can():
    assert firing_after_each([[1e9], [-1e9], [1e9], [1e9]]) == [False, False, False, True]


def test_a_long_change_resolves_as_soon_as_a_short_one():
    short, long = (firing_after_each([[2.0]] * steps + [[-2.0]] * 9)[steps:] for steps in (10, 1_000))
    assert short == long == [True] * 3 + [False] * 6


def test_it_goes_on_while_another_change_still_gains():
    assert all(firing_after_each([[3.0, 1.0]] * 20 + [[-3.0, 1.0]] * 20)[4:])


def test_a_change_must_beat_every_rival():
    cusums = Cusums(["shape"], 12.0, rivals=3)
    for time in range(50):
        cusums.update(np.array([[12.0], [12.0], [-0.1]]), time)
    assert (cusums.firing, cusums.score) == (False, 0)


def test_a_restart_under_a_higher_threshold_does_not_resolve():
    cusums = Cusums(["longer"], 12.0)
    for time in range(7):
        cusums.update(np.array([2.0]), time)
    cusums = Cusums(["longer"], 30.0, cusums.state())
    cusums.update(np.array([-0.5]), 7)
    assert cusums.firing
    assert cusums.leader()[1].onset == 0


@pytest.mark.parametrize("spread", [1.0, 1.7, 2.5])
def test_false_alarms_come_about_as_seldom_as_was_asked(spread):
    """Normal log-likelihood ratios, with no change, in 400 CUSUMs at once."""
    steps, false_alarms, step = 4_000, 30_000.0, 10.0
    cusums = Cusums(range(400), threshold_for(false_alarms, step, changes=1))
    limit, cusums.threshold, passes = cusums.threshold, 1e9, 0
    armed = np.ones(400, bool)
    for log_ratios in np.random.default_rng(1).normal(-(spread**2) / 2, spread, (steps, 400)):
        cusums.update(log_ratios, 0.0)
        passes += np.count_nonzero(armed & (cusums.levels >= limit))
        armed = (armed & (cusums.levels < limit)) | (cusums.levels == 0)
    assert 0.6 < passes / (400 * steps * step / false_alarms) < 1.15


def test_the_threshold_follows_the_pace_of_the_evidence_and_has_a_floor():
    assert threshold_for(1e9, 1.0, 3) - threshold_for(1e9, 10.0, 3) == pytest.approx(math.log(10))
    assert threshold_for(1.0, 60.0, 3) == LEAST_THRESHOLD


def test_a_larger_change_that_clears_does_not_resolve_a_smaller_one_that_only_dips():
    steps = [[6.0, 1.0]] * 20 + [[-6.0, -0.7]] * 2 + [[-6.0, 1.0]] * 5
    assert all(firing_after_each(steps)[2:])
