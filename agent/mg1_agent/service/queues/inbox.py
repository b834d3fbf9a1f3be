"""A queue's samples between their receipt and its monitor."""

import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping

from mg1_agent.state.records import Chunk

CHUNK_SAMPLES = 50_000
"""The most that a monitor is handed in one turn."""
_CHUNK_BYTES = 8 * CHUNK_SAMPLES


class Inbox:
    """Samples gather in `times` and `fields`, are sealed into numbered chunks, and leave in order."""

    __slots__ = ("_sealed", "fields", "size", "times")

    def __init__(self) -> None:
        self.times = array("d")
        self.fields: dict[str, array[float]] = {}
        self.size = 0
        self._sealed: list[Chunk] = []

    def expect(self, fields: Iterable[str]) -> None:
        """The samples to come have these fields. Those that have gathered must be sealed first."""
        self.fields = {name: array("d") for name in fields}

    def append(self, times: list[float], fields: Mapping[str, list[float]]) -> None:
        self.times.fromlist(times)
        for name, values in self.fields.items():
            values.fromlist(fields[name])
        self.size += len(times)

    def seal(self, serials: Iterator[int]) -> list[Chunk]:
        """Returns the new chunks, for the journal."""
        chunks = []
        for start in range(0, len(self.times), CHUNK_SAMPLES):
            part = slice(start, start + CHUNK_SAMPLES)
            fields = {name: _packed(values[part]) for name, values in self.fields.items()}
            chunks.append(Chunk(next(serials), _packed(self.times[part]), fields))
            join(self._sealed, chunks[-1])
        for values in (self.times, *self.fields.values()):
            del values[:]
        return chunks

    def take(self) -> list[Chunk]:
        """The oldest chunks, for one turn."""
        chunks, room = [], CHUNK_SAMPLES
        while self._sealed and len(self._sealed[0]) <= room:
            chunks.append(self._sealed.pop(0))
            room -= len(chunks[-1])
        self.size -= CHUNK_SAMPLES - room
        return chunks


def join(chunks: list[Chunk], more: Chunk) -> None:
    """Puts a copy of `more` at the end, into the last chunk if it fits: a small chunk is mostly overhead."""
    last = chunks[-1] if chunks else None
    if (
        last is not None
        and len(last.times) + len(more.times) <= _CHUNK_BYTES
        and last.fields.keys() == more.fields.keys()
    ):
        last.serial = more.serial
        last.times += more.times
        for name, values in last.fields.items():
            values += more.fields[name]
    else:
        fields = {name: values.copy() for name, values in more.fields.items()}
        chunks.append(Chunk(more.serial, more.times.copy(), fields))


def _packed(values: "array[float]") -> bytearray:
    if sys.byteorder == "big":
        values.byteswap()
    return bytearray(values)
