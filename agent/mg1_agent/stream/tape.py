"""The recent end of an endless array. Positions count from the start of the stream and never shift."""

from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", bound=np.generic)

_SLACK = 64
"""A buffer has room for so many more values, and a share of its size, which makes writes O(1) a value."""


class Tape(Generic[T]):
    """Holds the values, or rows of values, at positions `start` up to `end`."""

    def __init__(self, values: NDArray[T], start: int = 0) -> None:
        self._buffer = values
        self._offset = self.start = start
        self.end = start + len(values)

    def read(self, start: int, end: int) -> NDArray[T]:
        """A view, which is good until the next write."""
        if not self.start <= start <= end <= self.end:
            raise IndexError(f"positions {start} to {end} are not within {self.start} to {self.end}")
        return self._buffer[start - self._offset : end - self._offset]

    def at(self, position: int) -> float:
        return float(self._buffer[position - self._offset])

    def write(self, position: int, values: NDArray[np.generic]) -> None:
        """Put `values` in place of all from `position` on."""
        end = position + len(values)
        if end - self._offset > len(self._buffer):
            self._reallocate(position, end)
        self._buffer[position - self._offset : end - self._offset] = values
        self.end = end

    def forget(self, before: int) -> None:
        self.start = max(self.start, min(before, self.end))
        if len(self._buffer) > 1.25 * (self.end - self.start) + 4 * _SLACK:
            self._reallocate(self.end, self.end)

    def _reallocate(self, keep_until: int, end: int) -> None:
        kept, size = self.read(self.start, keep_until), end - self.start
        self._buffer = np.empty((size + size // 16 + _SLACK, *kept.shape[1:]), kept.dtype)
        self._buffer[: len(kept)] = kept
        self._offset = self.start
