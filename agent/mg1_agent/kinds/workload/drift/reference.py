"""From the first samples to a reference: the keys of their pairs, and how to read further samples."""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.drift.batches import Totals
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.workload.calibration import Calibration, calibrate
from mg1_agent.kinds.workload.checks import check
from mg1_agent.kinds.workload.drift.blocks import (
    BLOCK,
    Keys,
    compress,
    counts_of,
    expand,
    in_blocks,
    shows_work,
)
from mg1_agent.kinds.workload.drift.drain_tracking import Drain
from mg1_agent.kinds.workload.estimators.pair_counts import EDGES, START_ROWS, fields_of, pair_keys
from mg1_agent.kinds.workload.pairs import MARKS, Carry, pair_up

LARGEST_PART = 10_240
"""Samples are kept raw only until there are this many to calibrate on."""
MOST_BLOCKS = 8_192
"""A million pairs are reference enough: of more, the latest are kept."""
WOBBLE = 0.025
"""A drain rate that is off by this share makes no job, unless that would hide many real ones."""
SMALL_JOB, SHORT_JOB, STALL_MARGIN = 0.05, 0.15, 4
"""The shares of a typical gain that wobble and stalls may hide, and the factor by which stalls vary."""
MOST_ASTRAY = 1 / 20
"""The share of a part's blocks that may drain at another rate."""
SAME_INTERVAL, SAME_RATE = 0.05, 0.005
"""The shares by which a part may differ from those before it, and still be read as they were."""
FAR_BUSIER = 10
"""A part with this many times the jobs of all before it is the better one to calibrate on."""
FEWEST_JOBS, ENOUGH_JOBS, SAMPLES_A_JOB = 100, 1_000, 20
"""A reference needs a job in this many samples. 100 show a doubling, and 1,000 a change of a fifth."""
LEAST_QUIET = 0.1
"""A block's jobs can be counted only if at least this share of its screened pairs has no arrival."""
_UNSTEADY = Refusal(
    Status.DRAIN_RATE_UNKNOWN,
    "The server's drain rate moved: a reference needs a spell in which it is steady.",
)


class Reference(msgspec.Struct, frozen=True):
    """What is normal, or as much of it as has been seen. It holds data, and nothing of a fit."""

    calibration: Calibration
    keys: bytes
    """Those of the blocks that show any work, compressed."""
    samples: int
    jobs: int
    """The pairs that show work."""


def part_size(samples: int) -> int:
    """The size of the equal parts in which a reference of this many samples is taken in."""
    return math.ceil(samples / math.ceil(samples / LARGEST_PART))


def jobs_needed(samples: int) -> int:
    return min(max(samples // SAMPLES_A_JOB, FEWEST_JOBS), ENOUGH_JOBS)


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
    previous = reference.calibration if reference else None
    calibration = calibrate(times, work, interval=interval, drain_rate=drain_rate, previous=previous)
    if calibration.refusal:
        return calibration.refusal
    calibration = _with_margin(calibration, times, work)
    if not _drains_steadily(times, work, calibration):
        return _UNSTEADY
    keys, tally = _read(times, work, calibration)
    if reference and _continues(reference, calibration, int(shows_work(keys).sum())):
        calibration = reference.calibration
        keys, tally = _read(times, work, calibration)
    else:
        reference = Reference(calibration, b"", 0, 0)

    refusal, _ = check(tally, counts_of(keys), calibration)
    if refusal:
        return refusal
    shown = shows_work(keys)
    kept = np.vstack([expand(reference.keys), keys[shown.any(axis=1)]])[-MOST_BLOCKS:]
    return Reference(
        calibration, compress(kept), reference.samples + len(times), reference.jobs + int(shown.sum())
    )


def shortened(reference: Reference, skipped: int) -> Reference:
    """The reference without its latest `skipped` samples. Where blocks were idle, it loses some more."""
    if not skipped:
        return reference
    keys = expand(reference.keys)
    kept = keys[: -math.ceil(skipped / BLOCK + skipped / LARGEST_PART)]
    samples = reference.samples * len(kept) // max(len(keys), 1)
    return Reference(reference.calibration, compress(kept), samples, int(shows_work(kept).sum()))


def totals(times: Floats, work: Floats, calibration: Calibration) -> Totals:
    """The jobs and the work of each block's screened pairs, which show every arrival.

    Those pairs are of busy times alone, so they do not give the arrival rate.
    """
    pairs, _ = pair_up(times, work, calibration, Carry())
    gains, starts = np.where(pairs.screened, pairs.increment, 0.0), np.arange(0, len(times), BLOCK)
    screened, busy, gained = (np.add.reduceat(x * 1.0, starts) for x in (pairs.screened, gains > 0, gains))
    quiet = (screened - busy + 0.5) / (screened + 0.5)
    jobs = -np.log(quiet) * screened * (quiet >= LEAST_QUIET)
    seconds = np.diff(starts, append=len(times)) * calibration.interval
    return Totals(seconds, 0 * jobs, jobs, gained * calibration.interval)


def coarsened(reference: Reference, now: Calibration) -> Reference:
    """The reference as samples with the noise of `now` would have shown it, or with twice its own if more."""
    old = reference.calibration
    noise = max(2 * old.noise, now.noise)
    resolution = max(old.resolution, noise, now.resolution)
    keys = expand(reference.keys)
    rate_class, row, hidden, cell = fields_of(keys.astype(np.int64))
    outcome = np.where(hidden, 0, EDGES[cell + 1])
    coarse = pair_keys(row / START_ROWS, outcome, resolution / old.interval, rate_class)
    calibration = msgspec.structs.replace(old, resolution=resolution, noise=noise)
    return msgspec.structs.replace(
        reference, calibration=calibration, keys=compress(np.where(keys < 0, keys, coarse))
    )


def _read(times: Floats, work: Floats, calibration: Calibration) -> tuple[Keys, Ints]:
    pairs, _ = pair_up(times, work, calibration, Carry())
    return in_blocks(pairs.keys), np.bincount(pairs.marks, minlength=MARKS)


def _continues(reference: Reference, fresh: Calibration, jobs: int) -> bool:
    """Whether the earlier calibration may stay. One from an all but idle queue gives way to a better."""
    old = reference.calibration
    return (
        abs(fresh.interval / old.interval - 1) < SAME_INTERVAL
        and abs(fresh.drain_rate / old.drain_rate - 1) < max(old.noise / old.interval, SAME_RATE)
        and jobs <= FAR_BUSIER * reference.jobs
    )


def _with_margin(calibration: Calibration, times: Floats, work: Floats) -> Calibration:
    """A coarser resolution than an estimate needs: a server's stalls and wobble vary from hour to hour."""
    keys, _ = _read(times, work, calibration)
    outcomes = EDGES[fields_of(keys[shows_work(keys)].astype(np.int64)).cell]
    typical = (float(np.median(outcomes)) if len(outcomes) else 1.0) * calibration.interval
    noise = max(calibration.noise, min(WOBBLE * calibration.interval, SMALL_JOB * typical))
    resolution = max(
        noise, calibration.resolution, min(STALL_MARGIN * calibration.resolution, SHORT_JOB * typical)
    )
    return msgspec.structs.replace(calibration, resolution=resolution, noise=noise)


def _drains_steadily(times: Floats, work: Floats, calibration: Calibration) -> bool:
    """Whether nearly all blocks drain at the calibrated rate. In others, quiet pairs would pass for jobs."""
    times, work = (values[: len(values) // BLOCK * BLOCK].reshape(-1, BLOCK) for values in (times, work))
    rates = np.array(
        [drain.rate for drain, _ in Drain(calibration.drain_rate).follow(times, work, calibration)]
    )
    astray = abs(rates / calibration.drain_rate - 1) > calibration.noise / calibration.interval
    return bool(astray.sum() <= MOST_ASTRAY * len(rates))
