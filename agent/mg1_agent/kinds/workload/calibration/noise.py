"""Where noise ends and jobs begin. Everything here is in seconds.

No job makes an increment negative, so the negative increments show the noise, and as much again is
allowed on the positive side. A server that stalls adds a tail on the positive side alone.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.workload.calibration.drain_rate import Blur, Peak
from mg1_agent.kinds.workload.calibration.model import ROUNDING_REACH, Calibration
from mg1_agent.kinds.workload.calibration.rounding import COARSEST, gains_a_digit, last_digit
from mg1_agent.kinds.workload.calibration.steps import SURE, Steps, rank_value

FINEST = 1e-7
"""The resolution of perfect samples, in sampling intervals."""
MOST_UNPROVEN_NOISE = 0.25
"""Where no steady fall shows, a negative increment of over this many sampling intervals is not noise."""
_FEWEST, _CROWD = 3, 10
"""Numbers of increments: that have a median, and that are more than stragglers."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2
"""Its multiples spread most evenly over the unit interval."""
_LATE_SHARE = 0.2
"""A sample counts as late when it is further off its time than all but this share of the quiet ones."""
_TOO_OFTEN_LATE = 1.5 * _LATE_SHARE
"""Increments whose samples are late in this share of cases go with lateness."""
_MARGIN, _GLITCHES = 1.01, 0.05
"""Room for float error beside a quantum; and the largest share of deep falls that can be wrong readings."""
_OF_PEAK = 0.75
"""The noise is at least this share of the peak's width, whose window is somewhat wider than its steps."""
_GAP = 1.5
"""Two values that are this factor apart, with none between, belong to different crowds."""
_UNSEEN_TAIL, _ONE_IN = 1.1, 100
"""Noise goes this factor beyond the deepest seen, but not past twice what one in this many reaches."""
_MOST_WIDENING, _ALIKE = 2.5, 3
"""Factors: how far the resolution may move into a gap, and how much noise varies from spell to spell."""
_STALL_OCTAVES, _JOB_OCTAVES = 6, 8
"""Stalls end within this many octaves of the noise, and jobs spread over no more than this many."""
_UNDER_EVEN, _FIRST_HALF, _OVER_DIP = 0.75, 0.4, 1.25
"""Even jobs grow as the first power of size and put 0.41 of an octave in its lower half; stalls thin out."""


def with_resolution(
    calibration: Calibration, steps: Steps, peak: Peak | None, blur: Blur, previous: Calibration | None
) -> Calibration:
    """A calibration that knows its interval and drain rate, with the noise and the resolution added."""
    interval, rate = calibration.interval, calibration.drain_rate
    screened = steps[(steps.start > rate * steps.elapsed) & (steps.end > 0)]
    increments, quantum = screened.increments(rate), blur.quantum / rate
    finest = max(FINEST * interval, blur.of_slope(rate, interval) * interval / rate)
    noise = _noise(increments, interval, rate, peak)
    # Rounding cancels in a step only if the step drains a whole number of quanta.
    cancels = 0 < quantum < math.inf and abs(math.remainder(interval, quantum)) <= finest and noise <= finest
    noise = max(noise, finest, 0 if cancels else quantum)

    # Rounded values are spread over their quantum, here as in `pair_up`.
    resolution = noise + quantum / 2
    increments += quantum * (np.arange(len(increments)) * _GOLDEN_RATIO % 1 - 0.5)
    stalls = _find_stalls(increments, screened.elapsed, resolution) if len(screened) else None
    if (stalls is None or not stalls.certain) and previous is not None and _knew_stalls(previous, noise):
        stalls = Stalls(previous.resolution, certain=True)  # they come in spells, and will be back
    if stalls is not None:
        resolution = stalls.reach
    elif noise > max(finest, _MARGIN * quantum):
        resolution = _widened(resolution, increments)
    return replace(
        calibration,
        resolution=resolution,
        noise=max(noise, quantum),
        quantum=blur.quantum,
        doubtful_stalls=stalls is not None and not stalls.certain,
    )


class Precision(NamedTuple):
    """For each of some pairs, in sampling intervals."""

    quantum: Floats
    resolution: Floats
    glitch: Floats
    too_coarse: Bools


def precision_at(start: Floats, calibration: Calibration, *, finest: bool) -> Precision:
    """For pairs that start at these readings. A pair without a job ends lower, so its start decides."""
    interval, drained = calibration.interval, calibration.drain_rate * calibration.interval
    usual = calibration.quantum / drained, calibration.resolution / interval, calibration.glitch / interval
    quantum, resolution, glitch = (np.full(len(start), value) for value in usual)
    if not (calibration.digits and calibration.quantum):
        return Precision(quantum, resolution, glitch, np.zeros(len(start), np.bool_))
    # Under one interval's drain the outcome is the next reading, which is exact when it is 0.
    own = last_digit(np.maximum(start, drained), calibration.digits) / drained
    quantum = own if finest and calibration.only_rounded else np.maximum(own, quantum)
    reach = ROUNDING_REACH * quantum
    if calibration.only_rounded:
        resolution = np.where(
            gains_a_digit(start, drained, calibration.digits), reach, quantum * usual[1] / usual[0]
        )
    else:
        resolution = np.maximum(reach, resolution)
    return Precision(quantum, resolution, np.maximum(glitch, reach), own > COARSEST)


def _noise(increments: Floats, interval: float, rate: float, peak: Peak | None) -> float:
    if peak is None:
        is_deep = increments < -MOST_UNPROVEN_NOISE * interval
        are_glitches = np.count_nonzero(is_deep) < _GLITCHES * len(increments)
        return _reach_of_noise(increments[~is_deep] if are_glitches else increments, 0.0)
    offset, core = (1 - peak.rate / rate) * interval, peak.width / rate * interval
    return max(_reach_of_noise(increments - offset, core), _OF_PEAK * core) + abs(offset)


def _reach_of_noise(increments: Floats, core: float) -> float:
    """How far below zero noise takes an increment.

    Noise thins out without a break, so a lone value far beyond the rest is a glitch. Values up to
    `core` are known to be noise.
    """
    depths = np.sort(-increments[increments < 0])
    if not core:
        if len(depths) < _FEWEST:
            return 0.0
        core = float(depths[len(depths) // 2])
    breaks = np.flatnonzero(depths > _GAP * np.maximum(np.r_[0, depths[:-1]], core))
    depths = depths[: breaks[0]] if len(breaks) else depths
    if not len(depths):
        return 0.0
    margin = _UNSEEN_TAIL + min(_FEWEST / len(depths) ** 0.5, 1)
    return float(min(margin * depths[-1], 2 * depths[len(depths) - math.ceil(len(depths) / _ONE_IN)]))


def _widened(resolution: float, increments: Floats) -> float:
    """The resolution, moved up into the gap between noise and jobs if there is one.

    Real noise has a longer tail than a short record shows. A few stragglers would be the only sign of
    short jobs, and a fit would make much of them, whereas an empty stretch costs nothing to cover.
    """
    visible = increments[increments > resolution]
    if len(visible) < _CROWD:
        return resolution
    most = _FEWEST + len(visible) // _ONE_IN
    lowest = np.r_[resolution, np.sort(np.partition(visible, most)[: most + 1])]
    clear = np.minimum(lowest[1:] / _GAP, _MOST_WIDENING * resolution)
    return float(clear[clear >= lowest[:-1]].max(initial=resolution))


class Stalls(NamedTuple):
    reach: float
    certain: bool
    """They come when the sampler is late too, which jobs have no reason to do."""


def _knew_stalls(previous: Calibration, noise: float) -> bool:
    """Whether an earlier calibration, on readings about as noisy, was sure of stalls."""
    is_alike = previous.noise / _ALIKE < noise < min(_ALIKE * previous.noise, previous.resolution / 2)
    return is_alike and previous.resolution > 2 * previous.noise and not previous.doubtful_stalls


def _find_stalls(increments: Floats, elapsed: Floats, noise: float) -> Stalls | None:
    """A crowd of small increments that begins at the edge of the noise and ends before the jobs begin."""
    interval = float(elapsed.mean())
    edges = noise * 2 ** (np.arange(2 * _STALL_OCTAVES + 1) / 2)
    small = np.sort(increments[(increments > noise) & (increments <= edges[-1])])
    below = np.searchsorted(small, edges, side="right")
    counts, middles = below[2:] - below[:-2], edges[1:-1]  # octaves that overlap by half
    if counts[0] < _CROWD or middles[1] > interval / 2:
        return None

    # Evenly spread jobs would double from one octave to the next, so this has a valley where they begin.
    height = (counts + 2 * np.sqrt(counts + 1)) / middles**_UNDER_EVEN
    valley = int(np.argmin(height[middles <= interval / 2]))
    if reach := _reach_with_late_samples(increments, abs(elapsed - interval), noise, float(middles[valley])):
        return Stalls(reach, certain=True)

    # Without that witness, ask for what no one distribution of jobs gives: a dip between two crowds.
    dip = counts[valley] + (SURE - 1) * (counts[valley] + 1) ** 0.5
    beyond = np.count_nonzero(increments > edges[valley + 2])
    is_highest_at_noise = below[1] >= _FIRST_HALF * counts[0]
    jobs = max(counts[valley:].max() / _GAP, beyond / _JOB_OCTAVES)
    if is_highest_at_noise and counts[0] > _OVER_DIP * dip and jobs > dip:
        return Stalls(float(middles[valley]), certain=False)
    return None


def _reach_with_late_samples(increments: Floats, lateness: Floats, noise: float, most: float) -> float:
    """How far, up to `most`, increments go together with samples that are late; else 0."""
    quiet, tail = increments <= noise, (increments > noise) & (increments <= most)
    if not (quiet.any() and tail.any()):
        return 0.0
    order = np.argsort(increments[tail])
    late = lateness[tail][order] > max(rank_value(lateness[quiet], 1 - _LATE_SHARE), noise / _ONE_IN)
    count = int(np.argmax(np.cumsum(late - _TOO_OFTEN_LATE))) + 1
    by_chance = _LATE_SHARE * count + SURE * (_LATE_SHARE * count) ** 0.5
    if np.count_nonzero(late[:count]) <= max(by_chance, _TOO_OFTEN_LATE * count):
        return 0.0
    return min(2 * float(increments[tail][order[count - 1]]), most)
