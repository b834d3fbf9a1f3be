"""What each recent sample contributes to a window."""

from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Ints
from mg1_agent.kinds.workload import increments
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.kinds.workload.increments import Codes
from mg1_agent.kinds.workload.pairs import MARKS, PairClass, Pairs
from mg1_agent.stream.packed_tape import Packed, PackedTape


class Entries(NamedTuple):
    """One entry for each sample from position `start` on, about the pair that ends there."""

    start: int
    keys: NDArray[np.int32]
    marks: NDArray[np.uint8]
    codes: Codes

    @classmethod
    def of(cls, start: int, pairs: Pairs) -> Self:
        keys = np.where(pairs.counted, pairs.keys, -1).astype(np.int32)
        return cls(start, keys, pairs.marks, increments.encode(pairs.screened, pairs.increment))

    @classmethod
    def left_out(cls, start: int, end: int) -> Self:
        keys, marks = np.full(end - start, -1, np.int32), np.full(end - start, PairClass.REFUSED, np.uint8)
        return cls(start, keys, marks, np.zeros(end - start, np.uint16))


class PairLogState(msgspec.Struct, frozen=True):
    keys: Packed
    marks: Packed
    codes: Packed

    @classmethod
    def empty(cls) -> Self:
        _, keys, marks, codes = Entries.left_out(0, 0)
        return cls(Packed(keys), Packed(marks), Packed(codes))


class PairLog:
    """The entries that some window may still need. All windows of a queue share it."""

    def __init__(self, state: PairLogState) -> None:
        self._keys: PackedTape[np.int32] = PackedTape(state.keys)
        self._marks: PackedTape[np.uint8] = PackedTape(state.marks)
        self.codes: PackedTape[np.uint16] = PackedTape(state.codes)

    @property
    def start(self) -> int:
        """From here on entries are whole. Codes may reach back further."""
        return self._keys.start

    @property
    def end(self) -> int:
        return self._keys.end

    def write(self, entries: Entries) -> None:
        """Put these in place of all from their start on."""
        self._keys.write(entries.start, entries.keys)
        self._marks.write(entries.start, entries.marks)
        self.codes.write(entries.start, entries.codes)

    def forget(self, before: int, codes_before: int) -> None:
        self._keys.forget(before)
        self._marks.forget(before)
        self.codes.forget(min(before, codes_before))

    def pack(self) -> None:
        for tape in (self._keys, self._marks, self.codes):
            tape.pack(self.end)

    def state(self) -> PairLogState:
        return PairLogState(self._keys.state(), self._marks.state(), self.codes.state())

    def counts(self, start: int, end: int) -> Counts:
        keys = self._keys.read(start, end)
        return Counts.of(keys[keys >= 0].astype(np.int64))

    def tally(self, start: int, end: int) -> Ints:
        """How many entries have each mark."""
        return np.bincount(self._marks.read(start, end), minlength=MARKS)

    def screened(self, start: int, end: int) -> int:
        return int(np.count_nonzero(self.codes.read(start, end)))

    def above_two(self, start: int, end: int) -> int:
        return int(np.count_nonzero(self.codes.read(start, end) > increments.TWO))

    def fine_histogram(self, start: int, end: int) -> Counts:
        return increments.histogram(self.codes.read(start, end))

    def coarse_histogram(self, start: int, end: int) -> Counts:
        return increments.histogram(self.codes.read(start, end), increments.COARSE)
