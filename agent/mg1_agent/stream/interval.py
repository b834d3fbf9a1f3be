"""The sampling interval, from the times between samples."""

import numpy as np

from mg1_agent.arrays import Bools, Floats

SHORTEST, LONGEST = 0.5, 1.5
"""A step is regular when it lasts between these shares of the interval: nearer to one than to none or two."""
TOLERANCE = 0.01
"""A configured interval that is further than this from the measured one gives way to it."""
LEAST_REGULAR = 0.1
"""Where a smaller share of the steps is near an interval, the samples do not keep that interval."""
LAST_DIGITS = 1e-12
"""The relative error that a mean of many floats may have."""
_AVERAGED = 0.4
"""Steps within this share of the interval are averaged. It stays clear of half steps and of gaps."""
_ALIKE = 0.2
"""Steps within this share of each other count as one length: more than usual jitter."""
_MOST_ROUNDING = 0.003
"""Rounding moves the interval by less than this share, however unsure it is."""
_STEPS_SORTED = 2_000
"""So many steps show the commonest length."""


def find_interval(elapsed: Floats, configured: float | None, time_error: float) -> float:
    """The mean of the steps around the commonest one, so that jitter, gaps and restarts do not move it.

    `time_error` is the floating-point error of one step.
    """
    forward = elapsed[elapsed > 0]
    if not len(forward):
        return configured or 1.0
    interval = configured or _commonest(forward)
    for _ in range(2):
        regular = forward[abs(forward - interval) < _AVERAGED * interval]
        if len(regular) < LEAST_REGULAR * len(forward):
            return interval
        interval = float(regular.mean())
    error = 2 * float(regular.std()) / len(regular) ** 0.5 + time_error / len(regular) ** 0.5
    if configured and abs(interval - configured) <= TOLERANCE * configured + 2 * error:
        return configured
    return roundest(interval, min(max(error, LAST_DIGITS * interval), _MOST_ROUNDING * interval))


def is_regular(elapsed: Floats, interval: float) -> Bools:
    return (elapsed > SHORTEST * interval) & (elapsed < LONGEST * interval)


def roundest(value: float, error: float) -> float:
    """The number with the fewest digits within `error` of `value`, so that an estimate holds still."""
    for digits in range(15):
        rounded = float(f"{value:.{digits}e}")
        if abs(rounded - value) <= error:
            return rounded
    return value


def _commonest(steps: Floats) -> float:
    """The median, unless so many samples are lost that the lower quartile or decile is more common."""
    steps = np.sort(steps[:: len(steps) // _STEPS_SORTED | 1])
    candidates = steps[len(steps) // np.array([2, 4, 10])].tolist()
    return float(max(candidates, key=lambda step: np.count_nonzero(abs(steps - step) < _ALIKE * step)))
