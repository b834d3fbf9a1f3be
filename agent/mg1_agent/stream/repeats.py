"""Which samples have been taken before, in bounded memory.

A sample is known by its *fingerprint*, 32 bits made of its time and values. The fingerprints of the last
`RECENT` samples are all kept. Of older, *faded* samples only the *landmarks* are: the one fingerprint in
`SPARSITY` whose low bits are zero. Since a fingerprint itself says whether it is a landmark, any long
stretch of old times holds a few samples that show whether the stretch is a repeat.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats

Fingerprints = NDArray[np.uint32]

RECENT = 20_000
"""A new sample is mistaken for one of so many about once in 200,000 times, and only if it is out of order."""
SPARSITY = 64
_LANDMARKS = 8_192
"""They reach back over half a million samples: far beyond the half hour between Mosquitto's saves."""
_PAGE = 512
"""So many samples fade together."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio, as in Fibonacci hashing."""


def fingerprints_of(rows: Floats) -> Fingerprints:
    """One for each row. Stored state holds them, so this function is part of its format."""
    mixed = np.zeros(len(rows), np.uint64)
    for column in (rows + 0.0).view(np.uint64).T:  # the sum makes -0.0 the same as 0.0
        mixed ^= column
        for _ in range(2):
            mixed = (mixed ^ mixed >> np.uint64(32)) * _MIXER
    return (mixed >> np.uint64(32)).astype(np.uint32)


class Repeats(msgspec.Struct):
    """What is remembered of the samples that were taken."""

    recent: Fingerprints = msgspec.field(default_factory=lambda: np.empty(0, np.uint32))
    pages: list[tuple[float, float]] = []
    """The lowest and the highest time in each page of `recent`."""
    landmarks: Fingerprints = msgspec.field(default_factory=lambda: np.empty(0, np.uint32))
    faded: tuple[float, float] = (math.inf, -math.inf)
    """The lowest and the highest time of the faded samples."""

    def remember(self, times: Floats, fingerprints: Fingerprints) -> None:
        for start in range(-(len(self.recent) % _PAGE), len(times), _PAGE):
            page = times[max(start, 0) : start + _PAGE]
            span = float(page.min()), float(page.max())
            self.pages.append(_union(self.pages.pop(), span) if start < 0 else span)
        recent = np.concatenate([self.recent, fingerprints])
        if (pages := (len(recent) - RECENT) // _PAGE) > 0:
            old, recent = recent[: pages * _PAGE], recent[pages * _PAGE :].copy()
            self.landmarks = np.concatenate([self.landmarks, old[old % SPARSITY == 0]])[-_LANDMARKS:].copy()
            self.faded = _union(self.faded, *self.pages[:pages])
            del self.pages[:pages]
        self.recent = recent

    def is_faded(self, time: float) -> bool:
        return self.faded[0] <= time <= self.faded[1]


def _union(*spans: tuple[float, float]) -> tuple[float, float]:
    return min(low for low, _ in spans), max(high for _, high in spans)
