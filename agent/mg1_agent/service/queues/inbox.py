"""A queue's samples between their receipt and its monitor."""

import sys
from array import array
from collections import deque
from collections.abc import Iterator

from mg1_agent.state.records import Chunk

CHUNK_SAMPLES = 50_000
"""The most that a monitor is fed in one turn, which then lasts about as long as a cold fit."""


class Inbox:
    """Samples gather in `times` and `workloads`, are sealed into chunks, and leave in order."""

    __slots__ = ("_sealed", "size", "times", "workloads")

    def __init__(self) -> None:
        self.times = array("d")
        self.workloads = array("d")
        self.size = 0
        self._sealed: deque[Chunk] = deque()

    def append(self, times: list[float], workloads: list[float]) -> None:
        self.times.fromlist(times)
        self.workloads.fromlist(workloads)
        self.size += len(times)

    def seal(self, serials: Iterator[int]) -> list[Chunk]:
        """Returns the new chunks, for the journal."""
        parts = [slice(start, start + CHUNK_SAMPLES) for start in range(0, len(self.times), CHUNK_SAMPLES)]
        chunks = [
            Chunk(next(serials), _packed(self.times[part]), _packed(self.workloads[part])) for part in parts
        ]
        del self.times[:], self.workloads[:]
        self._sealed += chunks
        return chunks

    def take(self) -> list[Chunk]:
        """The oldest chunks, for one turn."""
        chunks, room = [], CHUNK_SAMPLES
        while self._sealed and len(self._sealed[0]) <= room:
            chunks.append(self._sealed.popleft())
            room -= len(chunks[-1])
        self.size -= CHUNK_SAMPLES - room
        return chunks


def _packed(values: "array[float]") -> bytes:
    if sys.byteorder == "big":
        values.byteswap()
    return values.tobytes()
