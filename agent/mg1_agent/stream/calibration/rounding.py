"""How finely the readings are written."""

from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.stream.calibration.steps import Steps

_EPSILON, _SINGLE_EPSILON = 2.0**-52, 2.0**-23
_FEWEST_RISES = 10
"""With fewer, round readings may be the doing of round jobs."""
_ENOUGH = 4096


class Rounding(NamedTuple):
    """Both are amounts of work."""

    quantum: float
    """Readings are multiples of this; 0 if they are not rounded."""
    float_error: float
    """What the number format can do to the difference of two large readings."""


def find_rounding(steps: Steps) -> Rounding:
    values = np.unique(steps.end[steps.end > 0][-_ENOUGH:])
    if not len(values):
        return Rounding(0.0, 0.0)
    tame = values[values <= 100 * values[len(values) * 9 // 10]]
    error = 16 * _EPSILON * float(tame[-1])
    if np.count_nonzero(steps.fall < 0) < _FEWEST_RISES:
        return Rounding(0.0, error)

    quantum = _common_step(tame, error)
    if not quantum and len(tame) >= 16:
        # A fixed number of digits, or single precision: the largest readings are the coarsest.
        largest = tame[-8:]
        quantum = _last_digit(largest)
        short = 0 < quantum < _SINGLE_EPSILON * largest[-1] and quantum != 1
        if short or (not quantum and np.array_equal(largest, largest.clip(max=1e38).astype(np.float32))):
            quantum = _SINGLE_EPSILON * float(largest[-1])
    return Rounding(quantum, error)


def _common_step(values: Floats, error: float) -> float:
    """The smallest gap between the distinct values, if nearly all of them are multiples of it."""
    gaps = np.diff(values, prepend=0)
    gaps = gaps[gaps > 1000 * error]
    if not len(gaps):
        return 0.0
    step = float(gaps.min())
    for reach in (30, 1e3, 1e5):  # each estimate is good enough to count the steps in larger values
        near = np.concatenate([gaps[gaps < 3.5 * step], values[values < reach * step]])
        step = float(near.sum() / max(np.rint(near / step).sum(), 1))
    multiples = values / step
    return float(f"{step:.9g}") if np.mean(abs(multiples - np.rint(multiples)) < 0.02) > 0.95 else 0.0


def _last_digit(values: Floats) -> float:
    """The largest power of ten that divides all the values, if they have at most nine digits; else 0."""
    places = 10.0 ** (np.floor(np.log10(values[-1])) - np.arange(9))
    multiples = values / places[:, None]
    divides = np.all(abs(multiples - np.rint(multiples)) < 1e-5, axis=1)
    return float(places[divides][0]) if divides.any() else 0.0
