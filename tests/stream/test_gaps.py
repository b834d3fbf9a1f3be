import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.stream.gaps import Gaps

STEADY = np.arange(1_000.0)


def missing(times, cuts=()):
    gaps = Gaps()
    for batch in np.split(times, cuts):
        gaps.count(batch, 1.0)
    return gaps.missing


@given(st.integers(0, 100), st.sampled_from([0.01, 0.2]), st.lists(st.integers(0, 700), max_size=5))
def test_every_lost_sample_is_counted_despite_jitter_and_batches(seed, share, cuts):
    random = np.random.default_rng(seed)
    kept = (random.random(1_000) > share) | (STEADY < 20) | (STEADY > 980)
    kept[500:600] = False
    assert missing((STEADY + random.uniform(-0.1, 0.1, 1_000))[kept], sorted(cuts)) == np.sum(~kept)


@pytest.mark.parametrize(
    "times",
    [
        np.where(STEADY % 50 == 25, STEADY + 0.7, STEADY),
        np.r_[STEADY, 1_000 + 10 * STEADY],
        np.r_[STEADY, STEADY],
        np.r_[STEADY, 1.8e9 + STEADY],
    ],
    ids=["a late reading", "a slower sender", "a clock set back", "a clock set to the date"],
)
def test_what_lost_no_sample_is_not_counted(times):
    assert missing(times) == 0


def test_a_batch_that_comes_late_is_missed_only_once():
    assert missing(np.r_[STEADY[:100], STEADY[200:300], STEADY[100:200], STEADY[300:]]) == 100


@pytest.mark.parametrize(
    "steps",
    [
        np.random.default_rng(1).exponential(1, 2_000),
        np.random.default_rng(1).uniform(0.2, 1.8, 2_000),
        np.tile([0.01, 1.99], 1_000),
    ],
    ids=["random", "jittered", "in pairs"],
)
def test_polls_without_a_beat_miss_nothing_but_an_outage(steps):
    times = np.cumsum(steps)
    assert missing(times) == 0
    assert missing(np.r_[times[:900], times[1_100:]]) == pytest.approx(times[1_100] - times[899], abs=3)
