"""The rate at which the server drains, and the noise around it, followed stride by stride.

While the queue is busy and no job arrives, it falls at exactly the drain rate, and it never falls
faster. So the speeds of the falls have a cluster at their upper end, and speeds just above that are
noise. Speeds here are shares of the rate that is being followed, and `band` is the noise on that scale.
"""

from enum import Enum, auto

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.stream.calibration import Calibration

WIDEST_BAND = 0.4
"""In noisier samples, the falls do not show a change of rate."""
POOL = 2_048
ENOUGH_TO_DOUBT, ENOUGH_TO_NUDGE, ENOUGH_TO_MOVE = 4, 16, 40
"""Numbers of falls in a cluster."""
TOO_NOISY, NOISE_MEMORY = 1.5, 0.75


class Sign(Enum):
    """What a stride shows of the drain."""

    NOTHING = auto()
    CONFIRMED = auto()
    DOUBTFUL = auto()
    """The rate seems to have moved, so that pairs with no job would pass for jobs."""
    NOISY = auto()
    """The noise has grown, with the same effect."""
    STALLED = auto()
    """Work arrives and none leaves."""


class Drain(msgspec.Struct, frozen=True, eq=False):
    rate: float
    pool: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """The speeds of the busy pairs since the rate was last confirmed."""
    too_fast: float = 0.0
    """A fading count of the falls that were faster than the noise allows."""

    def reading(self, reference: Calibration) -> Calibration:
        """The reference's calibration at the present rate."""
        noise = self._band(reference) * reference.interval
        resolution = max(reference.resolution, noise)
        return msgspec.structs.replace(reference, drain_rate=self.rate, resolution=resolution, noise=noise)

    def followed(self, times: Floats, work: Floats, reference: Calibration) -> tuple["Drain", Sign]:
        """The drain after one more stride, and what that stride showed."""
        band, interval = self._band(reference), reference.interval
        elapsed = times[1:] - times[:-1]
        busy = (work[1:] > band * interval * self.rate) & (abs(elapsed - interval) < interval / 2)
        speeds = (work[:-1] - work[1:])[busy] / (
            (interval if reference.on_beat else elapsed[busy]) * self.rate
        )
        faster = speeds[speeds > 1 + band]
        too_fast = NOISE_MEMORY * self.too_fast + min(np.count_nonzero(faster < 1 + 12 * band), 2)
        rate, pool, sign = self.rate, self.pool, Sign.NOTHING
        if band < WIDEST_BAND:
            speed, pool, sign = _judge(speeds, len(faster), pool, band)
            rate *= speed
            too_fast *= speed == 1 and sign is not Sign.DOUBTFUL
        return Drain(rate, pool, float(too_fast)), Sign.NOISY if too_fast > TOO_NOISY else sign

    def _band(self, reference: Calibration) -> float:
        """Noise in the work takes longer to drain at a lower rate."""
        band = reference.noise / reference.interval
        return max(band, min(band * reference.drain_rate / self.rate, WIDEST_BAND / 2))


def _judge(speeds: Floats, faster: int, pool: Floats, band: float) -> tuple[float, Floats, Sign]:
    """The speed to follow from now on, the new pool, and the sign."""
    falls = speeds[speeds > band]
    if not len(falls):
        still = np.count_nonzero(speeds >= -band)
        stalled = still >= ENOUGH_TO_NUDGE and len(speeds) - still >= 2
        return 1.0, pool, Sign.STALLED if stalled else Sign.NOTHING
    near = falls[abs(falls - 1) <= band]
    if len(near) >= max(2, len(falls) / 5, faster):
        return _centre(near, band), pool[:0], Sign.CONFIRMED

    pool = np.concatenate([pool, speeds])[-POOL:]
    cluster = _top_cluster(pool, band)
    if not len(cluster) and len(cluster := _top_cluster(speeds, band)):
        pool = speeds  # the earlier strides were from before the change
    if not len(cluster):
        return 1.0, pool, Sign.NOTHING
    enough = ENOUGH_TO_NUDGE if cluster[0] > 1 else ENOUGH_TO_MOVE  # no job can mimic a faster drain
    if len(cluster) >= enough or abs(cluster.mean() - 1) <= band / 2:
        return _centre(cluster, band), pool[:0], Sign.CONFIRMED
    return 1.0, pool, Sign.DOUBTFUL


def _centre(cluster: Floats, band: float) -> float:
    """The cluster's speed, or 1 where it may differ from that by chance or through tiny jobs."""
    speed = float(cluster.sum()) / len(cluster)
    if len(cluster) < ENOUGH_TO_NUDGE or abs(speed - 1) <= band / 8:
        return 1.0
    return speed if abs(speed - 1) > band / 8 + 2 * cluster.std() / np.sqrt(len(cluster)) else 1.0


def _top_cluster(speeds: Floats, band: float) -> Floats:
    """The densest falls, if they are also the fastest and stand out from those below. Otherwise none.

    One job of a common size also makes a cluster, but intervals with no job lie above it. Where those
    are rare, intervals with two jobs make a denser one, unless two jobs outlast the interval. So a
    slow cluster must hold more of the pairs than one job does when intervals with none are rare.
    """
    falls = np.sort(speeds[speeds > band])
    for width in (band / 8, 2 * band) if len(falls) else ():
        ends = np.searchsorted(falls, falls + width, side="right")
        first = int(np.argmax(ends - np.arange(len(falls))))
        cluster = falls[first : ends[first]]
        below, above = first - np.searchsorted(falls, falls[first] - width), len(falls) - ends[first]
        least = max(ENOUGH_TO_DOUBT, 2 * below, 10 * above)
        if len(cluster) >= (least if cluster[0] > 0.55 else max(least, 30 * above, len(speeds) / 5)):
            return cluster
    return falls[:0]
