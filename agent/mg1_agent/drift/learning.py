"""From the first samples to a reference: the keys of their pairs, and how to read further samples."""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.drift.strides import Keys, compress, counts_of, expand, in_strides, shows_work
from mg1_agent.estimators.counts import EDGES, fields_of
from mg1_agent.findings import Refusal, Status
from mg1_agent.stream.calibration import Calibration, calibrate
from mg1_agent.stream.checks import check
from mg1_agent.stream.pairs import MARKS, Carry, pair_up

LARGEST_PART, SMALLEST_PART = 10_240, 256
"""Samples are kept raw only until there are so many to calibrate on."""
MOST_STRIDES = 8_192
"""A million pairs are reference enough: of more, the latest are kept."""
WOBBLE = 0.025
"""A drain rate that is off by this share makes no job, unless that would hide many real ones."""
_WAITS = (Status.TOO_FEW_SAMPLES, Status.TOO_FEW_JOBS)


class Reference(msgspec.Struct, frozen=True):
    """What is normal, or as much of it as has been seen. It holds data, and nothing of a fit."""

    calibration: Calibration
    keys: bytes
    """Those of the strides that show any work, compressed."""
    samples: int
    jobs: int
    """The pairs that show work."""


def part_size(samples: int) -> int:
    """The size of the equal parts in which a reference of so many samples is taken in."""
    return max(math.ceil(samples / math.ceil(samples / LARGEST_PART)), SMALLEST_PART)


def jobs_needed(samples: int) -> int:
    return min(max(samples // 20, 100), 1_000)


def extend(
    reference: Reference | None,
    times: Floats,
    work: Floats,
    *,
    interval: float | None,
    drain_rate: float | None,
) -> Reference | Refusal:
    """The reference with one more part, or why that part is left out.

    A part that is sampled or drained otherwise than those before it starts the reference again.
    """
    calibration = calibrate(times, work, interval=interval, drain_rate=drain_rate)
    refusal = calibration.refusal
    if refusal and not (reference and refusal.status in (*_WAITS, Status.DRAIN_RATE_UNKNOWN)):
        return refusal
    if not refusal:
        calibration = _with_wobble(calibration, times, work)
    keys, tally = _read(times, work, calibration)
    if reference and (refusal or _continues(reference, calibration, int(shows_work(keys).sum()))):
        calibration = reference.calibration
        keys, tally = _read(times, work, calibration)
    else:
        reference = Reference(calibration, compress(keys[:0]), 0, 0)

    refusal, _ = check(tally, counts_of(keys), calibration)
    if refusal and refusal.status not in _WAITS:
        return refusal
    shown = shows_work(keys)
    kept = np.vstack([expand(reference.keys), keys[shown.any(axis=1)]])[-MOST_STRIDES:]
    return Reference(
        calibration, compress(kept), reference.samples + len(times), reference.jobs + int(shown.sum())
    )


def _read(times: Floats, work: Floats, calibration: Calibration) -> tuple[Keys, Ints]:
    pairs, _ = pair_up(times, work, calibration, Carry())
    return in_strides(pairs.keys), np.bincount(pairs.marks, minlength=MARKS)


def _continues(reference: Reference, fresh: Calibration, jobs: int) -> bool:
    """Whether the earlier calibration may stay. One from an all but idle queue gives way to a better."""
    old = reference.calibration
    return (
        abs(fresh.interval / old.interval - 1) < 0.05
        and abs(fresh.drain_rate / old.drain_rate - 1) < max(old.resolution / old.interval, 0.005)
        and jobs < 10 * reference.jobs
    )


def _with_wobble(calibration: Calibration, times: Floats, work: Floats) -> Calibration:
    keys, _ = _read(times, work, calibration)
    outcomes = EDGES[fields_of(keys[shows_work(keys)].astype(np.int64)).cell]
    wobble = min(WOBBLE, 0.05 * float(np.median(outcomes))) if len(outcomes) else WOBBLE
    resolution = max(calibration.resolution, wobble * calibration.interval)
    return msgspec.structs.replace(calibration, resolution=resolution)
