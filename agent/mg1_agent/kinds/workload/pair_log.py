"""What each recent sample contributes to a window, and sums of that over moving stretches."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Ints
from mg1_agent.kinds.workload import increments
from mg1_agent.kinds.workload.estimators.counts import Counts
from mg1_agent.kinds.workload.increments import Codes
from mg1_agent.kinds.workload.pairs import MARKS, PairClass, Pairs
from mg1_agent.stream.tape import PackedTape, Tape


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
    """Each array ends at position `end`, and the pages end where `codes` starts."""

    end: int
    keys: NDArray[np.int32]
    marks: NDArray[np.uint8]
    codes: Codes
    pages: list[bytes]

    @classmethod
    def empty(cls) -> Self:
        return cls(0, *Entries.left_out(0, 0)[1:], [])


class PairLog:
    """The entries that some window may still need. All windows of a queue share it."""

    def __init__(self, state: PairLogState) -> None:
        self._keys = Tape(state.keys, state.end - len(state.keys))
        self._marks = Tape(state.marks, state.end - len(state.marks))
        self.codes = PackedTape(state.pages, Tape(state.codes, state.end - len(state.codes)))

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

    def state(self) -> PairLogState:
        start, end, open_part = self.start, self.end, self.codes.open_part
        keys, marks = self._keys.read(start, end), self._marks.read(start, end)
        return PairLogState(end, keys, marks, open_part.read(open_part.start, end), self.codes.pages)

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


class _Additive(Protocol):
    def __add__(self, other: Self, /) -> Self: ...

    def __sub__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=_Additive)


class RunningSum(Generic[T]):
    """A measure of the entries from `start` up to `end`. Moving an end costs the entries that it passes."""

    def __init__(self, measure: Callable[[int, int], T], start: int, end: int, value: T | None = None):
        self._measure = measure
        self.start, self.end = start, end
        self.value: T = measure(start, end) if value is None else value

    def move(self, start: int, end: int) -> None:
        """Cover another stretch, which starts no earlier unless the two have nothing in common."""
        measure = self._measure
        if not self.start <= start < min(end, self.end):
            self.value = measure(start, end)
        elif end > self.end:
            change = measure(self.end, end)
            self.value = self.value + (change - measure(self.start, start) if start > self.start else change)
        else:
            if end < self.end:
                self.value = self.value - measure(end, self.end)
            if start > self.start:
                self.value = self.value - measure(self.start, start)
        self.start, self.end = start, end

    def retract(self, position: int) -> None:
        """Give up the entries from `position` on, which are about to be rewritten."""
        if position < self.end:
            self.move(min(self.start, position), position)
