"""The detector works on blocks: runs of a fixed number of samples, however they were batched."""

import zlib
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.workload.estimators.pair_counts import Counts, fields_of

BLOCK = 128
"""Long enough to show the arrival rate and the drain rate, and short beside the delay of any alarm."""

Keys = NDArray[np.int32]
"""Pair keys in order of time, -1 for a pair that counts for nothing. The last axis is one block."""


class SampleBuffer:
    """Samples that wait until there are enough of them. Adding a few costs two copies and no object."""

    def __init__(self) -> None:
        self._times, self._work = bytearray(), bytearray()

    def __len__(self) -> int:
        return len(self._times) // 8

    def append(self, times: Floats, work: Floats) -> None:
        self._times += np.asarray(times, np.float64).tobytes()
        self._work += np.asarray(work, np.float64).tobytes()

    def peek(self, count: int) -> tuple[Floats, Floats]:
        """The oldest `count` samples."""
        return np.frombuffer(self._times[: 8 * count]), np.frombuffer(self._work[: 8 * count])

    def drop(self, count: int) -> None:
        del self._times[: 8 * count], self._work[: 8 * count]

    def move(self, count: int, other: "SampleBuffer", *, keep: int) -> None:
        """The oldest `count` samples go to `other`, which keeps its latest `keep`."""
        other._times += self._times[: 8 * count]
        other._work += self._work[: 8 * count]
        other.drop(max(len(other) - keep, 0))
        self.drop(count)


class RecentKeys:
    """The keys of the latest blocks, each compressed, so that more are kept where they hold fewer jobs."""

    MOST_BYTES, OVERHEAD = 48_000, 48
    """Enough for some 7,000 jobs, as in a default reference; and what Python adds to each block."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self.blocks = deque(blocks)
        self._bytes = sum(len(block) + self.OVERHEAD for block in self.blocks)

    def append(self, keys: Keys) -> None:
        packer = zlib.compressobj(level=1, wbits=9, memLevel=2)  # a small state is quick to set up
        self.blocks.append(packer.compress(keys.astype("<i4").tobytes()) + packer.flush())
        self._bytes += len(self.blocks[-1]) + self.OVERHEAD

    def keep(self, count: int) -> None:
        """Forget all but the latest `count` blocks, or as many as fit."""
        while len(self.blocks) > count or self._bytes > self.MOST_BYTES:
            self._bytes -= len(self.blocks.popleft()) + self.OVERHEAD

    def latest(self, count: int) -> Keys:
        return np.vstack([expand(b""), *map(expand, list(self.blocks)[-count:])])


def in_blocks(keys: NDArray[np.integer]) -> Keys:
    """[block, pair], the last block filled up with pairs that count for nothing."""
    return np.pad(keys, (0, -len(keys) % BLOCK), constant_values=-1).astype(np.int32).reshape(-1, BLOCK)


def shows_work(keys: Keys) -> Bools:
    """The pairs whose outcome stands out from the noise."""
    return (keys >= 0) & ~fields_of(keys.astype(np.int64)).hidden


def counts_of(keys: Keys) -> Counts:
    return Counts.of(keys[keys >= 0].astype(np.int64))


def compress(keys: Keys) -> bytes:
    return zlib.compress(keys.astype("<i4").tobytes())


def expand(data: bytes) -> Keys:
    return np.frombuffer(data and zlib.decompress(data), "<i4").astype(np.int32).reshape(-1, BLOCK)
