import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.stream.tape import PackedTape, Tape


class SmallPages(PackedTape):
    PAGE = 8


@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 400), st.integers(0, 300)), max_size=12), st.data()
)
def test_a_packed_tape_reads_like_a_list(steps, data):
    tape, plain, oldest, settled = SmallPages([], Tape(np.empty(0, np.uint16))), [], 0, 0
    for rewritten, new, forgotten in steps:
        position = max(len(plain) - rewritten, settled, oldest)
        plain[position:] = range(len(plain), len(plain) + new)
        tape.write(position, np.array(plain[position:], np.uint16))
        oldest, settled = min(oldest + forgotten, len(plain)), max(settled, len(plain) - 20)
        tape.forget(oldest)
        tape.pack(settled)
        start = data.draw(st.integers(oldest, len(plain)))
        end = data.draw(st.integers(start, len(plain)))
        assert tape.read(start, end).tolist() == plain[start:end]
        assert oldest - tape.PAGE < tape.start <= oldest


def test_what_is_forgotten_cannot_be_read_by_mistake():
    tape = Tape(np.arange(10.0))
    tape.forget(4)
    with pytest.raises(IndexError):
        tape.read(3, 6)
