"""A cheap look at every block of samples, for signs that the calibration has stopped being true.

Three figures are compared with those of a few blocks earlier: the usual step in time, the share of busy
pairs that fall at just the drain rate, and the share that fall faster. Traffic moves the second one too,
so a suspect block proves nothing: it is only worth the cost of a calibration.
"""

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.stream.calibration import Calibration

BLOCK = 256
LOOK_BACK = 4
"""A block is compared with the two that end a block before it, since a change may lie in that one."""
BEAT_CHANGE = 0.08
_SURE = 5.0


def suspect_blocks(times: Floats, work: Floats, calibration: Calibration) -> Bools:
    """For each of these whole blocks after the first `LOOK_BACK - 1`, whether it is unlike those before."""
    times, seconds = times.reshape(-1, BLOCK), work.reshape(-1, BLOCK) / calibration.drain_rate
    steps = np.diff(times)
    increments = np.diff(seconds) + steps
    busy = (seconds[:, :-1] > steps) & (steps > 0)
    quiet = busy & (np.abs(increments) <= calibration.resolution)
    too_fast = busy & (increments < -calibration.resolution)

    beat = np.partition(steps, BLOCK // 2)[:, BLOCK // 2]
    trials = np.count_nonzero(busy, axis=1)
    suspect = np.abs(beat[3:] - beat[1:-2]) > BEAT_CHANGE * calibration.interval
    for hits in (quiet, too_fast):
        suspect |= _share_moved(np.count_nonzero(hits, axis=1), trials)
    return np.asarray(suspect)


def _share_moved(hits: Floats, trials: Floats) -> Bools:
    """Whether a block's share of hits is beyond chance, and over three times or under a third of before."""
    hits_before, trials_before = hits[:-3] + hits[1:-2], trials[:-3] + trials[1:-2]
    hits, trials = hits[3:], trials[3:]
    with np.errstate(divide="ignore", invalid="ignore"):
        now, before = hits / trials, hits_before / trials_before
        pooled = (hits + hits_before) / (trials + trials_before)
        error = np.sqrt(pooled * (1 - pooled) * (1 / trials + 1 / trials_before))
        return np.asarray((np.abs(now - before) > _SURE * error) & ((now > 3 * before) | (before > 3 * now)))
