"""The sampling interval, from the times between samples."""

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.workload.calibration.steps import roundest

TOLERANCE = 0.01
"""A configured interval that is further than this from the measured one gives way to it."""


def find_interval(elapsed: Floats, configured: float | None, time_error: float) -> float:
    """The mean of the steps around the commonest one, so that jitter, gaps and restarts do not move it.

    `time_error` is the floating-point error of one step.
    """
    forward = elapsed[elapsed > 0]
    if not len(forward):
        return configured or 1.0
    interval = configured or _commonest(forward)
    for _ in range(2):
        regular = forward[abs(forward - interval) < 0.4 * interval]
        if len(regular) < 0.1 * len(forward):
            return interval
        interval = float(regular.mean())
    error = 2 * float(regular.std()) / len(regular) ** 0.5 + time_error / len(regular) ** 0.5
    if configured and abs(interval - configured) <= TOLERANCE * configured + 2 * error:
        return configured
    return roundest(interval, min(max(error, 1e-12 * interval), 0.003 * interval))


def _commonest(steps: Floats) -> float:
    """The median, unless so many samples are lost that a shorter step is more common."""
    steps = np.sort(steps[:: len(steps) // 2000 | 1])
    candidates = steps[len(steps) // np.array([2, 4, 10])].tolist()
    return float(max(candidates, key=lambda step: np.count_nonzero(abs(steps - step) < 0.2 * step)))
