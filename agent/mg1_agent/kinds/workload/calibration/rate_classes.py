"""Busy spells and quiet ones, so that a fit does not take more jobs for longer jobs.

A pair's *gain* is the work that it ends with beyond what was left of its start. Its *activity* is a rough
count of the jobs behind that gain. A moving average of the activity of the pairs *before* a pair gives
that pair's rate class, so its own outcome plays no part, and a poor average costs precision but adds no
bias. The average's memory is the one that best predicts activity among pairs that start alike.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import blas

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.calibration.model import Traffic
from mg1_agent.kinds.workload.calibration.steps import SURE, rank_value
from mg1_agent.kinds.workload.estimators.pair_counts import RATE_CLASSES

CLASSES_PER_OCTAVE, _CLASS_OF_ONE_JOB = 4, 48
"""Rates within a class differ by a fifth, and the classes span 1/4,000 to 13 jobs an interval."""
_MEMORIES, _NEIGHBOURS = 4 * 2.5 ** np.arange(9), 7
"""The memories that are tried, in pairs, from a burst to a third of a calibration; and a factor that spans
two of them each way."""
_LAGS = 4
"""Dependence that lasts longer is within reach of the shortest memory."""
_MATERIAL_CORRELATION, _MATERIAL_RESTLESSNESS = 0.035, 0.06
"""Long records prove any dependence, but under these it moves an estimate too little for a warning."""
_START_GROUPS = 8
"""Pairs that may empty are grouped by eighths of an interval, within which their activity hardly differs."""
_STEADY_BAND, _STEADY_PAIRS = 0.55, 200
"""Steady traffic keeps its average within this many octaves. That is seven standard errors of an average that
is good to 5%, which takes this many pairs."""
_FEWEST_PAIRS = 20
"""Fewer, or fewer active ones, show no pattern."""
_JITTER = 0.01
"""Jitter of under this share of an interval changes no pair's activity."""
_TINY = 1e-12
"""Keeps a divisor or a logarithm from zero."""
_SINGLY, _CROWDED, _SATURATED = 0.5, 1.3, 1.8
"""At these numbers of jobs an interval, few pairs hold two jobs; most active pairs do; and five pairs in six
are active."""
_MOST_TYPICAL = 4
"""One long job is not many jobs: a pair's work counts for at most this many typical ones."""


def activity_of(start: Floats, gain: Floats, traffic: Traffic) -> Floats:
    """0 without a gain. Else 1 where jobs come singly, and in proportion to the work where they crowd."""
    crowded = min(max((traffic.crowding - _SINGLY) / (_CROWDED - _SINGLY), 0), 1)
    if not crowded:
        return (gain > 0).astype(np.float64)
    jobs = np.minimum(_arrived(start, gain) / traffic.typical_gain, _MOST_TYPICAL) * traffic.crowding
    return np.asarray((gain > 0) * (1 - crowded + crowded * jobs))


def _arrived(start: Floats, gain: Floats) -> Floats:
    """The gain, and the new work that the server may have done within the interval."""
    return gain + np.maximum(1 - start, 0)


def moving_average(activity: Floats, memory: float, first: float) -> Floats:
    """`first`, then the exponential average after each pair."""
    # The recurrence is a bidiagonal system. This spares the import of scipy.signal, which takes a second.
    band = np.full((2, len(activity) + 1), 1 / memory - 1, order="F")
    average = np.concatenate([[first], activity / memory])
    return np.asarray(blas.dtbsv(1, band, average, lower=1, diag=1, overwrite_x=1), np.float64)


def rate_classes(average: Floats, elapsed: Floats, traffic: Traffic) -> Ints:
    """The class of each pair. One that lasts longer expects more jobs, as one in a busier spell does."""
    usual = math.log2(traffic.level)
    octaves = np.log2(np.maximum(average, _TINY))
    octaves[abs(octaves - usual) < traffic.band] = round(usual * CLASSES_PER_OCTAVE) / CLASSES_PER_OCTAVE
    classes = np.rint((octaves + np.log2(elapsed)) * CLASSES_PER_OCTAVE) + _CLASS_OF_ONE_JOB
    return np.asarray(np.minimum(np.maximum(classes, 0), RATE_CLASSES - 1), np.int64)


def study_traffic(start: Floats, gain: Floats, lasts: Floats) -> Traffic:
    """From where consecutive pairs start, what they gain and how long they last, in sampling intervals."""
    active = gain > 0
    count = np.count_nonzero(active)
    if count < _FEWEST_PAIRS:
        return Traffic(level=(count + 1) / (len(gain) + 1))
    again = np.count_nonzero(active[:-1] & active[1:])
    crowding, typical_gain = abs(math.log1p(-again / count)), rank_value(_arrived(start, gain)[active], 0.5)
    activity = activity_of(start, gain, Traffic(crowding=crowding, typical_gain=typical_gain))
    level, groups = float(activity.mean()), _Groups(start)
    # A memory must span an arrival or so, and be short enough to follow anything.
    memories = [float(m) for m in _MEMORIES if len(gain) / count / 2 <= m <= len(gain) / 8]
    memory, restlessness, bursty = _memory_and_bursts(activity, lasts, groups, memories)
    if _SINGLY < crowding < _SATURATED and not bursty:
        # Jobs of very unequal sizes blur the activity, but not whether any came.
        *_, bursty = _memory_and_bursts(active.astype(np.float64), lasts, groups, memories)
    if memory is not None:
        return Traffic(level, memory, 0.0, crowding, typical_gain, bursty, restlessness)
    # Steady traffic keeps one class. The average is there to notice when that ends.
    memory = max(_STEADY_PAIRS * float(activity.var()) / level**2, _FEWEST_PAIRS)
    return Traffic(level, memory, _STEADY_BAND, crowding, typical_gain, bursty, restlessness)


class _Groups:
    """Pairs that start alike. Under steady traffic the past says nothing more about their activity."""

    def __init__(self, start: Floats) -> None:
        self._group = np.minimum(np.ceil(start * _START_GROUPS), _START_GROUPS + 1).astype(np.intp)
        self._sizes = np.maximum(np.bincount(self._group), 1)

    def centred(self, values: Floats) -> Floats:
        return np.asarray(values - (np.bincount(self._group, values) / self._sizes)[self._group])


def _memory_and_bursts(
    activity: Floats, lasts: Floats, groups: _Groups, memories: list[float]
) -> tuple[float | None, float, bool]:
    """The best memory, or None for steady traffic; the restlessness; and whether there are bursts."""
    if (jitter := lasts - lasts.mean()).std() > _JITTER:
        # A late sample makes one pair long and the next short, which is not the traffic's doing.
        activity = activity - jitter * (activity @ jitter) / (jitter @ jitter)
    surprise = groups.centred(activity)
    memory, forecast = _best_forecast(activity, surprise, groups, memories)
    moves = _significance(surprise, forecast) > SURE
    weight = float(surprise @ forecast / (forecast @ forecast)) if moves else 0.0
    unexplained, previous = surprise - weight * forecast, groups.centred(np.roll(activity, 1))
    # The weight that a forecast gives, or should give, to the last pair says how unsure the rate is.
    restlessness = weight / memory if moves else 0.0
    if _significance(unexplained, previous) > SURE - 1:
        restlessness += _correlation(unexplained, previous)
    bursty = (moves and restlessness > _MATERIAL_RESTLESSNESS) or _depends_on_the_past(
        unexplained, activity, groups
    )
    return memory if moves else None, restlessness, bursty


def _best_forecast(
    activity: Floats, surprise: Floats, groups: _Groups, memories: list[float]
) -> tuple[float, Floats]:
    """The memory that predicts best, and its centred forecast. Every third is tried, then its neighbours."""
    if not memories:
        return 0.0, np.zeros(len(activity))
    level = float(activity.mean())

    @cache
    def forecast(memory: float) -> Floats:
        return groups.centred(moving_average(activity, memory, level)[:-1])

    def skill(memory: float) -> float:
        return _correlation(surprise, forecast(memory))

    best = max(memories[len(memories) > 2 :: 3], key=skill)
    if skill(best) * len(activity) ** 0.5 > SURE / 2:
        best = max(
            (memory for memory in memories if best / _NEIGHBOURS < memory < best * _NEIGHBOURS), key=skill
        )
    return best, forecast(best)


def _depends_on_the_past(unexplained: Floats, activity: Floats, groups: _Groups) -> bool:
    deviation = activity - activity.mean()
    for lag in range(1, _LAGS + 1):
        # Centring takes a little off the spread, so half the bar is enough to look closer.
        if abs(_correlation(unexplained[lag:], deviation[:-lag])) > _MATERIAL_CORRELATION / 2:
            earlier = groups.centred(np.r_[np.zeros(lag), deviation[:-lag]])
            matters = abs(_correlation(unexplained, earlier)) > _MATERIAL_CORRELATION
            if matters and abs(_significance(unexplained, earlier)) > SURE + 0.5:
                return True
    return False


def _correlation(a: Floats, b: Floats) -> float:
    return float(a @ b) / (math.sqrt(float(a @ a) * float(b @ b)) + _TINY)


def _significance(surprise: Floats, forecast: Floats) -> float:
    """In standard errors, without assuming that all pairs vary alike."""
    products = surprise * forecast
    spread = max(
        float(products @ products), float(surprise @ surprise * (forecast @ forecast)) / len(products)
    )
    return float(products.sum()) / (math.sqrt(spread) + _TINY)
