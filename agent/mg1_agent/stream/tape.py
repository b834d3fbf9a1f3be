"""The recent end of an endless array. Positions count from the start of the stream and never shift."""

import zlib
from functools import lru_cache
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


@lru_cache(maxsize=8)
def _unpacked(page: bytes) -> bytes:
    """One refresh reads the same few pages several times."""
    return zlib.decompress(page)


class PackedTape:
    """A tape of 16-bit values whose older part is compressed, in pages."""

    PAGE = 4096

    def __init__(self, pages: list[bytes], open_part: Tape[np.uint16]) -> None:
        self.pages = pages
        self.open_part = open_part

    @property
    def start(self) -> int:
        return self.open_part.start - self.PAGE * len(self.pages)

    @property
    def end(self) -> int:
        return self.open_part.end

    def read(self, start: int, end: int) -> NDArray[np.uint16]:
        packed_end = self.open_part.start
        if start >= packed_end:
            return self.open_part.read(start, end)
        if start < self.start:
            raise IndexError(f"position {start} is before {self.start}")
        first, skipped = divmod(start - self.start, self.PAGE)
        last = -((self.start - end) // self.PAGE)
        unpacked = np.frombuffer(b"".join(map(_unpacked, self.pages[first:last])), "<u2")
        rest = self.open_part.read(packed_end, max(end, packed_end))
        return np.concatenate([unpacked[skipped : skipped + end - start], rest])

    def write(self, position: int, values: NDArray[np.uint16]) -> None:
        self.open_part.write(position, values)

    def forget(self, before: int) -> None:
        del self.pages[: max(0, (before - self.start) // self.PAGE)]
        if not self.pages:
            self.open_part.forget(before)

    def pack(self, before: int) -> None:
        """Compress what lies before a position. It can no longer be written."""
        while (end := self.open_part.start + self.PAGE) <= before:
            page = self.open_part.read(self.open_part.start, end)
            self.pages.append(zlib.compress(page.astype("<u2").tobytes(), 1))
            self.open_part.forget(end)
