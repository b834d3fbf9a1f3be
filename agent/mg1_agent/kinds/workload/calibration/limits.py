"""Where readings stop moving: a gauge that freezes, and a backlog that meets a ceiling."""

import math

import numpy as np

from mg1_agent.kinds.workload.calibration.model import STILL_BY_CHANCE
from mg1_agent.kinds.workload.calibration.steps import Steps, rank_value

MOST_STILL = 1 / math.e
"""The largest chance that Poisson arrivals bring exactly the work that one interval drains."""
_ENOUGH_MISSING, _ENOUGH_RETURNS = 12, 20
"""A ceiling needs this many missing jobs and returns to the top. That none of 12 expected jobs comes has a
chance of 6e-6, and 20 returns are more than one busy spell."""
_UNLIKELY, _FOR_EVER = 1e-4, 1e9
"""The chance of a standstill that counts as frozen; and a length that keeps stored numbers small."""
_FEWEST_STEPS, _RARE = 100, 0.01
"""The largest rise in this many steps stands for a long job."""
_WILD = 10
"""A top this many times the next value is no level that jobs have reached."""
_LEAST_VISITS, _FAVOURED = 5, 4
"""A saturated gauge's top is visited so often, plus this many times as often as the value under it."""
_NEARBY = 4
"""Levels within this many long jobs of the top are taken to have the same traffic as the top."""
_FLOAT_ERROR = 1e-9
"""Relative. A job that just reaches the top has not passed it."""


def longest_still(steps: Steps, quantum: float, drained: float) -> int:
    """How many steps in a row may keep one positive value by chance. `drained` is one interval's work."""
    if quantum > drained / 2:
        return math.ceil(min(STILL_BY_CHANCE + 2 * quantum / drained, _FOR_EVER))
    busy = steps.busy
    still = busy.fall == 0
    after_a_move = still[1:][~still[:-1]]
    chance = min((np.count_nonzero(after_a_move) + 1) / (len(after_a_move) + 1), MOST_STILL)
    return max(math.ceil(math.log(_UNLIKELY) / math.log(chance)) - 1, 1)


def find_ceiling(steps: Steps, drained: float) -> float | None:
    """The top of the backlog, if the jobs should often have carried it higher. `steps` has no glitches."""
    if len(steps) < _FEWEST_STEPS:
        return None
    top = float(steps.end.max())
    runner_up = float(steps.end.max(initial=0, where=steps.end < top))
    if top > _WILD * runner_up:
        return None  # a wild reading that lasted
    # A saturated gauge comes back to the very same top again and again, far more than to the next value.
    visits = np.count_nonzero((steps.end == top) & (steps.start < top))
    if visits >= _LEAST_VISITS + _FAVOURED * np.count_nonzero(steps.end == runner_up):
        return top

    # A full buffer turns jobs away. Steps from lower down show what would have come.
    backlogged = steps[steps.start > drained]
    if len(backlogged) < _FEWEST_STEPS:
        return None
    leap = max(-rank_value(backlogged.fall, _RARE), 0.0)
    # The nearest steps that have room for nearly any job, since traffic may differ further down.
    roomy = backlogged.start < top - min(leap, top / 2)
    nearest = roomy & (backlogged.start > top - _NEARBY * leap)
    chosen = next((mask for mask in (nearest, roomy) if np.count_nonzero(mask) >= _FEWEST_STEPS), slice(None))
    rises = np.sort(-backlogged.fall[chosen])
    room = np.sort(top - backlogged.start[backlogged.start > top - rises[-1]])
    expected = (len(rises) - np.searchsorted(rises, room + _FLOAT_ERROR * top, side="right")).sum() / len(
        rises
    )
    # Lingering near the top once, when traffic has died down, is not evidence; coming back to it is.
    level = top - min(leap, top / 2) / 2
    returns = np.count_nonzero((steps.start <= level) & (steps.end > level))
    return top if expected >= _ENOUGH_MISSING and returns >= _ENOUGH_RETURNS else None
