from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.arrays import pack, unpack
from mg1_agent.samples import JOB_FIELDS, Samples
from mg1_agent.stream.ordering import DROP_REASONS, HORIZON, Ordering, OrderingState
from mg1_agent.stream.repeats import RECENT, fingerprints_of


def ordered(times, work=None, cuts=(), flush_each=False):
    """The times and workloads that come out, and the drops. By default a workload tells its time."""
    times = np.array(times, float)
    work = np.abs(times) % 1000 if work is None else np.array(work, float)
    ordering, dropped, out = Ordering(["value"]), Counter(), []
    for part, values in zip(np.split(times, cuts), np.split(work, cuts), strict=True):
        ordering.accept(Samples(part, {"value": values}), dropped)
        if flush_each:
            ordering.flush(dropped, final=False)
        out += ordering.collect()
        ordering = Ordering(["value"], unpack(pack(ordering.state()), OrderingState))
    ordering.flush(dropped, final=True)
    out += ordering.collect()
    assert ordering.released + dropped.total() == len(times)
    assert set(dropped) <= set(DROP_REASONS)
    times, work = np.hstack([(part.times, part.fields["value"]) for part in out]).tolist()
    return times, work, dict(dropped)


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


OLD = 3 * RECENT


@pytest.mark.parametrize("flush_each", [False, True])
@pytest.mark.parametrize(
    ("start", "end"), [(0, 3_000), (900, 910), (OLD - RECENT - 1_500, OLD - RECENT + 500)]
)
def test_repeats_from_far_back_are_dropped(start, end, flush_each):
    sent = beat(0, OLD) + beat(start, end) + beat(OLD, OLD + 100)
    times, _, dropped = ordered(sent, cuts=range(OLD, len(sent), 250), flush_each=flush_each)
    assert times == beat(0, OLD + 100)
    assert dropped == {"duplicate": end - start} or end - start < 100


@pytest.mark.parametrize("restart", [0, 5_000.25])
@pytest.mark.parametrize("length", [10, 1_000])
def test_a_clock_set_far_back_loses_nothing_though_half_the_samples_match_by_chance(restart, length):
    sent = beat(0, OLD) + [restart + step for step in range(length)]
    random = np.random.default_rng(1)
    work = random.random(len(sent)) * (random.random(len(sent)) < 0.3)
    assert ordered(sent, work, cuts=[OLD + 5])[::2] == (sent, {})


def test_the_memory_of_samples_is_bounded_whatever_their_fields():
    names, sizes = list("abcdefg"), []
    ordering = Ordering(names)
    for times in np.arange(1_200_000.0).reshape(12, -1):
        ordering.accept(Samples(times, dict.fromkeys(names, times)), Counter())
        ordering.collect()
        sizes.append(len(pack(ordering.state())))
    assert max(sizes) < 3.2 * RECENT


def test_a_change_of_fields_splits_the_samples_and_keeps_their_order():
    ordering, ones = Ordering(["a", "b"]), np.ones(2)
    ordering.accept(Samples(np.array([0.0, 3.0]), {"a": ones}), Counter())
    ordering.accept(Samples(np.array([1.0, 2.0]), {"a": ones, "b": ones}), Counter())
    ordering.flush(Counter(), final=True)
    parts = [(part.times.tolist(), "".join(part.fields)) for part in ordering.collect()]
    assert parts == [([0], "a"), ([1, 2], "ab"), ([3], "a")]


STEPS = st.sampled_from([1] * 12 + [0, 2, 5, -1, -3, -2.5, -40, -500, 1e6, -1e6])
LEAPS = st.sampled_from([0] * 12 + [3, -3, 1e9, -1e9])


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


def test_fingerprints_are_those_that_format_2_stored():
    time = np.array([1.8e9])
    assert (
        fingerprints_of(Samples(time, {"busy": np.array([3.0]), "completed": np.array([70.0])})) == 301846264
    )
    assert fingerprints_of(Samples(time, {"workload": np.array([0.5])})) == 3541238890


def test_stored_columns_are_found_by_name_when_the_fields_have_changed():
    before, dropped, times = Ordering(["a", "b"]), Counter(), np.arange(10.0, 60.0)
    before.accept(Samples(times, {"a": times, "b": -times}), dropped)
    before.accept(Samples(np.arange(3.0), {"a": np.ones(3), "b": np.zeros(3)}), dropped)
    before.collect()
    after = Ordering(["new", "b", "a"], unpack(pack(before.state()), OrderingState))
    after.accept(Samples(times[:9], {"a": times[:9], "b": -times[:9]}), dropped)
    after.accept(Samples(np.array([3.0]), {"a": np.ones(1), "b": np.zeros(1)}), dropped)
    after.flush(dropped, final=True)
    (out,) = after.collect()
    assert dropped == {"duplicate": 9}
    assert {name: values[-5:].tolist() for name, values in out.fields.items()} == {
        "a": [59, 1, 1, 1, 1],
        "b": [-59, 0, 0, 0, 0],
    }


def ordered_totals(times, completed):
    ordering, dropped = Ordering(JOB_FIELDS), Counter()
    ordering.accept(Samples(times, {"completed": completed, "duration_sum": completed / 7}), dropped)
    ordering.flush(dropped, final=True)
    (out,) = ordering.collect()
    return out.fields["completed"].tolist(), dict(dropped)


@pytest.mark.parametrize("polls", [200, 201])
def test_polls_in_close_pairs_are_put_in_order_and_none_is_wild(polls):
    number = np.arange(polls)
    sent = np.argsort(number + np.random.default_rng(1).uniform(0, 4, polls) * (number > 10))
    times = number // 2 + number % 2 * 0.002
    assert ordered_totals(times[sent], sent.astype(float)) == (number.tolist(), {})


def test_a_clock_set_back_is_not_shuffled_into_the_gaps_between_pairs():
    number = np.arange(200.0)
    times = number // 2 + number % 2 * 0.002 - 3.5 * (number >= 100)
    assert ordered_totals(times, number) == (number.tolist(), {})
