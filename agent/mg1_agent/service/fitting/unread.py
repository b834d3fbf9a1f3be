"""The samples that have been handed to a monitor and that it has not read yet."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from mg1_agent.samples import Samples, kind_of
from mg1_agent.state.records import Chunk

PIECE = {"workload": 4096, "jobs": 256}
"""Samples that are read between two looks at the clock. The costliest take about half a second."""
_BYTES = 8


class Unread:
    def __init__(self) -> None:
        self._chunks: deque[Chunk] = deque()
        self._start = 0
        self.size = 0

    def extend(self, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            self._chunks.append(chunk)
            self.size += len(chunk)

    def take(self) -> Samples:
        """The oldest piece."""
        chunk = self._chunks[0]
        start, self._start = self._start, min(self._start + PIECE[kind_of(chunk.fields)], len(chunk))
        piece = slice(start, self._start)
        self.size -= self._start - start
        if self._start == len(chunk):
            self._chunks.popleft()
            self._start = 0
        fields = {name: np.frombuffer(values, "<f8")[piece] for name, values in chunk.fields.items()}
        return Samples(np.frombuffer(chunk.times, "<f8")[piece], fields)

    def chunks(self) -> list[Chunk]:
        """All that is left, to be stored."""
        chunks, start = list(self._chunks), _BYTES * self._start
        if start:
            fields = {name: values[start:] for name, values in chunks[0].fields.items()}
            chunks[0] = Chunk(chunks[0].serial, chunks[0].times[start:], fields)
        return chunks
