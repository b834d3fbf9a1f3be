"""Sums over a stretch of the pair log that moves."""

from collections.abc import Callable
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Ints
from mg1_agent.kinds.workload.estimators.pair_counts import Counts


class _Additive(Protocol):
    def __add__(self, other: Self, /) -> Self: ...

    def __sub__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=_Additive)


class RunningSum(Generic[T]):
    """A measure of the entries from `start` up to `end`. Moving an end costs the entries that it passes."""

    def __init__(self, measure: Callable[[int, int], T], start: int, end: int, value: T | None = None):
        self._measure = measure
        self.start, self.end = start, end
        self.value = measure(start, end) if value is None else value

    @property
    def value(self) -> T:
        return self._value

    @value.setter
    def value(self, value: T) -> None:
        self._value = value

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


class RunningCounts(RunningSum[Counts]):
    """Holds its counts in the narrowest types that fit, which takes a third of the memory."""

    @property
    def value(self) -> Counts:
        return Counts(self._keys.astype(np.int64), self._numbers.astype(np.int64))

    @value.setter
    def value(self, value: Counts) -> None:
        self._keys, self._numbers = _narrowed(value.keys), _narrowed(value.numbers)


def _narrowed(values: Ints) -> NDArray[Any]:
    return values.astype(np.min_scalar_type(values.max(initial=0)))
