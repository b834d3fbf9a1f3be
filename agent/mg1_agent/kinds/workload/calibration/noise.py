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
from mg1_agent.kinds.workload.calibration.steps import Steps, rank_value

FINEST = 1e-7
"""The resolution of perfect samples, in sampling intervals."""
MOST_UNPROVEN_NOISE = 0.25
"""In sampling intervals. Where no steady fall shows, a larger negative increment is not put down to noise."""
_FEWEST = 3
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_LATE_SHARE = 0.2
"""A sample counts as late when it is further off the beat than all but this share of the quiet ones."""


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
    elif noise > max(finest, 1.01 * quantum):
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
        are_glitches = np.count_nonzero(is_deep) < 0.05 * len(increments)
        return _reach_of_noise(increments[~is_deep] if are_glitches else increments, 0.0)
    offset, core = (1 - peak.rate / rate) * interval, peak.width / rate * interval
    return max(_reach_of_noise(increments - offset, core), 0.75 * core) + abs(offset)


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
    breaks = np.flatnonzero(depths > 1.5 * np.maximum(np.r_[0, depths[:-1]], core))
    depths = depths[: breaks[0]] if len(breaks) else depths
    if not len(depths):
        return 0.0
    margin = 1.1 + min(3 / len(depths) ** 0.5, 1)
    return float(min(margin * depths[-1], 2 * depths[len(depths) * 99 // 100]))


def _widened(resolution: float, increments: Floats) -> float:
    """The resolution, moved up into the gap between noise and jobs if there is one.

    Real noise has a longer tail than a short record shows. A few stragglers would be the only sign of
    short jobs, and a fit would make much of them, whereas an empty stretch costs nothing to cover.
    """
    visible = increments[increments > resolution]
    if len(visible) < 10:
        return resolution
    most = 3 + len(visible) // 100
    lowest = np.r_[resolution, np.sort(np.partition(visible, most)[: most + 1])]
    clear = np.minimum(lowest[1:] / 1.5, 2.5 * resolution)
    return float(clear[clear >= lowest[:-1]].max(initial=resolution))


class Stalls(NamedTuple):
    reach: float
    certain: bool
    """They come when the sampler is off its beat too, which jobs have no reason to do."""


def _knew_stalls(previous: Calibration, noise: float) -> bool:
    """Whether an earlier calibration, on readings about as noisy, was sure of stalls."""
    is_alike = previous.noise / 3 < noise < min(3 * previous.noise, previous.resolution / 2)
    return is_alike and previous.resolution > 2 * previous.noise and not previous.doubtful_stalls


def _find_stalls(increments: Floats, elapsed: Floats, noise: float) -> Stalls | None:
    """A crowd of small increments that begins at the edge of the noise and ends before the jobs begin."""
    interval = float(elapsed.mean())
    edges = noise * 2 ** (np.arange(13) / 2)
    small = np.sort(increments[(increments > noise) & (increments <= edges[-1])])
    below = np.searchsorted(small, edges, side="right")
    counts, middles = below[2:] - below[:-2], edges[1:-1]  # octaves that overlap by half
    if counts[0] < 10 or middles[1] > interval / 2:
        return None

    # Evenly spread jobs would double from one octave to the next, so this has a valley where they begin.
    height = (counts + 2 * np.sqrt(counts + 1)) / middles**0.75
    valley = int(np.argmin(height[middles <= interval / 2]))
    if reach := _reach_with_late_samples(increments, abs(elapsed - interval), noise, float(middles[valley])):
        return Stalls(reach, certain=True)

    # Without that witness, ask for what no one law of jobs gives: a dip between two crowds.
    dip = counts[valley] + 3 * (counts[valley] + 1) ** 0.5
    beyond = np.count_nonzero(increments > edges[valley + 2])
    is_highest_at_noise = below[1] >= 0.4 * counts[0]
    if is_highest_at_noise and counts[0] > 1.25 * dip and max(counts[valley:].max() / 1.5, beyond / 8) > dip:
        return Stalls(float(middles[valley]), certain=False)
    return None


def _reach_with_late_samples(increments: Floats, off_beat: Floats, noise: float, most: float) -> float:
    """How far, up to `most`, increments go together with samples that are off the beat; else 0."""
    quiet, tail = increments <= noise, (increments > noise) & (increments <= most)
    if not (quiet.any() and tail.any()):
        return 0.0
    order = np.argsort(increments[tail])
    late = off_beat[tail][order] > max(rank_value(off_beat[quiet], 1 - _LATE_SHARE), noise / 100)
    count = int(np.argmax(np.cumsum(late - 1.5 * _LATE_SHARE))) + 1
    by_chance = _LATE_SHARE * count + 4 * (_LATE_SHARE * count) ** 0.5
    if np.count_nonzero(late[:count]) <= max(by_chance, 1.5 * _LATE_SHARE * count):
        return 0.0
    return min(2 * float(increments[tail][order[count - 1]]), most)
