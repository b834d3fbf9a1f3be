"""The simulated pool, against what is known of M/M/c and M/G/∞ queues."""

import math

import numpy as np
import pytest

from mg1_agent.sources.pool import Pool, PoolSimulator


def test_jobs_wait_for_the_first_free_worker():
    fields = Pool(2).poll(np.arange(0.5, 5), np.array([0.0, 0.1, 0.2]), np.array([4.0, 1.0, 2.0])).fields

    assert fields["waiting"].tolist() == [1, 0, 0, 0, 0]
    assert fields["busy"].tolist() == [2, 2, 2, 1, 0]
    assert fields["completed"].tolist() == [0, 1, 1, 2, 3]


def test_the_line_is_as_long_as_erlang_says_across_runs():
    pool = PoolSimulator(workers=2, load=0.5, interval=2.0)

    waiting = np.concatenate([pool.run(1_000).samples.fields["waiting"] for _ in range(50)])

    assert waiting.mean() == pytest.approx(1 / 3, rel=0.07)


def test_with_no_limit_the_number_busy_is_poisson():
    fields = PoolSimulator("uniform", workers=math.inf, load=3, interval=2.0).run(10_000).samples.fields

    assert (fields["busy"].mean(), fields["busy"].var()) == pytest.approx((3, 3), rel=0.05)
    assert not fields["waiting"].any()
