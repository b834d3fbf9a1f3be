"""Consecutive samples as pairs: which can be used, their increments, and their keys.

No queue falls faster than it drains, so such a fall is a *glitch*: one of its two readings is wrong. If the
first is too high, the pair before looks like a long job; if the second is too low, the pair after does.
Both neighbours are therefore left out, and a pair's key is released only once the next pair is known.
"""

from dataclasses import dataclass
from enum import IntEnum

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Bools, Floats, Ints
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.calibration.model import Traffic
from mg1_agent.kinds.workload.calibration.noise import precision_at
from mg1_agent.kinds.workload.calibration.rate_classes import activity_of, moving_average, rate_classes
from mg1_agent.kinds.workload.estimators.pair_counts import pair_keys
from mg1_agent.stream.interval import LONGEST, SHORTEST


class PairClass(IntEnum):
    """The low bits of a mark: what became of a pair. Stored state holds these numbers."""

    PLAIN = 0
    GAP = 1
    """Samples are missing, or a new run starts."""
    EARLY = 2
    """The sample came well before its time."""
    GLITCH = 3
    FROZEN = 4
    """The reading has kept one positive value for longer than chance allows."""
    CEILING = 5
    """The reading is within one interval's drain of the ceiling."""
    REFUSED = 6
    """The calibration had found that the samples support no estimate."""
    COARSE = 7
    """The reading is so high that its last significant digit hides much of an interval's drain."""


PAIR_CLASSES = 8
BURSTY, STALLING = PAIR_CLASSES, 2 * PAIR_CLASSES
"""The high bits of a mark: what the calibration had found when the pair was made."""
MARKS = 4 * PAIR_CLASSES

_NO_KEY = -1
_JUST_UNDER = 1 - 1e-8
"""Jobs of a round size lie on the edge between two cells. This sends them all to one side."""
_WILD_RISE = 64
"""After a rise of this many sampling intervals, a reading that repeats itself is stuck."""


@dataclass(frozen=True)
class Pairs:
    """One entry for each sample.

    `usable`, `screened`, `increment` and `marks` are about the pair that ends at the sample. `counted` and
    `keys` are about the pair before that one.
    """

    usable: Bools
    screened: Bools
    """Usable, and starts so high that the queue cannot empty (the paper's I_k)."""
    increment: Floats
    """The work that arrived in a screened pair (X_k), in sampling intervals; 0 within the resolution."""
    counted: Bools
    keys: Ints
    """The keys from `pair_counts.pair_keys` where `counted`, and -1 elsewhere."""
    marks: NDArray[np.uint8]
    """Each is under `MARKS`. A window keeps the number of each, for `checks.check`."""


class Carry(msgspec.Struct, frozen=True):
    """What one batch hands to the next, under any calibration. `Carry()` starts a stream."""

    time: float | None = None
    work: float = 0.0
    key: int = _NO_KEY
    """The key of the last pair, which is not yet released."""
    leapt: bool = False
    """The last pair rose by `_WILD_RISE`."""
    suspect: bool = False
    """The last reading may be a wrong one."""
    still: int = 0
    """How many pairs in a row have kept the last reading."""
    activity: float | None = None
    """The moving average that gives the next pair its rate class."""


def pair_up(
    times: Floats, work: Floats, calibration: Calibration, carry: Carry, *, finest: bool = False
) -> tuple[Pairs, Carry]:
    """Pair each new sample with the one before it. The result does not depend on the batching.

    Times are in order, but for jumps back where a new run starts. Under a calibration with a refusal no
    pair is usable. Where readings have a few significant digits, `finest` gives low ones the finer
    resolution that they allow; without it, the keys of all levels stay comparable.
    """
    if not len(times):
        none = np.zeros(0, np.bool_)
        return Pairs(none, none, np.zeros(0), none, np.zeros(0, np.int64), np.zeros(0, np.uint8)), carry
    with np.errstate(all="ignore"):  # readings may be anything up to the largest float
        return _pair_up(times, work, calibration, carry, finest)


def _pair_up(
    times: Floats, work: Floats, calibration: Calibration, carry: Carry, finest: bool
) -> tuple[Pairs, Carry]:
    drained = calibration.drain_rate * calibration.interval
    readings = np.concatenate([[carry.work], work])
    quantum, resolution, deepest, coarse = precision_at(readings[:-1], calibration, finest=finest)
    levels = np.minimum(np.maximum(readings / drained, 0), 1e100)
    start, end = levels[:-1], levels[1:]
    before = np.concatenate([[np.inf if carry.time is None else carry.time], times[:-1]])
    elapsed = (times - before) / calibration.interval
    regular = (elapsed > SHORTEST) & (elapsed < LONGEST)
    lasts = np.where(regular, 1.0 if calibration.on_beat else elapsed, np.maximum(elapsed, 1))
    increment = end - start + lasts

    glitch = (increment < -deepest) & (elapsed >= 0)
    suspect = _suspects(glitch, end, carry.suspect)
    repeats = (end == start) & (end > 0) & ~coarse
    still = _run_lengths(repeats, carry.still)
    leapt = np.concatenate([[carry.leapt], increment > _WILD_RISE * np.maximum(quantum, 1)])
    stuck = repeats & leapt[:-1] & (quantum < 0.5)
    frozen = (still > calibration.longest_still) | stuck
    usable = regular & ~(glitch | suspect[:-1] | frozen | coarse)

    marks = np.zeros(len(times), np.uint8)
    marks[coarse] = PairClass.COARSE
    marks[frozen] = PairClass.FROZEN
    if calibration.ceiling is not None:
        usable &= readings[:-1] != calibration.ceiling
        marks[(work > calibration.ceiling - drained) & (work > calibration.ceiling / 2)] = PairClass.CEILING
    if not regular.all():
        marks[~regular] = PairClass.GAP
        marks[(elapsed >= 0) & (elapsed <= SHORTEST)] = PairClass.EARLY
    marks[glitch] = PairClass.GLITCH
    if calibration.refusal is not None:
        usable[:], marks[:] = False, PairClass.REFUSED
    marks += BURSTY * calibration.traffic.bursty + STALLING * calibration.doubtful_stalls

    screened = usable & (start > lasts)
    gain = np.where(screened, increment, end)
    if calibration.quantum:
        gain += quantum * _dither(times)  # rounded values would fill some cells and leave the next empty
    else:
        gain *= _JUST_UNDER
    keys = np.full(len(times) + 1, _NO_KEY)
    keys[0] = carry.key
    keys[1:][usable], activity = _keys(
        start[usable], gain[usable], lasts[usable], resolution[usable], calibration.traffic, carry.activity
    )
    released = np.where(glitch | stuck, _NO_KEY, keys[:-1])
    increment[increment <= resolution] = 0
    last = (
        float(times[-1]),
        float(work[-1]),
        int(keys[-1]),
        bool(leapt[-1]),
        bool(suspect[-1]),
        int(still[-1]),
    )
    return Pairs(usable, screened, increment, released != _NO_KEY, released, marks), Carry(*last, activity)


def _keys(
    start: Floats,
    gain: Floats,
    lasts: Floats,
    resolution: Floats,
    traffic: Traffic,
    activity: float | None,
) -> tuple[Ints, float | None]:
    """The keys of usable pairs, and the moving average of their activity after the last."""
    if not len(start):
        return np.zeros(0, np.int64), activity
    gain[gain <= resolution] = 0
    first = traffic.level if activity is None else activity
    average = moving_average(activity_of(start, gain, traffic), traffic.memory, first)
    keys = pair_keys(start / lasts, gain, resolution, rate_classes(average[:-1], lasts, traffic))
    return keys, float(average[-1])


def _suspects(glitch: Bools, end: Floats, at_first: bool) -> Bools:
    """For each reading from the carried one on: it ends a glitch, or is a zero that continues one."""
    suspect = np.concatenate([[at_first], glitch])
    if suspect.any():
        decides = np.concatenate([[True], glitch | (end > 0)])
        suspect = suspect[np.maximum.accumulate(np.arange(len(decides)) * decides)]
    return suspect


def _run_lengths(flags: Bools, before: int) -> Ints:
    """How many flags in a row are set, up to and including each."""
    if not flags.any():
        return np.zeros(len(flags), np.int64)
    position = np.arange(len(flags))
    return np.asarray(position - np.maximum.accumulate(np.where(flags, -1 - before, position)))


def _dither(times: Floats) -> Floats:
    """Numbers spread evenly over ±1/2 that depend on the times alone."""
    bits = np.asarray(times, np.float64).view(np.uint64)
    for _ in range(2):
        bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits * 2.0**-64 - 0.5)
