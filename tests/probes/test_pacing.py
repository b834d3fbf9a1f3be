"""`--interval auto`, on simulated pools."""

import heapq
from bisect import bisect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.probes.pacing import FIRST, STEPS, AutoInterval

COUNTED = ("waiting", "busy", "arrived", "completed")


def pool(mean, workers, names, jobs=1000):
    """The fields at a given time, and the time of the last arrival. The load is 0.8."""
    draw, free, starts, ends = np.random.default_rng(5), [0.0] * workers, [], []
    arrivals = np.cumsum(draw.exponential(mean / (0.8 * workers), jobs)).tolist()
    for arrival, size in zip(arrivals, draw.gamma(2, mean / 2, jobs).tolist(), strict=True):
        starts.append(max(arrival, heapq.heappop(free)))
        ends.append(starts[-1] + size)
        heapq.heappush(free, ends[-1])
    ends.sort()

    def fields(time):
        came, began, ended = (bisect(log, time) for log in (arrivals, starts, ends))
        known = dict(zip(COUNTED, (came - began, began - ended, came, ended), strict=True))
        return {name: (known | {"workers": workers, "present": came - ended})[name] for name in names}

    return fields, arrivals[-1]


def intervals(queues, seconds):
    """Each interval that it takes, in turn."""
    auto, time, taken = AutoInterval(), 0.0, [FIRST]
    while (time := time + auto.interval) < seconds:
        auto.observe({name: (time, fields(time)) for name, fields in queues.items()}, 0.001)
        taken += [auto.interval] * (auto.interval != taken[-1])
    return taken


@pytest.mark.parametrize(
    ("mean", "workers", "names", "settled"),
    [
        (0.002, 1, COUNTED, {0.02}),
        (0.1, 1, COUNTED, {0.02}),
        (0.3, 4, COUNTED, {0.05}),
        (6, 2, COUNTED, {1}),
        (6, 40, COUNTED, {0.1, 0.25}),
        (3, 4, ("busy", "arrived"), {0.5}),
        (600, 4, COUNTED, {5}),
        (0.2, 3, ("waiting", "workers"), {0.02}),
        (7, 3, ("waiting", "workers"), {0.5, 1}),
        (7, 1, ("present",), {0.25, 0.5, 1}),
    ],
)
def test_it_settles_on_what_the_jobs_need_without_going_back_and_forth(mean, workers, names, settled):
    fields, seconds = pool(mean, workers, names, jobs=max(1000, int(10 / mean)) if mean < 100 else 100)
    taken = intervals({"a": fields}, seconds)
    assert taken[-1] in settled
    assert len(taken) <= len(set(taken)) + 1


def test_the_shortest_jobs_decide_and_an_idle_queue_does_not():
    (slow, _), (quick, seconds) = pool(60, 4, COUNTED), pool(1.5, 2, COUNTED)
    idle = dict.fromkeys(COUNTED, 0)
    assert intervals({"slow": slow, "quick": quick, "idle": lambda _: idle}, seconds)[-1] == 0.25


def test_a_stall_changes_nothing_but_lasting_slowness_does_until_it_ends():
    auto, seen = AutoInterval(), []
    for durations in ([0.001] * 60 + [3] * 40, [0.15] * 100, [0.001] * 50, [0.001] * 50):
        for duration in durations:
            auto.observe({}, duration)
        seen.append(auto.interval)
    assert seen == [FIRST, 1, 1, FIRST]


@given(st.lists(st.tuples(st.floats(0, 100), st.integers(0, 10**9), st.integers(0, 10**9)), max_size=20))
def test_any_counts_give_one_of_the_steps(rows):
    auto, time = AutoInterval(), 0
    for elapsed, busy, completed in rows:
        time += elapsed
        auto.observe({"a": (time, {"busy": busy, "completed": completed}), "b": (time, {"busy": busy})}, 0)
        assert auto.interval in STEPS
