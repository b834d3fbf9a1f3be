import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.arrays import pack, unpack
from mg1_agent.stream.packed_tape import PAGE_BYTES, Packed, PackedTape
from mg1_agent.stream.tape import Tape

VALUES = {
    "any bits": lambda random, n: random.uniform(-1, 1, n) * 10.0 ** random.integers(-30, 30, n),
    "decimals": lambda random, n: (1.8e9 + random.random(n).cumsum()).round(3),
    "zeros of both signs": lambda random, n: random.choice([0.0, -0.0, 1.0], n),
    "keys": lambda random, n: random.integers(-1, 1 << 23, n, np.int32),
    "codes": lambda random, n: random.integers(0, 1 << 16, n, np.uint16),
}
LENGTH = st.integers(0, 5) | st.integers(0, 6_000)


@settings(max_examples=60)
@given(st.sampled_from(list(VALUES)), st.lists(st.tuples(LENGTH, LENGTH, LENGTH), max_size=8), st.data())
def test_a_packed_tape_reads_like_an_array_bit_for_bit(kind, steps, data):
    random = np.random.default_rng(1)
    plain, oldest = VALUES[kind](random, 0), 0
    tape = PackedTape(Packed(plain))
    for rewritten, new, forgotten in steps:
        position = max(len(plain) - rewritten, oldest)
        plain = np.concatenate([plain[:position], VALUES[kind](random, 2 * new)])
        tape.write(position, plain[position:])
        oldest = min(oldest + forgotten, len(plain))
        tape.forget(oldest)
        tape.pack(len(plain))
        tape = PackedTape(unpack(pack(tape.state()), Packed))
        start = data.draw(st.integers(oldest, len(plain)))
        end = data.draw(st.integers(start, len(plain)))
        assert tape.read(start, end).tobytes() == plain[start:end].tobytes()
        assert (tape.start, tape.end) == (oldest, len(plain))


def test_steady_times_take_next_to_nothing():
    tape = PackedTape(Packed((1.8e9 + np.arange(PAGE_BYTES) / 10).round(3), PAGE_BYTES))
    tape.pack(tape.end)
    assert len(pack(tape.state())) < PAGE_BYTES / 4


def test_what_is_forgotten_cannot_be_read_by_mistake():
    tape = Tape(np.arange(10.0))
    tape.forget(4)
    with pytest.raises(IndexError):
        tape.read(3, 6)
