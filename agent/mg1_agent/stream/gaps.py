"""How many samples are missing from a stream.

Where the stream keeps a steady beat, a step of n intervals has lost n - 1 samples, unless it has another
cause:

- the sample after it was merely late, which shows as a short step next;
- the sender now samples more slowly, which shows as no regular step nearby on one side;
- the clock was set, or the stream returns to its newest time after a batch of late samples.

Polls that are jittered or come in pairs keep no beat, so one that is lost leaves no sign. Among those, only
an outage counts: a step far longer than any near it.
"""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.stream.interval import LONGEST
from mg1_agent.stream.windows import LONGEST_OUTAGE

NEARBY = 8
"""A gap has a regular step within so many on each side, even where half of all samples are lost."""
ON_BEAT, LEAST_ON_BEAT = 0.25, 14
"""The stream keeps a beat where so many of the 16 steps nearby are this close to a whole number of
intervals. Random steps do so twice in a thousand times."""
OUTAGE = 8
"""Times the longest step nearby. Of exponential steps, about one in a million is so long."""


class Gaps(msgspec.Struct):
    """A gap is counted once `NEARBY` samples have followed it."""

    missing: int = 0
    recent: list[float] = []
    """The last times: those whose steps are still to be judged, and those just before them."""
    latest: float = -math.inf
    """The highest time before `recent`."""

    def count(self, times: Floats, interval: float | None) -> None:
        """Go on with the next times in their final order."""
        times = np.concatenate([self.recent, times])
        highest = np.maximum.accumulate(np.concatenate([[self.latest], times]))
        judged = max(len(times) - 2 * NEARBY - 1, 0)
        if judged and interval:
            steps = times[1:] - np.where(times[1:] > highest[1:-1], highest[1:-1], times[:-1])
            self.missing += _missing(np.where(steps > LONGEST_OUTAGE, 0, steps) / interval)
        self.recent, self.latest = times[judged:].tolist(), float(highest[judged])


def _missing(steps: Floats) -> int:
    """The samples missing in all but the first and last `NEARBY` steps, which are given in intervals."""
    long = np.flatnonzero(steps[NEARBY:-NEARBY] >= LONGEST) + NEARBY
    if not len(long):
        return 0
    around = steps[long[:, None] + np.r_[-NEARBY:0, 1 : NEARBY + 1]]
    regular = around < LONGEST
    on_beat = np.abs(around - np.maximum(np.rint(around), 1)) <= ON_BEAT
    certain = (on_beat.sum(axis=1) >= LEAST_ON_BEAT) | (steps[long] > OUTAGE * around.max(axis=1))
    gaps = long[certain & regular[:, :NEARBY].any(axis=1) & regular[:, NEARBY:].any(axis=1)]
    lateness = 1 - np.clip(steps[gaps + 1], 0, 1)
    return int(np.maximum(np.rint(steps[gaps] - lateness) - 1, 0).sum())
