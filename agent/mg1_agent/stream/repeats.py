"""Which samples have been taken before, in bounded memory.

A sample is known by its *fingerprint*, 32 bits made of its time and values. Half of it is kept for each of
the last `RECENT` samples, in pages that know their span of time. Of older, *faded* samples only the
*landmarks* are kept: the one fingerprint in `SPARSITY` whose low bits are zero. Since a fingerprint itself
says whether it is a landmark, any long stretch of old times holds a few samples that show whether the
stretch is a repeat.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats
from mg1_agent.samples import Samples

Fingerprints = NDArray[np.uint32]

RECENT = 20_000
SPARSITY = 64
_LANDMARKS = 4_096
"""They reach back a quarter of a million samples: Mosquitto's half hour between saves, at 145 a second."""
_PAGE = 128
"""A new sample is mistaken for one of a page once in 512 times, and only if its time lies among theirs."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio, as in Fibonacci hashing."""
_FIXED_FIELDS = {
    "workload": ("workload",),
    "jobs": ("waiting", "busy", "present", "arrived", "started", "completed", "workers"),
}
"""Format 2 mixed these into every fingerprint, present or not. Never add to them: any other field counts
only in the samples that have it, so that a new field leaves stored fingerprints valid."""


def fingerprints_of(samples: Samples) -> Fingerprints:
    """One for each sample. Stored state holds them, so this function is part of its format."""
    fixed, absent = _FIXED_FIELDS[samples.kind], np.full(1, np.nan)
    names = [*fixed, *sorted(samples.fields.keys() - fixed)]
    mixed = np.zeros(len(samples.times), np.uint64)
    for column in [samples.times, *(samples.fields.get(name, absent) for name in names)]:
        mixed ^= np.add(column, 0.0, dtype=np.float64).view(np.uint64)  # the sum makes -0.0 the same as 0.0
        for _ in range(2):
            mixed = (mixed ^ mixed >> np.uint64(32)) * _MIXER
    return (mixed >> np.uint64(32)).astype(np.uint32)


class Repeats(msgspec.Struct):
    """What is remembered of the samples that were taken."""

    recent: NDArray[np.uint16] = msgspec.field(default_factory=lambda: np.empty(0, np.uint16))
    """The high half of each fingerprint."""
    spans: Floats = msgspec.field(default_factory=lambda: np.empty((0, 2)))
    """The lowest and the highest time in each page of `recent`."""
    landmarks: Fingerprints = msgspec.field(default_factory=lambda: np.empty(0, np.uint32))
    faded: tuple[float, float] = (math.inf, -math.inf)
    """The lowest and the highest time of the faded samples."""

    def remember(self, times: Floats, fingerprints: Fingerprints) -> None:
        """Go on with at least one more sample."""
        filled = len(self.recent) % _PAGE
        if filled:  # the last page is summed up again, with its span standing for its times
            times = np.concatenate([self.spans[-1], times])
        firsts = np.arange(2 - filled if filled else 0, len(times), _PAGE)
        firsts[0] = 0
        new = np.column_stack([np.minimum.reduceat(times, firsts), np.maximum.reduceat(times, firsts)])
        spans = np.concatenate([self.spans[: len(self.recent) // _PAGE], new])
        recent = np.concatenate([self.recent, (fingerprints >> 16).astype(np.uint16)])
        if old := max((len(recent) - RECENT) // _PAGE, 0):
            self.faded = (
                min(self.faded[0], float(spans[:old].min())),
                max(self.faded[1], float(spans[:old].max())),
            )
        self.recent, self.spans = recent[old * _PAGE :].copy(), spans[old:].copy()
        landmarks = np.concatenate([self.landmarks, fingerprints[fingerprints % SPARSITY == 0]])
        self.landmarks = landmarks[-_LANDMARKS:].copy()

    def is_recent(self, time: float, fingerprint: int) -> bool:
        pages = np.flatnonzero((self.spans[:, 0] <= time) & (time <= self.spans[:, 1])).tolist()
        return any(fingerprint >> 16 in self.recent[page * _PAGE : (page + 1) * _PAGE] for page in pages)

    def may_have_faded(self, time: float) -> bool:
        return self.faded[0] <= time <= self.faded[1]
