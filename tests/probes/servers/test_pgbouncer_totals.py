"""PgBouncer's counters made into totals, on simulated pools."""

import heapq

import numpy as np
import pytest

from mg1_agent.probes.servers.pgbouncer.totals import Stats, Transactions


def polled(servers, load, mean_us):
    """The totals after a run, each poll's fields, and the true count and seconds at each poll."""
    draw, free, starts = np.random.default_rng(1), [0] * servers, []
    sizes = draw.gamma(4, mean_us / 4, 3000).astype(int) + 1
    arrivals = draw.exponential(mean_us / (servers * load), 3000).cumsum().astype(int)
    for arrival, size in zip(arrivals, sizes, strict=True):
        starts.append(max(arrival, heapq.heappop(free)))
        heapq.heappush(free, starts[-1] + size)
    ends, kept, rows = starts + sizes, Transactions(Stats(), 0), []
    for time in np.linspace(0, ends.max(), 1000):
        came, began, ended = arrivals <= time, np.array(starts) <= time, ends <= time
        stats = Stats(
            *(int(each.sum()) for each in (came, (ends - arrivals)[ended], (starts - arrivals)[began]))
        )
        kept.advance(stats, int((came & ~began).sum()), int((began & ~ended).sum()), exact=True)
        rows.append((list(kept.fields.values()), [ended.sum(), sizes[ended].sum() / 1e6]))
    return kept, *zip(*rows, strict=True)


def test_without_waits_every_poll_is_exact():
    kept, read, truth = polled(50, 0.05, 2000)
    assert np.array(read) == pytest.approx(np.array(truth))
    assert kept.description.no_shape is None


def test_with_waits_the_mean_is_that_of_the_time_on_a_server_and_percentiles_are_withheld():
    kept, read, truth = polled(2, 0.9, 2000)
    assert read[-1] == pytest.approx(truth[-1])
    assert np.diff(read, axis=0).min() >= 0
    assert "pool_size" in kept.description.no_shape


def test_long_transactions_that_wait_are_left_to_the_counts():
    kept, *_ = polled(2, 0.9, 300_000)
    assert (kept.fields, kept.description.no_shape) == ({}, None)


def test_a_count_without_time_waits_for_some_and_a_torn_reading_is_not_used():
    kept = Transactions(Stats(5, 500, 0), 0)
    for stats, exact in (Stats(6, 500, 0), True), (Stats(7, 600, 0), False):
        kept.advance(stats, 0, 0, exact)
        assert kept.fields == {"completed": 5, "duration_sum": 0.0005}
    kept.advance(Stats(7, 600, 0), 0, 0, exact=True)
    assert kept.fields == {"completed": 7, "duration_sum": 0.0006}
