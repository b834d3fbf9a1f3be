"""How finely the readings are written."""

from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.workload.calibration.steps import Steps, rank_value

_EPSILON = 2.0**-52
_ENOUGH = 2048


class Rounding(NamedTuple):
    """Both are amounts of work."""

    quantum: float
    """Readings are multiples of this; 0 if they are not rounded."""
    float_error: float
    """What the number format can do to the difference of two large readings."""


def find_rounding(steps: Steps) -> Rounding:
    readings = steps.end[steps.end > 0][-_ENOUGH:]
    values = np.unique(readings)
    if not len(values):
        return Rounding(0.0, 0.0)
    tame = values[values <= 100 * values[len(values) * 9 // 10]]
    error = 16 * _EPSILON * float(tame[-1])
    falls = np.unique(steps.busy.fall[-_ENOUGH:])
    if np.count_nonzero(steps.fall < 0) < 10 and (len(tame) < 12 or _gaps(falls[falls >= 0], error).size < 1):
        return Rounding(0.0, error)  # a few round jobs and a round interval make round readings too

    gaps = _gaps(np.r_[0, tame], error)
    guesses = [*gaps[[len(gaps) // 2, len(gaps) // 10, 0]], *_gaps(falls, error)[:1]] if len(gaps) else []
    steps_found = (_common_step(float(guess), gaps, tame, readings) for guess in guesses)
    return Rounding(max(next(filter(None, steps_found), 0.0), _precision(tame)), error)


def _gaps(distinct: Floats, error: float) -> Floats:
    """Between neighbouring values, smallest first."""
    gaps = np.diff(distinct)
    return np.sort(gaps[gaps > 1000 * error])


def _common_step(guess: float, gaps: Floats, values: Floats, readings: Floats) -> float:
    """The step near `guess` of which nearly all readings are multiples, or 0."""
    if np.count_nonzero(_is_multiple(gaps[:64], guess, 0.02)) < len(gaps[:64]) / 2:
        return 0.0
    step = guess
    for known in (gaps[gaps < 3.5 * guess], values[values < 100 * guess], values[values < 1e4 * guess]):
        # Each estimate is good enough to count the steps in larger values.
        multiples = known[_is_multiple(known, step, 0.02)]
        count = np.rint(multiples / step).sum()
        step = float(multiples.sum() / count) if count else step
    fits = abs(step / guess - 1) < 0.02 and np.mean(_is_multiple(readings, step, 1e-3)) > 0.95
    return float(f"{step:.9g}") if fits and step < 1.5 * rank_value(readings, 0.5) else 0.0


def _is_multiple(values: Floats, step: float | Floats, tolerance: float) -> Bools:
    return np.asarray(abs(values / step - np.rint(values / step)) < tolerance)


def _precision(values: Floats) -> float:
    """The step of the largest values, if they have a fixed number of digits or single precision; else 0."""
    if len(values) < 32:
        return 0.0
    largest = values[-16:]
    places = 10.0 ** (np.floor(np.log10(largest[-1])) - np.arange(9))
    last_digit = float(places[_is_multiple(largest, places[:, None], 1e-5).all(axis=1)].max(initial=0))
    singles = largest.astype(np.float32)
    if np.array_equal(singles, largest) or np.array_equal(singles.astype(str).astype(float), largest):
        return max(last_digit, float(np.spacing(singles[-1])))
    return last_digit
