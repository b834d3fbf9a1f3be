"""What is wrong with samples that support no estimate, in words that say what to change.

The times are checked first, then the values; each check looks for the mark that one common mistake leaves.
A count of jobs moves by small whole numbers, a gauge that is seldom updated stands still, a running total
never falls, and an average spreads each jump over several steps.
"""

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.findings import Refusal, Status, format_time
from mg1_agent.kinds.workload.calibration.drain_rate import Blur, Peak, find_peak
from mg1_agent.kinds.workload.calibration.limits import MOST_STILL
from mg1_agent.kinds.workload.calibration.noise import MOST_UNPROVEN_NOISE
from mg1_agent.kinds.workload.calibration.steps import SURE, Steps, rank_value
from mg1_agent.stream.interval import LEAST_REGULAR, SHORTEST, find_interval

RATE_TOLERANCE = 0.01
"""A configured drain rate that is further than this from the measured one is refused."""
_FEWEST_STEPS = 30
"""A diagnosis needs this many steps, because fewer prove nothing."""
_MOST_SATURATED = 0.15
"""While at most this share of the busy steps is at the ceiling, an estimate with a warning is of use."""
_NEARLY_ALL, _STRAY = 0.95, 0.02
"""Shares that leave room for glitches and late samples."""
_MOST_TIES, _FEW_TIES = 0.05, 5
"""A share and a number of steps without elapsed time. Fewer may be messages that were received together."""
_MOST_EARLY = 0.2
"""This share of the steps may come early. Jitter makes none, and sampling at random events makes 40%."""
_TWO_TICKS, _TICK_APART = 2.5, 1.3
"""A coarse clock gives steps of k and k + 1 ticks. From k = 4 on they are regular, and harm no check."""
_SAME_LENGTH, _SAME_FALL = 1e-3, 0.1
"""Steps count as alike within these shares. A clock's ticks are exact, and falls that lasted as long as they
seem would differ by 30% or more."""
_STILL_SPREAD = 2.5
"""Five standard errors of a count of steps, each of which has a deviation of at most a half."""
_OFTEN_STILL = 0.1
"""A gauge is stuck if this share of the busy steps shows no change. Jobs seldom balance the drain exactly."""
_COUNT_RISE, _BATCH_RISE, _POOL_RISE = 2, 12, 50
"""The largest usual rise of a count: where a steady fall shows, where none does, and where none can."""
_CANNOT_EMPTY = 3.5
"""A backlog of this many sampling intervals cannot run empty within three steps."""
_MOST_OF_IT, _MOST_GLITCHES = 0.9, 0.01
"""A fall that undoes this much of a rise is a wild reading's. More than that share cannot all be glitches."""
_UPPER_QUARTILE, _SMOOTH = 0.75, 0.15
"""Neighbouring steps of a workload differ as much as any two; those of an average, by this share or less."""

_AS_COUNTS = (
    "add `--field present=COLUMN --workers N`, where N jobs can be served at once (in a configuration, "
    "`fields: {present: SOURCE}` and `workers: N`). Write `waiting` for `present` if the count leaves out "
    "the jobs in service, and `busy` if it has only those."
)

COARSE_TIMESTAMPS = Refusal(
    Status.COARSE_TIMESTAMPS,
    "The timestamps are too coarse for the sampling rate: give each sample its own time, in milliseconds "
    'or finer (in Telegraf, set json_timestamp_units = "1us" and precision = "1us").',
)
JOB_COUNT = Refusal(
    Status.JOB_COUNT,
    f"These values look like a count of jobs, not their work: {_AS_COUNTS}",
)
STANDS_STILL = Refusal(
    Status.STANDS_STILL,
    "The backlog stands still while it is above zero, but a workload falls all the time: include the "
    "progress of the job in service, update the gauge for every sample, and do not round it coarsely.",
)
NO_STEADY_FALL = Refusal(
    Status.NOT_A_WORKLOAD,
    "The values fall faster than drain_rate allows, and at no steady rate: send the backlog of one server "
    "that drains at a constant rate; if this is one, set drain_rate to its work per second and sample "
    "faster.",
)
SATURATED = Refusal(
    Status.CEILING,
    "The backlog spends much of its time at one top value, which hides the work that arrives: raise the "
    "range of the gauge or the limit of the buffer.",
)
SMOOTH = Refusal(
    Status.NOT_A_WORKLOAD,
    "The values change smoothly, but a workload jumps when a job arrives and falls steadily in between: "
    "send the backlog itself, not an average or a rate.",
)
AVERAGED = Refusal(
    Status.NOT_A_WORKLOAD,
    "Each rise of the values is spread over several samples, but a workload jumps when a job arrives: send "
    "the backlog at one instant, not its average or maximum over a period. If jobs do take that long to "
    "arrive, sample more slowly.",
)
NEVER_FALLS = Refusal(
    Status.NOT_A_WORKLOAD,
    "The values rise or stand still but never fall: send the backlog, not a running total of the work; if "
    "this is the backlog, the server has stopped.",
)
UNKNOWN_RATE = Refusal(
    Status.DRAIN_RATE_UNKNOWN,
    "The drain rate does not show, because the backlog has not been seen to fall at one steady rate: "
    "set drain_rate, wait for the queue to be busy, or sample faster.",
)
UNEVEN = Refusal(
    Status.IRREGULAR_SAMPLING,
    "The samples keep no steady interval: read the backlog on a timer, not when jobs come or go, and send "
    "the time of each reading with it.",
)


def too_few_digits(digits: int) -> Refusal:
    return Refusal(
        Status.TOO_NOISY,
        f"The values are rounded to {digits} significant digits, which hides how the backlog falls: export "
        "them unformatted, with all their digits.",
    )


def with_count_advice(refusal: Refusal, quantum: float) -> Refusal:
    """Whole numbers that are no workload may be the count of a large pool, which moves by many at a time."""
    if quantum != 1 or refusal not in (STANDS_STILL, NO_STEADY_FALL, SMOOTH, SATURATED, UNKNOWN_RATE):
        return refusal
    return Refusal(refusal.status, f"{refusal.advice} If these whole numbers count jobs, {_AS_COUNTS}")


def check_times(steps: Steps, regular: int, configured: float | None) -> Refusal | None:
    """Whether the timestamps are unusable. `regular` of the steps last about one interval."""
    if np.count_nonzero(steps.elapsed == 0) >= max(_MOST_TIES * len(steps), _FEW_TIES):
        return COARSE_TIMESTAMPS
    if len(steps) < _FEWEST_STEPS // 3 or regular >= LEAST_REGULAR * len(steps):
        return None
    if configured is None:
        return UNEVEN
    measured = find_interval(steps.elapsed, None, 0.0)
    return Refusal(
        Status.IRREGULAR_SAMPLING,
        f"The interval is set to {format_time(configured)}, but samples come every {format_time(measured)}: "
        "correct it, or set it to auto.",
    )


def check_timing(steps: Steps, interval: float, blur: Blur, peak: Peak | None) -> Refusal | None:
    """Faults of the timestamps that only the readings reveal."""
    if _stamps_hide_the_interval(steps, interval, blur):
        return COARSE_TIMESTAMPS
    # Uneven times do no harm unless arrivals trigger the samples, which leaves no step without one.
    is_uneven = len(steps) >= _FEWEST_STEPS and np.mean(steps.elapsed < SHORTEST * interval) > _MOST_EARLY
    return UNEVEN if is_uneven and peak is None else None


def _stamps_hide_the_interval(steps: Steps, interval: float, blur: Blur) -> bool:
    """Whether steps of two lengths, one tick of a coarse clock apart, drain the same amount."""
    near = steps[(steps.elapsed > 0) & (steps.elapsed < _TWO_TICKS * interval)]
    if len(near) < _FEWEST_STEPS:
        return False
    short, long = rank_value(near.elapsed, _STRAY), rank_value(near.elapsed, 1 - _STRAY)
    kinds = [abs(near.elapsed - length) < _SAME_LENGTH * length for length in (short, long)]
    if long < _TICK_APART * short or np.count_nonzero(kinds[0] | kinds[1]) < _NEARLY_ALL * len(near):
        return False
    first, second = (find_peak(near[kind].lasting(interval), blur) for kind in kinds)
    return first is not None and second is not None and abs(second.rate / first.rate - 1) < _SAME_FALL


def check_values(
    steps: Steps, quantum: float, peak: Peak | None, configured: float | None, *, exact: bool
) -> Refusal | None:
    """Whether regular steps are no workload. `exact`: they fall at the very rate that is configured."""
    busy = steps.busy
    held = busy.end[busy.fall == 0]
    still = len(held)
    frozen = len(busy) >= _FEWEST_STEPS and still > MOST_STILL * len(busy) + _STILL_SPREAD * len(busy) ** 0.5
    at_limit = _check_limits(steps, held)
    if exact and not frozen:
        return at_limit
    too_fast = peak is None and configured is not None and _falls_faster(steps, configured)
    if quantum == 1:
        largest_rise = _COUNT_RISE if peak else _POOL_RISE if too_fast or configured is None else _BATCH_RISE
        if _median_rise(steps) <= largest_rise:
            return JOB_COUNT
    if at_limit:
        return at_limit
    # Readings in steps as large as one interval's drain must stand still at times.
    if frozen and (peak is None or quantum < peak.rate * float(steps.elapsed.mean())):
        return STANDS_STILL
    if still >= max(_OFTEN_STILL * len(busy), _FEWEST_STEPS) and (too_fast or _falls_vary(busy)):
        return STANDS_STILL
    if peak is not None:
        return _check_rate(peak, configured)
    if _is_smooth(busy):
        return SMOOTH
    return NO_STEADY_FALL if too_fast else None


def check_jumps(active: Bools, level: Floats) -> Refusal | None:
    """Whether work too seldom comes in one step alone, as a job does.

    `active` are the steps that gain work, and `level` is the backlog at their start, in intervals. At any
    arrival rate, the one active step of three is as likely to be the second as the third. Only steps in
    which the queue cannot empty count, because an average also rounds the corner at zero.
    """
    quiet_first = (level[:-2] > _CANNOT_EMPTY) & ~active[:-2]
    second = np.count_nonzero(quiet_first & active[1:-1] & ~active[2:])
    third = np.count_nonzero(quiet_first & ~active[1:-1] & active[2:])
    return AVERAGED if third - second > max(second, (SURE + 1) * (third + second) ** 0.5) else None


def _check_limits(steps: Steps, held: Floats) -> Refusal | None:
    """Whether the readings stick at one value, or never fall. `held` are the repeated ones."""
    if len(held) < _FEWEST_STEPS:
        return None
    favourite = rank_value(held, 0.5)
    stuck = np.count_nonzero(held == favourite)
    above, below = np.count_nonzero(steps.end > favourite), np.count_nonzero(steps.end < favourite)
    if stuck > _NEARLY_ALL * len(steps):
        return Refusal(
            Status.STANDS_STILL,
            f"The backlog stays at {_plain(favourite)}, but a workload falls all the time: look for a gauge "
            "that is frozen or at the end of its range, or a server that has stopped.",
        )
    if not np.any(steps.fall > 0):
        return NEVER_FALLS
    if below >= _FEWEST_STEPS and above < _STRAY * stuck and stuck > _MOST_SATURATED * len(steps.busy):
        return SATURATED
    if above >= _FEWEST_STEPS and below < _STRAY * stuck and stuck >= _FEWEST_STEPS:
        return Refusal(
            Status.STANDS_STILL,
            f"The backlog comes to rest at {_plain(favourite)}, but an empty queue has none: subtract that "
            "amount from every reading.",
        )
    return None


def _check_rate(peak: Peak, configured: float | None) -> Refusal | None:
    if configured is None or abs(peak.rate - configured) <= RATE_TOLERANCE * configured + SURE * peak.error:
        return None
    return Refusal(
        Status.DRAIN_RATE_MISMATCH,
        f"The backlog drains at {_plain(peak.rate)} a second, but drain_rate is {_plain(configured)}: "
        f"set it to {_plain(peak.rate)}, or to auto.",
    )


def _falls_faster(steps: Steps, rate: float) -> bool:
    """Whether too many steps for glitches fall faster than `rate`, by more than a little noise."""
    faster = steps.fall > (1 + MOST_UNPROVEN_NOISE) * rate * steps.elapsed
    faster[1:] &= steps.fall[:-1] > -_MOST_OF_IT * steps.fall[1:]  # not merely back from a wild reading
    return bool(
        np.count_nonzero(faster) >= max(_FEWEST_STEPS, _MOST_GLITCHES * np.count_nonzero(steps.start))
    )


def _falls_vary(busy: Steps) -> bool:
    """Jobs of a few sizes make falls of a few sizes, and can balance the drain by chance."""
    falls = busy.fall[busy.fall > 0]
    return 2 * len(np.unique(falls.astype(np.float32))) > len(falls)


def _median_rise(steps: Steps) -> float:
    rises = -steps.fall[steps.fall < 0]
    return rank_value(rises, 0.5) if len(rises) else np.inf


def _is_smooth(busy: Steps) -> bool:
    """Whether each step nearly repeats the one before, although steps differ."""
    if len(busy) < _FEWEST_STEPS:
        return False
    spread = rank_value(abs(busy.fall - rank_value(busy.fall, 0.5)), _UPPER_QUARTILE)
    return rank_value(abs(np.diff(busy.fall)), _UPPER_QUARTILE) < _SMOOTH * spread


def _plain(number: float) -> str:
    """Four digits, in a form that a configuration file reads as a number."""
    return np.format_float_positional(number, 4, fractional=False, trim="-")
