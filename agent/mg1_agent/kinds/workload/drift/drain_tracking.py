"""The rate at which the server drains, and the noise around it, followed block by block.

Theory of operation. While the queue is busy and no job arrives, it falls at exactly the drain rate, and it
never falls faster. So the speeds of the falls have a cluster at their upper end, and speeds just above that
are noise. Speeds here are shares of the rate that is being followed, and `band` is the noise on that scale.

Most blocks confirm the rate, at the cost of a few counts. The speeds of the others are pooled until they
show a cluster elsewhere. The calibration finds a rate and its noise from nothing, in thousands of samples;
here the noise is known, so four falls can cast doubt before a block's quiet pairs pass for jobs.
"""

from collections.abc import Iterator
from enum import Enum, auto

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.workload.calibration import Calibration

WIDEST_BAND = 0.4
"""Where the noise exceeds this share of an interval, the falls do not show a change of the drain rate."""
POOL = 2_048
"""The most speeds that wait for a cluster: enough where one busy pair in 50 has no job."""
FAR_FASTER = 2.0
"""Beside a rate this many times the reference's, falls at the reference's pass for pairs with a job."""
ENOUGH_TO_DOUBT, ENOUGH_TO_NUDGE, ENOUGH_TO_MOVE = 4, 16, 40
"""Numbers of falls in a cluster: to leave a block out, to refine the rate, and to believe a slower one."""
CONFIRMING = 1 / 5
"""The least share of a block's falls that are at the rate. Under it, they may be pairs with a job."""
FINE = 1 / 8
"""A shift of the rate by this share of the noise band turns no quiet pair into a job."""
NOISE_REACH = 12
"""A fall that is more than this many noise bands too fast is a glitch or another rate, and not noise."""
STANDS_OUT, FASTEST, FASTEST_IF_SLOW = 2, 10, 30
"""A cluster holds this many times the falls just below it, and of all above it."""
SLOW = 0.55
"""Under this speed, two jobs of the size that would explain a cluster outlast the interval."""
TOO_NOISY, NOISE_MEMORY = 1.5, 0.75
"""A fading count of falls just above the band, over which blocks are too noisy, and its fading."""
_NO_SPEEDS: Floats = np.empty(0)


class Sign(Enum):
    """What a block shows of the drain."""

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
    pool: Floats = msgspec.field(default_factory=lambda: _NO_SPEEDS)
    """The speeds of the busy pairs since the rate was last confirmed."""
    too_fast: float = 0.0
    """A fading count of the falls that were faster than the noise allows."""

    def reading(self, reference: Calibration) -> Calibration:
        """The reference's calibration at the present rate."""
        noise = self._band(reference) * reference.interval
        resolution = max(reference.resolution, noise)
        return msgspec.structs.replace(reference, drain_rate=self.rate, resolution=resolution, noise=noise)

    def follow(self, times: Floats, work: Floats, reference: Calibration) -> list[tuple["Drain", Sign]]:
        """For samples that are [block, sample]: the drain after each block, and what that block showed."""
        steps: list[tuple[Drain, Sign]] = []
        while len(steps) < len(times):
            drain = steps[-1][0] if steps else self
            steps += drain._while_rate_holds(times[len(steps) :], work[len(steps) :], reference)
        return steps

    def _while_rate_holds(
        self, times: Floats, work: Floats, reference: Calibration
    ) -> Iterator[tuple["Drain", Sign]]:
        band, interval = self._band(reference), reference.interval
        elapsed = times[:, 1:] - times[:, :-1]
        busy = (work[:, 1:] > band * interval * self.rate) & (abs(elapsed - interval) < interval / 2)
        drained = (interval if reference.on_beat else np.where(busy, elapsed, interval)) * self.rate
        speeds = np.where(busy, (work[:, :-1] - work[:, 1:]) / drained, -np.inf)
        near, faster = abs(speeds - 1) <= band, speeds > 1 + band
        tallies = np.array([near, speeds > band, faster, faster & (speeds < 1 + NOISE_REACH * band)]).sum(
            axis=2
        )
        offsets = abs(np.where(near, speeds - 1, 0).sum(axis=1)).tolist()

        pool, too_fast = self.pool, self.too_fast
        for i, (at_rate, falls, too_high, slightly_too_high) in enumerate(tallies.T.tolist()):
            speed, sign = 1.0, Sign.NOTHING
            if band < WIDEST_BAND and at_rate >= max(2, CONFIRMING * falls, too_high):
                pool, sign = _NO_SPEEDS, Sign.CONFIRMED
                if offsets[i] > at_rate * band * FINE:
                    speed = _centre(speeds[i, near[i]], band)
            elif self._is_back(times[i], work[i], reference):
                yield Drain(reference.drain_rate), Sign.DOUBTFUL
                return
            elif band < WIDEST_BAND:
                speed, pool, sign = _search(speeds[i, busy[i]], pool, band)
            too_fast = NOISE_MEMORY * too_fast + min(slightly_too_high, 2)
            if speed != 1 or sign is Sign.DOUBTFUL:
                too_fast = 0.0
            yield Drain(self.rate * speed, pool, too_fast), Sign.NOISY if too_fast > TOO_NOISY else sign
            if speed != 1:
                return

    def _is_back(self, times: Floats, work: Floats, reference: Calibration) -> bool:
        """Whether a block drains at the reference's rate. Beside a far higher one, its falls look tiny."""
        if self.rate < FAR_FASTER * reference.drain_rate:
            return False
        ((drain, sign),) = Drain(reference.drain_rate).follow(times[None], work[None], reference)
        return sign is Sign.CONFIRMED and drain.rate < FAR_FASTER * reference.drain_rate

    def _band(self, reference: Calibration) -> float:
        """Noise in the work takes longer to drain at a lower rate."""
        band = reference.noise / reference.interval
        return max(band, min(band * reference.drain_rate / self.rate, WIDEST_BAND / 2))


def _search(speeds: Floats, pool: Floats, band: float) -> tuple[float, Floats, Sign]:
    """For a block that does not confirm the rate: the speed to follow, the new pool, and the sign."""
    if not (speeds > band).any():
        still = np.count_nonzero(speeds >= -band)
        stalled = still >= ENOUGH_TO_NUDGE and len(speeds) - still >= 2
        return 1.0, pool, Sign.STALLED if stalled else Sign.NOTHING
    pool = np.concatenate([pool, speeds])[-POOL:]
    cluster = _top_cluster(pool, band)
    if not len(cluster) and len(cluster := _top_cluster(speeds, band)):
        pool = speeds  # the earlier blocks were from before the change
    if not len(cluster):
        return 1.0, pool, Sign.NOTHING
    enough = ENOUGH_TO_NUDGE if cluster[0] > 1 else ENOUGH_TO_MOVE  # no job can mimic a faster drain
    if len(cluster) >= enough or abs(cluster.mean() - 1) <= band / 2 or _hangs_from_rate(cluster, band):
        return _centre(cluster, band), _NO_SPEEDS, Sign.CONFIRMED
    return 1.0, pool, Sign.DOUBTFUL


def _centre(cluster: Floats, band: float) -> float:
    """The cluster's speed, or 1 where it may differ from that by chance or through tiny jobs."""
    if len(cluster) < ENOUGH_TO_NUDGE or _hangs_from_rate(cluster, band):
        return 1.0
    speed = float(cluster.mean())
    return speed if abs(speed - 1) > band * FINE + 2 * cluster.std() / np.sqrt(len(cluster)) else 1.0


def _hangs_from_rate(cluster: Floats, band: float) -> bool:
    """Whether the cluster lies below the rate only because it takes in pairs with a tiny job."""
    return bool(cluster.mean() < 1 and np.mean(cluster >= 1 - band * FINE / 2) > 0.1)


def _top_cluster(speeds: Floats, band: float) -> Floats:
    """The densest falls, if they are also the fastest and stand out from those below. Otherwise none.

    One job of a common size also makes a cluster, but intervals with no job lie above it. Where those
    are rare, intervals with two jobs make a denser one, unless two jobs outlast the interval. So a
    slow cluster must hold more of the pairs than one job does when intervals with none are rare.
    """
    falls = np.sort(speeds[speeds > band])
    for width in (band * FINE, 2 * band) if len(falls) else ():
        ends = np.searchsorted(falls, falls + width, side="right")
        first = int(np.argmax(ends - np.arange(len(falls))))
        cluster = falls[first : ends[first]]
        below, above = first - np.searchsorted(falls, falls[first] - width), len(falls) - ends[first]
        least = max(ENOUGH_TO_DOUBT, STANDS_OUT * below, FASTEST * above)
        if cluster[0] <= SLOW:
            least = max(least, FASTEST_IF_SLOW * above, CONFIRMING * len(speeds))
        if len(cluster) >= least:
            return cluster
    return falls[:0]
