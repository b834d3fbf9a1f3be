"""The steps of a calibration, in their order."""

import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.workload.calibration import diagnosis
from mg1_agent.kinds.workload.calibration.drain_rate import (
    Blur,
    Peak,
    falls_exactly_at,
    find_peak,
    since_last_change,
)
from mg1_agent.kinds.workload.calibration.limits import find_ceiling, longest_still
from mg1_agent.kinds.workload.calibration.model import Calibration
from mg1_agent.kinds.workload.calibration.noise import FINEST, with_resolution
from mg1_agent.kinds.workload.calibration.rate_classes import study_traffic
from mg1_agent.kinds.workload.calibration.rounding import (
    COARSEST,
    find_digits,
    find_rounding,
    gains_a_digit,
    last_digit,
)
from mg1_agent.kinds.workload.calibration.steps import SURE, Steps, rank_value
from mg1_agent.stream.interval import find_interval, is_regular

_FEW_BACKLOGGED = 100
"""Fewer steps with a backlog say little of the noise or the drain rate."""
_HUGE = 1e100
"""Readings may be any float. Within this factor of 1, nothing that is made of them overflows."""
_FAR_SHARPER, _AS_SHARP, _MORE_MEMBERS = 3, 1.2, 1.01
"""Even steps overrule the timestamps if their peak is far narrower, or as narrow and holds more steps."""
_UNSEEN_SLIP = 0.25
"""A configured rate within this share of the peak's width moves no step out of the noise."""
_SAME_INTERVAL = 0.1
"""Within this share, the noise of an earlier calibration still holds."""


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
    with np.errstate(all="ignore"):
        steps = Steps.between(times, np.where(work < 1 / _HUGE, 0, np.minimum(work, _HUGE)))
        return _calibrate(steps, 2 * float(np.spacing(abs(times).max())), interval, drain_rate, previous)


def _calibrate(
    everything: Steps,
    time_error: float,
    interval: float | None,
    drain_rate: float | None,
    previous: Calibration | None,
) -> Calibration:
    found = find_interval(everything.elapsed, interval, time_error)
    steps = everything[is_regular(everything.elapsed, found)]
    calibration = Calibration(found, drain_rate or (previous.drain_rate if previous else 1.0), FINEST * found)
    if refusal := diagnosis.check_times(everything, len(steps), interval):
        return replace(calibration, refusal=refusal)

    digits = find_digits(steps.end, previous.digits if previous else 0)
    calibration, blur = replace(calibration, digits=digits), Blur(*find_rounding(steps), time_error)
    if digits:
        fine = _finely_rounded(steps, digits, (drain_rate or 0) * found)
        if len(fine.busy) < min(_FEW_BACKLOGGED, len(steps.busy) / 2):
            return replace(calibration, refusal=diagnosis.too_few_digits(digits))
        steps, blur = fine, blur._replace(quantum=float(last_digit(fine.start, digits).max(initial=0)))
    peak: Peak | None
    if drain_rate is not None and falls_exactly_at(drain_rate, steps, blur):
        peak = Peak(drain_rate, blur.of_slope(drain_rate, found), 0.0)
        refusal = diagnosis.check_values(steps, blur.quantum, peak, drain_rate, exact=True)
    else:
        steps, peak, on_beat = _find_drain(steps, found, blur)
        calibration = replace(calibration, on_beat=on_beat)
        refusal = diagnosis.check_timing(everything, found, blur, peak)
        refusal = refusal or diagnosis.check_values(steps, blur.quantum, peak, drain_rate, exact=False)
    if refusal:
        return replace(calibration, refusal=diagnosis.with_count_advice(refusal, blur.quantum))

    if peak is not None:
        calibration = replace(calibration, drain_rate=_rate_to_use(peak, drain_rate))
    elif previous is not None and _still_stands(previous, found, steps, drain_rate):
        return _with_limits_and_traffic(replace(previous, interval=found), steps)
    elif drain_rate is None:
        return replace(calibration, refusal=diagnosis.with_count_advice(diagnosis.UNKNOWN_RATE, blur.quantum))
    return _with_limits_and_traffic(with_resolution(calibration, steps, peak, blur, previous), steps)


def _finely_rounded(steps: Steps, digits: int, drained: float) -> Steps:
    """Those within one decade whose last digit is well under one interval's drain, or the usual fall."""
    falls = steps.busy.fall[steps.busy.fall > 0]
    drained = max(drained, rank_value(falls, 0.5)) if len(falls) else drained or np.inf
    fine = last_digit(steps.start, digits) <= COARSEST * drained
    return steps[fine & ~gains_a_digit(steps.start, drained, digits)]


def _find_drain(steps: Steps, interval: float, blur: Blur) -> tuple[Steps, Peak | None, bool]:
    """The steps since the drain rate last moved, their peak, and whether it is sharper with even steps."""
    later, peak = since_last_change(steps, blur)
    if not len(later) or np.ptp(later.elapsed) <= 2 * blur.time_error:
        return later, peak, False
    evenly = later.lasting(interval)
    nominal = find_peak(evenly, blur)
    if nominal is not None and (
        peak is None
        or nominal.width < peak.width / _FAR_SHARPER
        or (
            nominal.width < _AS_SHARP * peak.width
            and nominal.members(evenly) > _MORE_MEMBERS * peak.members(later) + 2
        )
    ):
        return evenly, nominal, True
    return later, peak, False


def _rate_to_use(peak: Peak, configured: float | None) -> float:
    """A configured rate that is slightly off gives way, or every quiet step would look like a tiny job."""
    if (
        configured is not None
        and abs(peak.rate - configured) <= _UNSEEN_SLIP * peak.width + SURE * peak.error
    ):
        return configured
    return peak.rate


def _still_stands(previous: Calibration, interval: float, steps: Steps, configured: float | None) -> bool:
    """Whether the queue is so idle that the steps neither contradict nor improve on `previous`."""
    rate = previous.drain_rate
    backlogged = steps[steps.start > rate * (steps.elapsed + previous.resolution)]
    return (
        previous.refusal is None
        and abs(previous.interval / interval - 1) < _SAME_INTERVAL
        and (configured is None or abs(rate / configured - 1) <= diagnosis.RATE_TOLERANCE)
        and len(backlogged) < _FEW_BACKLOGGED
        and int(np.count_nonzero(backlogged.increments(rate) < -previous.glitch)) < 2
    )


def _with_limits_and_traffic(calibration: Calibration, steps: Steps) -> Calibration:
    """Add how the queue behaves: where it stands still, where it tops out, and how its traffic moves."""
    rate, drained = calibration.drain_rate, calibration.drain_rate * calibration.interval
    steps = steps[~_near(steps.increments(rate) < -calibration.glitch)]
    ceiling = find_ceiling(steps, drained)
    patience = longest_still(steps, calibration.quantum, drained)
    if ceiling is not None:
        steps = steps[steps.start < ceiling]
    gain = (steps.end - np.maximum(steps.start - rate * steps.elapsed, 0)) / drained
    gain[gain <= calibration.resolution / calibration.interval] = 0
    if refusal := diagnosis.check_jumps(gain > 0, steps.start / drained):
        return replace(calibration, refusal=refusal)
    traffic = study_traffic(steps.start / (rate * steps.elapsed), gain, steps.elapsed / calibration.interval)
    return replace(calibration, longest_still=patience, ceiling=ceiling, traffic=traffic)


def _near(marked: Bools) -> Bools:
    """The marked entries and their neighbours."""
    near = marked.copy()
    near[1:] |= marked[:-1]
    near[:-1] |= marked[1:]
    return near
