"""A cheap look at every block of samples, for signs that the calibration has stopped being true.

Three figures are compared with those of a few blocks earlier: the usual step in time, the share of busy
pairs that fall at just the drain rate, and the share that fall faster. Traffic moves the second one too,
so a suspect block proves nothing: it is only worth the cost of a calibration.
"""

import numpy as np

from mg1_agent.arrays import Bools, Floats, Ints
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.calibration.noise import precision_at
from mg1_agent.stream.interval import LONGEST

BLOCK = 256
"""Enough pairs to calibrate roughly, and few enough that a change spoils little."""
LOOK_BACK = 4
"""A block is compared with the two that end a block before it, since a change may lie in that one."""
INTERVAL_CHANGE = 0.08
"""A block's usual step moves by less than this share through jitter alone."""
_SURE = 5.0
"""A block is suspect at this many standard errors. It is high because every block of every queue is
tested."""
_FACTOR = 3
"""Traffic seldom moves a share so far from one block to the next."""


def suspect_blocks(times: Floats, work: Floats, calibration: Calibration) -> Bools:
    """For each of these whole blocks after the first `LOOK_BACK - 1`, whether it is unlike those before."""
    steps, busy, quiet, too_fast = _classify(times, work, calibration)
    usual = np.partition(steps, BLOCK // 2)[:, BLOCK // 2]
    suspect = np.abs(usual[3:] - usual[1:-2]) > INTERVAL_CHANGE * calibration.interval
    for hits in (quiet, too_fast):
        suspect |= _share_moved(hits, busy)
    return np.asarray(suspect)


def blocks_before_rate(times: Floats, work: Floats, calibration: Calibration) -> int:
    """How many of these whole blocks come before the backlog has begun to fall at the calibration's rate."""
    _, busy, quiet, _ = _classify(times, work, calibration)
    later_busy, later_quiet = (np.cumsum(numbers[::-1])[::-1] for numbers in (busy, quiet))
    usual = np.max(later_quiet / (later_busy + BLOCK / 8))
    shortfall = np.cumsum(busy * usual / _FACTOR - quiet)
    last = int(np.argmax(shortfall))
    # The block after the last one that falls short may hold the change itself.
    return min(last + 2, len(busy) - 1) if shortfall[last] > _SURE else 0


def _classify(times: Floats, work: Floats, calibration: Calibration) -> tuple[Floats, Ints, Ints, Ints]:
    """By block: the steps in time, and the numbers of pairs that are busy, quiet and falling too fast."""
    seconds = work.reshape(-1, BLOCK) / calibration.drain_rate
    steps = np.diff(times.reshape(-1, BLOCK))
    lasts = calibration.interval if calibration.on_beat else steps
    increments = np.diff(seconds) + lasts
    busy = (seconds[:, :-1] > lasts) & (steps > 0) & (steps < LONGEST * calibration.interval)
    precision = precision_at(work, calibration, finest=False)
    busy &= ~precision.too_coarse.reshape(-1, BLOCK)[:, :-1]
    resolution = precision.resolution.reshape(-1, BLOCK)[:, :-1] * calibration.interval
    quiet, too_fast = busy & (np.abs(increments) <= resolution), busy & (increments < -resolution)
    return steps, busy.sum(axis=1), quiet.sum(axis=1), too_fast.sum(axis=1)


def _share_moved(hits: Ints, trials: Ints) -> Bools:
    """Whether a block's share of hits differs from that before, by more than chance and by `_FACTOR`."""
    hits_before, trials_before = hits[:-3] + hits[1:-2], trials[:-3] + trials[1:-2]
    hits, trials = hits[3:], trials[3:]
    with np.errstate(divide="ignore", invalid="ignore"):
        now, before = hits / trials, hits_before / trials_before
        pooled = (hits + hits_before) / (trials + trials_before)
        error = np.sqrt(pooled * (1 - pooled) * (1 / trials + 1 / trials_before))
        return np.asarray(
            (np.abs(now - before) > _SURE * error) & ((now > _FACTOR * before) | (before > _FACTOR * now))
        )
