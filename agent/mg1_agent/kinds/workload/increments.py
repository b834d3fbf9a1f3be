"""Screened increments as 16-bit codes, which is how windows hold them.

A code is the increment's place on a grid of `PER_OCTAVE` equal bins in each doubling. Bins are closed
above and 2 is an edge, so a code still tells exactly whether its pair counts towards K_n.
"""

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.workload.estimators.base import Increments
from mg1_agent.kinds.workload.estimators.pair_counts import Counts

Codes = NDArray[np.uint16]

PER_OCTAVE = 512
COARSE = 4
"""How many bins are merged where increments are so many that no single one matters."""
UNSCREENED, ZERO = 0, COARSE

# The bit patterns of positive floats rise with their values, and their leading bits are such a grid.
_SHIFT = 52 - 9
_LOWEST, _HIGHEST = 2.0**-40, 2.0**60
_OFFSET = ((1023 - 40) * PER_OCTAVE) - 3 * COARSE


def encode(screened: Bools, increments: Floats) -> Codes:
    """The code of each pair. Increments are in sampling intervals."""
    bits = np.clip(increments, _LOWEST, _HIGHEST).view(np.int64)
    codes = np.where(increments > 0, ((bits - 1) >> _SHIFT) - _OFFSET, ZERO)
    return np.where(screened, codes, UNSCREENED).astype(np.uint16)


def code_of(increment: float) -> int:
    return int(encode(np.array([True]), np.array([increment]))[0])


TWO = code_of(2.0)
"""Higher codes are those of increments above two intervals."""


def histogram(codes: Codes, width: int = 1) -> Counts:
    """The screened pairs, in bins that are `width` codes wide and named by their lowest."""
    screened = codes[codes != UNSCREENED]
    return Counts.of((screened - screened % width).astype(np.int64))


def coarsened(fine: Counts) -> Counts:
    """A histogram of single codes, in bins that are `COARSE` codes wide."""
    bins = fine.keys - fine.keys % COARSE
    first = np.flatnonzero(np.diff(bins, prepend=-1))
    return Counts(bins[first], np.add.reduceat(fine.numbers, first))


def within_bins(increments: Floats, codes: Codes) -> Floats:
    """Each increment, moved into the bin of its code if it is not there."""
    lowest = (codes.astype(np.int64) + _OFFSET) << _SHIFT
    return np.clip(increments, lowest.view(np.float64), (lowest + (1 << _SHIFT)).view(np.float64))


def decode(codes: NDArray[np.int64], numbers: Floats, width: int = 1) -> Increments:
    """A histogram's increments, each at the middle of its bin."""
    positive = codes != ZERO
    middles = ((codes[positive] + _OFFSET) << _SHIFT) + (width << _SHIFT - 1)
    return Increments(float(numbers[~positive].sum()), middles.view(np.float64), numbers[positive])
