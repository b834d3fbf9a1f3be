"""How finely the readings are written: in fixed steps, to this many significant digits, or as floats.

A fixed step shows as a number of which all readings are multiples. With significant digits the step grows
tenfold in each decade, so a pair's resolution depends on its level, and pairs at a level where the step
hides one interval's drain cannot be used at all.
"""

from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.workload.calibration.steps import Steps, rank_value

_FLOAT_ERROR = 16 * 2.0**-52
"""Relative. A sender's own arithmetic costs a reading a few of its last bits."""
_ENOUGH = 2048
"""This many readings are enough to show how they are rounded."""
_EXACT, _DECIMAL, _CLOSE, _ROUGH = 1e-7, 1e-5, 1e-3, 0.02
"""A value is a multiple of a step within these shares of the step, for a step that is known, has many digits,
is fitted, or is only guessed."""
_MOST_DIGITS = 6
"""More are as fine as single precision, and treated like it."""
_WITNESSES = 8
"""This many distinct readings with a coarse step, and as many with a finer one, show that the step varies."""
COARSEST = 0.5
"""Readings that are rounded to more than this share of one interval's drain hide most jobs."""
_WILD = 100
"""A reading this many times the ninth decile is a glitch, and says nothing of the format."""
_FEW_JOBS, _FEW_VALUES = 10, 12
"""Fewer jobs or distinct values than these may all be round by chance."""
_CLEAR = 1000
"""A gap of this many float errors is a true difference between two values."""
_SMALLEST, _LARGEST = 64, 16
"""The smallest gaps are a few steps each, and the largest values have the coarsest last digit."""
_REFINEMENTS = (3.5, 100, 1e4)
"""A step fitted to values of up to this many steps is good enough to count the steps in the next."""
_NEARLY_ALL, _OVER_MEDIAN = 0.95, 1.5
"""Glitches may be off the step. A step above the median reading would make most readings zero."""
_SINGLE_DIGITS = 9
"""They are enough to write any number in single precision."""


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
    tame = values[values <= _WILD * values[len(values) * 9 // 10]]
    error = _FLOAT_ERROR * float(tame[-1])
    falls = np.unique(steps.busy.fall[-_ENOUGH:])
    if np.count_nonzero(steps.fall < 0) < _FEW_JOBS and (
        len(tame) < _FEW_VALUES or _gaps(falls[falls >= 0], error).size < 1
    ):
        return Rounding(0.0, error)  # a few round jobs and a round interval make round readings too

    gaps = _gaps(np.r_[0, tame], error)
    guesses = [*gaps[[len(gaps) // 2, len(gaps) // 10, 0]], *_gaps(falls, error)[:1]] if len(gaps) else []
    steps_found = (_common_step(float(guess), gaps, tame, readings) for guess in guesses)
    return Rounding(max(next(filter(None, steps_found), 0.0), _precision(tame)), error)


def find_digits(readings: Floats, known: int) -> int:
    """To how many significant digits the readings are rounded; 0 if they are not.

    Readings within one decade cannot show it, so digits that are `known` stand until contradicted.
    """
    readings = readings[readings > 0]
    if not len(readings):
        return known
    values = np.unique(np.r_[readings[:: len(readings) // _ENOUGH | 1], np.sort(readings)[-_ENOUGH:]])
    high = values[-_WITNESSES:][:1]
    steps = last_digit(values, 1) / 10.0 ** np.arange(_MOST_DIGITS)[:, None]
    fits = np.asarray(_is_multiple(values, steps, _EXACT).all(axis=1))
    if known and fits[known - 1]:
        return known
    digits = int(np.argmax(fits)) + 1
    finer = np.count_nonzero(~_is_multiple(values, last_digit(high, digits), _EXACT))
    return digits if fits.any() and finer >= _WITNESSES else 0


def gains_a_digit(start: Floats, drained: float, digits: int) -> Bools:
    """Whether a backlog drains into a lower decade. Only then does rounding not cancel in a round drain."""
    return (start > drained) & (
        last_digit(np.maximum(start - drained, 0), digits) < last_digit(start, digits)
    )


def last_digit(readings: Floats, digits: int) -> Floats:
    """The step of each reading that has this many significant digits; 0 for a reading of 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(10.0 ** (np.floor(np.log10(readings) + _EXACT) + 1 - digits))


def _gaps(distinct: Floats, error: float) -> Floats:
    """Between neighbouring values, smallest first."""
    gaps = np.diff(distinct)
    return np.sort(gaps[gaps > _CLEAR * error])


def _common_step(guess: float, gaps: Floats, values: Floats, readings: Floats) -> float:
    """The step near `guess` of which nearly all readings are multiples, or 0."""
    if np.count_nonzero(_is_multiple(gaps[:_SMALLEST], guess, _ROUGH)) < len(gaps[:_SMALLEST]) / 2:
        return 0.0
    step = guess
    for known, most_steps in zip((gaps, values, values), _REFINEMENTS, strict=True):
        multiples = known[(known < most_steps * guess) & _is_multiple(known, step, _ROUGH)]
        count = np.rint(multiples / step).sum()
        step = float(multiples.sum() / count) if count else step
    fits = abs(step / guess - 1) < _ROUGH and np.mean(_is_multiple(readings, step, _CLOSE)) > _NEARLY_ALL
    return float(f"{step:.9g}") if fits and step < _OVER_MEDIAN * rank_value(readings, 0.5) else 0.0


def _is_multiple(values: Floats, step: float | Floats, tolerance: float) -> Bools:
    return np.asarray(abs(values / step - np.rint(values / step)) < tolerance)


def _precision(values: Floats) -> float:
    """The step of the largest values, if they have a fixed number of digits or single precision; else 0."""
    if len(values) < 2 * _LARGEST:
        return 0.0
    largest = values[-_LARGEST:]
    places = 10.0 ** (np.floor(np.log10(largest[-1])) - np.arange(_SINGLE_DIGITS))
    step = float(places[_is_multiple(largest, places[:, None], _DECIMAL).all(axis=1)].max(initial=0))
    singles = largest.astype(np.float32)
    if np.array_equal(singles, largest) or np.array_equal(singles.astype(str).astype(float), largest):
        return max(step, float(np.spacing(singles[-1])))
    return step
