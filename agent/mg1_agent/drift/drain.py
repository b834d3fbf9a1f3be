"""The rate at which the server drains, followed stride by stride.

While the queue is busy and no job arrives, it falls at exactly the drain rate, and it never falls
faster. So the speeds of the falls have a cluster at their upper end. Speeds here are shares of the
rate that is being followed, and `band` is the resolution on that scale.
"""

from enum import Enum, auto

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.stream.calibration import Calibration

WIDEST_BAND = 0.4
"""In noisier samples, the falls do not show a change of rate."""
POOL = 1_024
ENOUGH_TO_NUDGE, ENOUGH_TO_MOVE, ENOUGH_TO_DOUBT = 16, 40, 4
"""Numbers of falls in a cluster."""


class Sign(Enum):
    """What a stride shows of the drain rate."""

    NOTHING = auto()
    CONFIRMED = auto()
    DOUBTFUL = auto()
    """The rate seems to have moved, so this stride's increments cannot be trusted."""
    STALLED = auto()
    """Work arrives and none leaves."""


class Drain(msgspec.Struct, eq=False):
    rate: float
    pool: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """The speeds of the falls since the rate was last confirmed."""

    def reading(self, reference: Calibration) -> Calibration:
        """The reference's calibration at the present rate. Noise in the work takes longer to drain slowly."""
        resolution = reference.resolution * max(reference.drain_rate / self.rate, 1)
        return msgspec.structs.replace(reference, drain_rate=self.rate, resolution=resolution)

    def follow(self, times: Floats, work: Floats, reference: Calibration) -> Sign:
        resolution = reference.resolution * max(reference.drain_rate / self.rate, 1)
        band = resolution / reference.interval
        elapsed = times[1:] - times[:-1]
        busy = (work[1:] > resolution * self.rate) & (abs(elapsed / reference.interval - 1) < 0.5)
        speeds = (work[:-1] - work[1:])[busy] / (elapsed[busy] * self.rate)
        falls = speeds[speeds > band]
        if not len(falls):
            still = np.count_nonzero(speeds >= -band)
            stalled = band < WIDEST_BAND and still >= len(times) / 5 and len(speeds) - still >= 2
            return Sign.STALLED if stalled else Sign.NOTHING
        if band >= WIDEST_BAND:
            return Sign.NOTHING if band < 1 else self._too_noisy()

        near = falls[abs(falls - 1) <= band]
        if len(near) >= max(2, len(falls) / 10, np.count_nonzero(falls > 1 + band)):
            return self._confirm(near, band)
        self.pool = np.concatenate([self.pool, falls])[-POOL:]
        cluster = _top_cluster(self.pool, band)
        if len(cluster) < ENOUGH_TO_DOUBT:
            return Sign.NOTHING
        if abs(cluster.mean() - 1) <= band / 2:
            return self._confirm(cluster, band)
        if len(cluster) >= ENOUGH_TO_MOVE:
            return self._confirm(cluster, band)
        return Sign.DOUBTFUL

    def _too_noisy(self) -> Sign:
        return Sign.NOTHING

    def _confirm(self, cluster: Floats, band: float) -> Sign:
        speed = float(cluster.sum()) / len(cluster)
        if len(cluster) >= ENOUGH_TO_NUDGE and abs(speed - 1) > band / 3:
            self.rate *= speed
        self.pool = self.pool[:0]
        return Sign.CONFIRMED


def _top_cluster(speeds: Floats, band: float) -> Floats:
    """The densest speeds, if they are also the fastest and stand out from those below. Otherwise none.

    One job of a common size also makes a cluster, but intervals with no job then lie above it. Where
    those are rare, intervals with two jobs make a denser one, unless two jobs outlast the interval:
    so a slow cluster must hold a good share of the falls.
    """
    speeds = np.sort(speeds)
    ends = np.searchsorted(speeds, speeds + 2 * band, side="right")
    first = int(np.argmax(ends - np.arange(len(speeds))))
    cluster = speeds[first : ends[first]]
    below = first - np.searchsorted(speeds, speeds[first] - 2 * band)
    faster = len(speeds) - ends[first]
    stands_out = below <= len(cluster) / 2 and faster <= len(cluster) / (10 if cluster[0] > 0.55 else 30)
    return cluster if stands_out else cluster[:0]
