from collections import Counter

import pytest

from mg1_agent.errors import InputError
from mg1_agent.shards import Shard, shard_of

NAMES = [f"queue-{number}" for number in range(6000)]


def test_the_hash_never_changes():
    """Senders rely on it. The docs give these values for checking a port to another language."""
    assert [shard_of("jobs", count) for count in (1, 2, 3, 10, 1000)] == [0, 1, 1, 1, 923]


@pytest.mark.parametrize("count", [2, 3, 10])
def test_shares_are_even(count):
    sizes = Counter(shard_of(name, count) for name in NAMES)
    assert set(sizes) == set(range(count))
    assert max(sizes.values()) < 1.15 * len(NAMES) / count


@pytest.mark.parametrize("count", [1, 3, 9])
def test_a_new_shard_takes_its_share_and_nothing_else_moves(count):
    moved = [name for name in NAMES if shard_of(name, count) != shard_of(name, count + 1)]
    assert {shard_of(name, count + 1) for name in moved} == {count}
    assert len(moved) == pytest.approx(len(NAMES) / (count + 1), rel=0.15)


@pytest.mark.parametrize("text", ["3/3", "1", "-1/3", "a/b", "0/0", "$(POD_INDEX)/3"])
def test_a_bad_shard_is_refused(text):
    with pytest.raises(InputError, match="I from 0 to N-1"):
        Shard.parse(text)
