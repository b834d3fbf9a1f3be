"""A tape whose older part is compressed without loss, in pages. It takes a fifth of the memory or less.

Floats are mostly decimals of a few digits that change steadily, so a page holds the differences of their
digits; other floats, the differences of their bits. Each byte of the values is then deflated by itself,
since the high bytes hardly vary. Stored state holds pages, so their layout is part of its format.
"""

import zlib
from functools import lru_cache
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats, Ints
from mg1_agent.stream.tape import Tape

T = TypeVar("T", bound=np.generic)

PAGE_BYTES = 8192
"""Before compression. A page is unpacked in some tens of microseconds."""
_DECIMALS = (0, 3, 6, 9)
_BITS = 255
"""This stands in place of the number of decimals where values are stored as their raw bits."""


class Packed(msgspec.Struct, frozen=True):
    """A tape as it is stored. `rest` follows the pages, and ends at position `end`."""

    rest: NDArray[Any]
    end: int = 0
    pages: list[bytes] = []
    start: int = 0


class PackedTape(Generic[T]):
    """Used like a `Tape`."""

    def __init__(self, state: Packed) -> None:
        self._pages, self._dtype = state.pages, state.rest.dtype
        self._rest: Tape[T] = Tape(state.rest, state.end - len(state.rest))
        self._page: int = PAGE_BYTES // self._dtype.itemsize
        self.start = max(state.start, self._first_packed)

    @property
    def end(self) -> int:
        return self._rest.end

    def read(self, start: int, end: int) -> NDArray[T]:
        """The result is good until the next write."""
        packed_end = self._rest.start
        if start >= packed_end:
            return self._rest.read(start, end)
        if start < self.start:
            raise IndexError(f"position {start} is before {self.start}")
        first, skipped = divmod(start - self._first_packed, self._page)
        pages = self._pages[first : -((self._first_packed - end) // self._page)]
        parts = [
            *(_unpacked(page, self._dtype) for page in pages),
            self._rest.read(packed_end, max(end, packed_end)),
        ]
        return np.concatenate(parts)[skipped : skipped + end - start]

    def at(self, position: int) -> float:
        return float(self.read(position, position + 1)[0])

    def write(self, position: int, values: NDArray[np.generic]) -> None:
        """Put `values` in place of all from `position` on."""
        if position < self._rest.start:
            kept = (position - self._first_packed) // self._page
            start = self._first_packed + kept * self._page
            self._rest = Tape(_unpacked(self._pages[kept], self._dtype).copy(), start)
            del self._pages[kept:]
        self._rest.write(position, values)

    def forget(self, before: int) -> None:
        self.start = max(self.start, min(before, self.end))
        del self._pages[: (self.start - self._first_packed) // self._page]
        if not self._pages:
            self._rest.forget(before)

    def pack(self, before: int) -> None:
        """Compress the whole pages that lie before a position."""
        start = self._rest.start
        while start + self._page <= before:
            self._pages.append(_packed(self._rest.read(start, start + self._page)))
            start += self._page
        self._rest.forget(start)

    def state(self) -> Packed:
        """It shares memory with this tape, so write it out at once."""
        return Packed(self._rest.read(self._rest.start, self.end), self.end, self._pages, self.start)

    @property
    def _first_packed(self) -> int:
        return self._rest.start - self._page * len(self._pages)


def _packed(values: NDArray[Any]) -> bytes:
    decimals = _BITS
    if values.dtype.kind == "f":
        decimals, whole = _as_whole_numbers(values)
        steps = np.diff(whole, prepend=0)
        values = (steps << 1) ^ (steps >> 63)  # the sign goes last, so that a small fall has no high bits
    deflate = zlib.compressobj(1, wbits=-15, strategy=zlib.Z_RLE)
    planes = values.view(np.uint8).reshape(len(values), -1).T.copy()
    blocks = (deflate.compress(plane.tobytes()) + deflate.flush(zlib.Z_BLOCK) for plane in planes)
    return b"".join([bytes([decimals]), *blocks, deflate.flush()])


def _as_whole_numbers(values: Floats) -> tuple[int, Ints]:
    for decimals in _DECIMALS:
        whole = np.clip(np.rint(values * 10.0**decimals), -(2.0**62), 2.0**62).astype(np.int64)
        if np.array_equal((whole / 10.0**decimals).view(np.int64), values.view(np.int64)):
            return decimals, whole
    return _BITS, values.view(np.int64)


@lru_cache(maxsize=64)
def _unpacked(page: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    """One refresh reads the same few pages several times."""
    planes = np.frombuffer(zlib.decompress(page[1:], -15), np.uint8).reshape(dtype.itemsize, -1)
    values = planes.T.copy().view(dtype)[:, 0]
    if dtype.kind != "f":
        return values
    folded = values.view(np.uint64)
    whole = np.cumsum((folded >> np.uint64(1)).view(np.int64) ^ -(folded & np.uint64(1)).view(np.int64))
    return whole.view(dtype) if page[0] == _BITS else np.asarray(whole / 10.0 ** page[0])
