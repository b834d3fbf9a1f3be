"""What a queue's samples say about themselves, so that nobody has to tune the agent.

    beat → rounding → drain → diagnosis → noise → limits, traffic

docs/checks.md describes each step for operators.
"""

import math

import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import Bools, Floats
from mg1_agent.findings import Refusal
from mg1_agent.stream.calibration import diagnosis
from mg1_agent.stream.calibration.beat import find_interval
from mg1_agent.stream.calibration.drain import Blur, Peak, falls_exactly_at, find_peak, since_last_change
from mg1_agent.stream.calibration.limits import find_ceiling, longest_still
from mg1_agent.stream.calibration.model import Calibration
from mg1_agent.stream.calibration.noise import Stalls, find_stalls, reach_of_noise, widened
from mg1_agent.stream.calibration.rounding import find_rounding
from mg1_agent.stream.calibration.steps import Steps, is_regular
from mg1_agent.stream.calibration.traffic import study_traffic

__all__ = ["Calibration", "calibrate"]

FINEST = 1e-7
"""The resolution of perfect samples, in sampling intervals."""
_FEW_BACKLOGGED = 100
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def calibrate(
    times: Floats,
    work: Floats,
    *,
    interval: float | None,
    drain_rate: float | None,
    previous: Calibration | None = None,
) -> Calibration:
    """Calibrate on at least two samples, in order but for jumps back where a new run starts.

    An `interval` or `drain_rate` of None is estimated. If the drain rate moves within the samples, the
    result is that of the samples since. Where they show too little, as those of an idle queue do, the
    drain rate and resolution of `previous` are kept.
    """
    with np.errstate(all="ignore"):  # readings may be anything up to the largest float
        everything = Steps.between(times, np.maximum(work, 0))
        time_error = 2 * float(np.spacing(abs(times).max()))
        beat = find_interval(everything.elapsed, interval, time_error)
        steps = everything[is_regular(everything.elapsed, beat)]
        blank = Calibration(beat, drain_rate or (previous.drain_rate if previous else 1.0), FINEST * beat)

        measured = find_interval(everything.elapsed, None, time_error) if len(steps) < len(work) / 5 else beat
        if refusal := diagnosis.check_times(everything, len(steps), interval, measured):
            return replace(blank, refusal=refusal)
        blur = Blur(*find_rounding(steps), time_error)
        if drain_rate is not None and falls_exactly_at(drain_rate, steps, blur):
            peak = Peak(drain_rate, blur.of_slope(drain_rate, beat), 0.0)
            refusal = diagnosis.check_values(steps, blur.quantum, peak, drain_rate, exact=True)
            return (
                replace(blank, refusal=refusal) if refusal else _complete(blank, steps, peak, blur, previous)
            )

        steps, found, on_beat = _drain(steps, beat, blur)
        refusal = diagnosis.check_values(steps, blur.quantum, found, drain_rate, exact=False)
        if refusal := _blame_times(everything, beat, blur, found) or refusal:
            return replace(blank, refusal=refusal)
        if found is not None:
            rate = _rate_to_use(found, drain_rate)
            return _complete(replace(blank, drain_rate=rate, on_beat=on_beat), steps, found, blur, previous)
        return _without_peak(blank, steps, blur, drain_rate, previous)


def _drain(steps: Steps, interval: float, blur: Blur) -> tuple[Steps, Peak | None, bool]:
    """The steps since the drain rate last moved, their peak, and whether it is sharper on the beat."""
    later, peak = since_last_change(steps, blur)
    if not len(later) or np.ptp(later.elapsed) <= 2 * blur.time_error:
        return later, peak, False
    evenly = later.lasting(interval)
    nominal = find_peak(evenly, blur)
    if nominal is not None and (
        peak is None
        or nominal.width < peak.width / 3
        or (nominal.width < 1.2 * peak.width and nominal.members(evenly) > 1.01 * peak.members(later) + 2)
    ):
        return evenly, nominal, True
    return later, peak, False


def _blame_times(steps: Steps, interval: float, blur: Blur, peak: Peak | None) -> Refusal | None:
    """Faults of the timestamps that only the readings reveal."""
    if diagnosis.stamps_hide_the_beat(steps, interval, blur):
        return diagnosis.COARSE_TIMESTAMPS
    return diagnosis.UNEVEN if peak is None and diagnosis.is_uneven(steps, interval) else None


def _rate_to_use(peak: Peak, configured: float | None) -> float:
    """A configured rate that is slightly off gives way, or every quiet step would look like a tiny job."""
    if configured is not None and abs(peak.rate - configured) <= peak.width / 4 + 4 * peak.error:
        return configured
    return peak.rate


def _without_peak(
    blank: Calibration, steps: Steps, blur: Blur, configured: float | None, previous: Calibration | None
) -> Calibration:
    """The queue is idle, or hardly an interval is without an arrival."""
    if previous is not None and _still_stands(previous, blank.interval, steps, configured):
        return _with_habits(replace(previous, interval=blank.interval), steps)
    if configured is None:
        return replace(blank, refusal=diagnosis.UNKNOWN_RATE)
    return _complete(blank, steps, None, blur, previous)


def _still_stands(previous: Calibration, interval: float, steps: Steps, configured: float | None) -> bool:
    """Whether the queue is so idle that the steps neither contradict nor improve on `previous`."""
    rate = previous.drain_rate
    backlogged = steps[steps.start > rate * (steps.elapsed + previous.resolution)]
    return (
        previous.refusal is None
        and abs(previous.interval / interval - 1) < 0.1
        and (configured is None or abs(rate / configured - 1) <= diagnosis.RATE_TOLERANCE)
        and len(backlogged) < _FEW_BACKLOGGED
        and np.count_nonzero(backlogged.increments(rate) < -previous.glitch) < 2
    )


def _complete(
    calibration: Calibration, steps: Steps, peak: Peak | None, blur: Blur, previous: Calibration | None
) -> Calibration:
    """Add the resolution, and all that rests on it."""
    interval, rate = calibration.interval, calibration.drain_rate
    screened = steps[(steps.start > rate * steps.elapsed) & (steps.end > 0)]
    increments = screened.increments(rate)
    finest = max(FINEST * interval, blur.of_slope(rate, interval) * interval / rate)
    noise = _noise(increments, interval, rate, peak)
    quantum = blur.quantum / rate
    # Rounding cancels in a step only if the step drains a whole number of quanta.
    cancels = quantum and abs(math.remainder(interval, quantum)) <= finest and noise <= finest
    noise = max(noise, finest, 0 if cancels else quantum)
    resolution = noise + quantum / 2  # `pair_up` spreads rounded values over their quantum
    increments += quantum * (np.arange(len(increments)) * _GOLDEN_RATIO % 1 - 0.5)
    stalls = find_stalls(increments, screened.elapsed, resolution) if len(screened) else None
    if (stalls is None or not stalls.certain) and previous is not None and _knew_stalls(previous, noise):
        stalls = Stalls(previous.resolution, certain=True)  # they come in spells, and will be back
    if stalls is not None:
        resolution = stalls.reach
    elif noise > max(finest, 1.01 * quantum):
        resolution = widened(resolution, increments)
    calibration = replace(
        calibration,
        resolution=resolution,
        noise=max(noise, quantum),
        quantum=blur.quantum,
        doubtful_stalls=stalls is not None and not stalls.certain,
    )
    return _with_habits(calibration, steps)


def _noise(increments: Floats, interval: float, rate: float, peak: Peak | None) -> float:
    if peak is None:
        is_deep = increments < -diagnosis.MOST_UNPROVEN_NOISE * interval
        are_glitches = np.count_nonzero(is_deep) < 0.05 * len(increments)
        return reach_of_noise(increments[~is_deep] if are_glitches else increments, 0.0)
    offset, core = (1 - peak.rate / rate) * interval, peak.width / rate * interval
    return max(reach_of_noise(increments - offset, core), 0.75 * core) + abs(offset)


def _knew_stalls(previous: Calibration, noise: float) -> bool:
    """Whether an earlier calibration, on readings about as noisy, was sure of stalls."""
    is_alike = previous.noise / 3 < noise < min(3 * previous.noise, previous.resolution / 2)
    return is_alike and previous.resolution > 2 * previous.noise and not previous.doubtful_stalls


def _with_habits(calibration: Calibration, steps: Steps) -> Calibration:
    """Add how the queue behaves: where it stands still, where it tops out, and how its traffic moves."""
    rate, drained = calibration.drain_rate, calibration.drain_rate * calibration.interval
    steps = steps[~_near(steps.increments(rate) < -calibration.glitch)]
    ceiling = find_ceiling(steps, drained)
    patience = longest_still(steps, calibration.quantum, drained)
    if ceiling is not None:
        steps = steps[steps.start < ceiling]
    gain = (steps.end - np.maximum(steps.start - rate * steps.elapsed, 0)) / drained
    gain[gain <= calibration.resolution / calibration.interval] = 0
    traffic = study_traffic(steps.start / (rate * steps.elapsed), gain, steps.elapsed / calibration.interval)
    return replace(calibration, longest_still=patience, ceiling=ceiling, traffic=traffic)


def _near(marked: Bools) -> Bools:
    """The marked entries and their neighbours."""
    near = marked.copy()
    near[1:] |= marked[:-1]
    near[:-1] |= marked[1:]
    return near
