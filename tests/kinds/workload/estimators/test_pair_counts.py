import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.kinds.workload.estimators.pair_counts import (
    EDGES,
    EMPTY,
    RATE_CLASSES,
    SCREENED,
    Counts,
    fields_of,
    pair_keys,
)

keys = st.lists(st.integers(0, 40), max_size=60).map(lambda values: np.array(values, np.int64))


@given(st.floats(0, 3), st.floats(1e-6, 1e9), st.floats(1e-6, 10), st.integers(0, RATE_CLASSES - 1))
def test_a_key_keeps_what_it_was_made_of(start, outcome, resolution, rate_class):
    fields = fields_of(pair_keys(np.array([start]), np.array([outcome]), resolution, rate_class))

    assert fields.rate_class == rate_class
    assert (fields.row == EMPTY) == (start == 0)
    assert (fields.row == SCREENED) == (start > 1)
    assert fields.hidden == (outcome <= resolution)
    assert EDGES[fields.cell] < max(outcome, resolution) <= EDGES[fields.cell + 1]


@given(keys, keys)
def test_counts_add_and_subtract_like_a_recount(first, second):
    def listed(counts):
        return counts.keys.tolist(), counts.numbers.tolist()

    both = Counts.of(first) + Counts.of(second)

    assert listed(both) == listed(Counts.of(np.r_[first, second]))
    assert listed(both - Counts.of(first)) == listed(Counts.of(second))
