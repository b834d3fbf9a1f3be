"""The pace of a replay."""

import numpy as np
import pytest

from mg1_agent.sources.replay import LONGEST_PAUSE, schedule


def test_neither_a_wild_time_nor_a_restart_stalls_it():
    due = schedule(np.array([10, 11, 12, 1e9, 13, 14, 0, 1.0]))
    assert np.diff(due, prepend=0).tolist() == [0, 1, 1, LONGEST_PAUSE, 0, 1, 0, 1]


def test_one_sample_is_due_at_once():
    assert schedule(np.array([5.0])).tolist() == [0]


def test_polls_in_pairs_keep_their_pace():
    times = np.add.outer(np.arange(50.0), [0, 0.002]).ravel()
    assert schedule(times).tolist() == pytest.approx(times.tolist())
