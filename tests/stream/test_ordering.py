from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.stream.ordering import DROP_REASONS, HORIZON, Ordering, OrderingState
from mg1_agent.stream.tape import Tape


def ordered(times, work=None, cuts=(), flush_each=False):
    """The times and workloads that come out, and the drops. By default a workload tells its time."""
    times = np.array(times, float)
    work = np.abs(np.nan_to_num(times)) % 1000 if work is None else np.array(work, float)
    tapes, dropped = (Tape(np.empty(0)), Tape(np.empty(0))), Counter()
    ordering = Ordering(*tapes, OrderingState())
    for batch in zip(np.split(times, cuts), np.split(work, cuts), strict=True):
        ordering.add(*batch, dropped)
        if flush_each:
            ordering.flush(dropped, final=False)
    ordering.flush(dropped, final=True)
    assert ordering.state.released + dropped.total() == len(times)
    assert set(dropped) <= set(DROP_REASONS)
    return *(tape.read(0, ordering.state.released).tolist() for tape in tapes), dict(dropped)


def beat(start, end):
    return list(range(start, end))


def test_a_redelivered_batch_is_dropped_however_long():
    times, _, dropped = ordered(beat(0, 3000) + beat(1000, 3000) + beat(3000, 3100))
    assert (times, dropped) == (beat(0, 3100), {"duplicate": 2000})


@pytest.mark.parametrize("seed", range(5))
def test_late_and_repeated_samples_are_put_in_order(seed):
    random = np.random.default_rng(seed)
    sent = np.r_[np.arange(500), random.choice(500, 50)]
    times, work, dropped = ordered(sent[np.argsort(sent + random.uniform(0, 8, len(sent)))])
    assert (times, work, dropped) == (beat(0, 500), beat(0, 500), {"duplicate": 50})


def test_a_sample_later_than_the_horizon_is_dropped():
    after = 52 + HORIZON
    times, _, dropped = ordered([*beat(0, 50), *beat(51, after), 50, *beat(after, 200)])
    assert (times, dropped) == (beat(0, 50) + beat(51, 200), {"late": 1})


def test_a_whole_batch_later_than_the_horizon_is_kept_as_a_run():
    sent = beat(0, 100) + beat(200, 300) + beat(100, 200) + beat(300, 400)
    assert ordered(sent)[::2] == (sent, {})


@pytest.mark.parametrize("flush_each", [False, True])
@pytest.mark.parametrize(("wild", "reason"), [(1e12, "wild_time"), (-1e9, "late"), (0.5, "late")])
@pytest.mark.parametrize("position", [100, 200])
def test_one_wild_time_costs_only_itself(wild, reason, position, flush_each):
    sent = [*beat(0, position), wild, *beat(position, 200)]
    times, _, dropped = ordered(sent, cuts=range(1, 200), flush_each=flush_each)
    assert (times, dropped) == (beat(0, 200), {reason: 1})


@pytest.mark.parametrize("flush_each", [False, True])
def test_a_wild_first_time_blocks_nothing(flush_each):
    times, _, _ = ordered([1e12, *beat(0, 200)], cuts=range(1, 200), flush_each=flush_each)
    assert times[-200:] == beat(0, 200)


@pytest.mark.parametrize("flush_each", [False, True])
@pytest.mark.parametrize("restart", [0.0, 150.25, 190.5, 1e9])
def test_a_clock_that_is_set_starts_a_run_and_loses_nothing(restart, flush_each):
    sent = beat(0, 200) + [restart + step for step in range(100)]
    times, _, dropped = ordered(sent, np.arange(300), cuts=range(1, 300), flush_each=flush_each)
    assert (times, dropped) == (sent, {})


def test_a_restart_is_seen_though_every_sample_comes_twice():
    sent = beat(100, 200) + beat(0, 50)
    assert ordered(np.repeat(sent, 2))[::2] == (sent, {"duplicate": 150})


def test_readings_that_share_a_coarse_time_are_all_passed_on():
    assert ordered([1, 1, 1, 2, 2], [5, 4, 4, 3, 2]) == ([1, 1, 2, 2], [5, 4, 3, 2], {"duplicate": 1})


def test_invalid_samples_cost_only_themselves():
    times = [0, np.nan, 2, np.inf, 4, 5, 6, 7, 8]
    work = [1, 1, np.nan, 1, -1, np.inf, 1e300, 0, 2]
    assert ordered(times, work) == ([0, 7, 8], [1, 0, 2], {"bad_time": 2, "bad_value": 3, "negative": 1})


STEPS = st.sampled_from([1] * 12 + [0, 2, 5, -1, -3, -2.5, -40, -500, 1e6, -1e6])
LEAPS = st.sampled_from([0] * 12 + [3, -3, 1e9, -1e9, np.nan])


@given(
    st.lists(st.tuples(STEPS, LEAPS, st.integers(0, 2), st.integers(1, 20)), min_size=1, max_size=30),
    st.data(),
)
def test_batching_changes_nothing_and_every_sample_is_accounted_for(events, data):
    times, work, now = [], [], 0.0
    for step, leap, workload, steady in events:
        times += [now + step + leap, *(now + step + np.arange(1, steady))]
        work += [workload] * steady
        now += step + steady - 1
    cuts = sorted(data.draw(st.lists(st.integers(0, len(times)), max_size=8)))
    assert ordered(times, work) == ordered(times, work, cuts) == ordered(times, work, range(len(times)))
