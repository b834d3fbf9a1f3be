import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.drift.alarm import RIVALS, THRESHOLD, Alarm, AlarmState
from mg1_agent.drift.summary import Figure, since, what_moved
from mg1_agent.kinds.workload.drift.chances import Tabulator
from mg1_agent.kinds.workload.drift.changes import Law, changes
from mg1_agent.kinds.workload.drift.learning import extend
from mg1_agent.kinds.workload.drift.strides import STRIDE, Recent, compress, counts_of, expand
from mg1_agent.kinds.workload.drift.traffic import SHORTEST_RUN, SPLITS, rate_posterior
from mg1_agent.kinds.workload.estimators.likelihood import fit_counts
from tests.support.changing_queue import INTERVAL, queue


@given(st.floats(0.01, 1))
def test_every_change_is_a_distribution(min_change):
    sizes = np.r_[0, np.geomspace(1e-5, 1e5, 500)]
    law = Law(sizes, -np.expm1(-sizes))
    for change in changes(min_change):
        cdf = change.apply(law)
        assert (cdf[0], cdf[-1]) == pytest.approx((0, 1), abs=1e-9), change.name
        assert np.diff(cdf).min() > -1e-12, change.name


def test_the_chances_are_those_of_the_cells_and_the_ratios_ignore_the_rate():
    keys = expand(extend(None, *queue(40_000), interval=None, drain_rate=1.0).keys)
    tabulator = Tabulator(keys, fit_counts(counts_of(keys), INTERVAL))
    chances = tabulator.chances([change.apply(tabulator.law) for change in changes(0.1)], blur=0.1)
    cells = chances.cells

    seen = np.bincount(cells.of(keys).ravel())[None, : len(cells)]
    at_rate = [np.interp(0.7 * INTERVAL, chances.rates, column) for column in chances.reference.T]
    expected = cells.by_group(seen) * at_rate
    assert ((seen - expected) ** 2 / (expected + 1)).mean() < 1.5

    weighted = chances.reference[..., None] * chances.ratios
    assert cells.by_group(weighted) == pytest.approx(1)
    assert abs(cells.by_group(weighted * chances.rate_scores[..., None])).max() < 0.01


def likelihood(chances, level):
    """Of a run of pairs, by the definition of the tree."""
    steady = chances.prod(axis=0).mean()
    if level < 0:
        assert len(chances) == SHORTEST_RUN
        return steady
    parts, split = SPLITS[level]
    return (1 - split) * steady + split * np.prod(
        [likelihood(c, level - 1) for c in np.split(chances, parts)]
    )


@pytest.mark.parametrize("pair", [0, 37, STRIDE - 1])
def test_the_rates_posterior_is_that_of_the_tree(pair):
    chances = np.random.default_rng(pair).uniform(0.3, 1.7, (STRIDE, 3))
    joint = []
    for rate in range(3):
        known = chances.copy()
        known[pair] *= np.eye(3)[rate]
        joint.append(likelihood(known, len(SPLITS) - 1))
    assert rate_posterior(chances)[pair] == pytest.approx(np.array(joint) / sum(joint))


@given(st.lists(st.tuples(st.integers(1, 90), st.integers(0, 200), st.booleans()), max_size=4))
def test_the_recent_strides_are_the_latest_that_fit_whenever_they_are_compressed(steps):
    recent, expected, random = Recent([]), [], np.random.default_rng(0)
    for added, kept, looks in steps:
        for keys in random.integers(0, 1 << 30, (added, STRIDE), np.int32):
            recent.append(keys)
            expected.append(compress(keys))
        recent.keep(kept)
        while len(expected) > kept or sum(len(s) + Recent.OVERHEAD for s in expected) > Recent.MOST_BYTES:
            del expected[0]
        if looks:
            assert recent.strides() == expected
    assert recent.strides() == expected


def firing_after_each(steps):
    """`steps` are [stride, change], the same against every rival."""
    alarm, states = Alarm([str(i) for i in range(len(steps[0]))], AlarmState()), []
    for time, step in enumerate(steps):
        alarm.add(np.tile(step, (RIVALS, 1)), time)
        states.append(alarm.firing)
    return states


def test_one_stride_cannot_fire_the_alarm_and_two_can():
    assert firing_after_each([[1e9], [-1e9], [1e9], [1e9]]) == [False, False, False, True]


def test_a_long_change_resolves_as_soon_as_a_short_one():
    short, long = (firing_after_each([[2.0]] * strides + [[-2.0]] * 9)[strides:] for strides in (10, 1_000))
    assert short == long == [True] * 3 + [False] * 6


def test_the_alarm_goes_on_while_another_change_still_gains():
    assert all(firing_after_each([[3.0, 1.0]] * 20 + [[-3.0, 1.0]] * 20)[4:])


def test_a_change_must_beat_every_rival():
    alarm = Alarm(["shape"], AlarmState())
    for time in range(50):
        alarm.add(np.array([[THRESHOLD], [THRESHOLD], [-0.1]]), time)
    assert (alarm.firing, alarm.score) == (False, 0)


@pytest.mark.parametrize(
    ("median", "tail", "words"),
    [
        (0.0484, 0.242, "median up 21%, from 40 ms to 48.4 ms"),
        (0.0404, 0.4, "99th percentile up 100%, from 200 ms to 400 ms"),
        (0.03, 0.4, "median down 25%, from 40 ms to 30 ms; 99th percentile up 100%, from 200 ms to 400 ms"),
        (0.041, 0.21, None),
    ],
)
def test_only_figures_that_clearly_moved_are_named(median, tail, words):
    before = {"median": Figure(0.04, 0.01), "99th percentile": Figure(0.2, 0.03)}
    after = {"median": Figure(median, 0.02), "99th percentile": Figure(tail, 0.08)}
    assert what_moved(before, after, 0.1) == words


@pytest.mark.parametrize(
    ("onset", "now", "words"),
    [
        (1_800_108_150.0, 1_800_109_000.0, "since about 14:02 UTC on 2027-01-16"),
        (12_496.3, 13_000.0, "since about 12,496 s on the samples' clock"),
        (0.012496, 0.013, "since about 0.01250 s on the samples' clock"),
        (-5.0, -5.0, "since about -5.0 s on the samples' clock"),
    ],
)
def test_an_onset_is_a_date_only_on_a_clock_that_tells_one(onset, now, words):
    assert since(onset, now) == words
