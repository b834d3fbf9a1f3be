"""Consecutive samples as pairs: which can be used, their increments, and their keys."""

from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Bools, Floats, Ints
from mg1_agent.estimators.counts import pair_keys
from mg1_agent.stream.calibration import Calibration

MARKS = 32


@dataclass(frozen=True)
class Pairs:
    """Entry i is about the pair that ends at sample i; `keys` and `counted` are about the one before."""

    usable: Bools
    screened: Bools
    increment: Floats
    counted: Bools
    keys: Ints
    marks: NDArray[np.uint8]


class Carry(msgspec.Struct, frozen=True):
    """What one batch hands to the next. `Carry()` starts a stream."""

    time: float | None = None
    work: float = 0.0
    key: int = -1


def pair_up(times: Floats, work: Floats, calibration: Calibration, carry: Carry) -> tuple[Pairs, Carry]:
    """One entry for each new sample. The result does not depend on how the samples were batched."""
    c = calibration
    t = np.concatenate([[np.inf if carry.time is None else carry.time], times])
    w = np.concatenate([[carry.work], work]) / (c.drain_rate * c.interval)
    elapsed = np.clip(np.diff(t) / c.interval, 1e-9, 2)
    resolution = c.resolution / c.interval
    increment = np.diff(w) + elapsed
    usable = (abs(elapsed - 1) < 0.5) & (increment >= -2 * resolution)
    screened = usable & (w[:-1] > elapsed)
    increment[increment <= resolution] = 0
    keys = pair_keys(w[:-1] / elapsed, np.where(screened, increment, w[1:]), resolution)
    keys = np.concatenate([[carry.key], np.where(usable, keys, -1)])
    pairs = Pairs(usable, screened, increment, keys[:-1] >= 0, keys[:-1], np.zeros(len(times), np.uint8))
    return pairs, Carry(float(times[-1]), float(work[-1]), int(keys[-1])) if len(times) else carry
