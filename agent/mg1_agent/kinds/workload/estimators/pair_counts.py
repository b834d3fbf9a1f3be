"""Pairs of consecutive samples as counts, which add and subtract.

Lengths here are in sampling intervals. A pair is reduced to one integer, its *key*, which holds:

- its **rate class**: a label of how busy the pairs before it were, rising with their activity;
- its **row**: where it started. Row 0 is an empty queue, the last row is a screened pair (one that
  starts above the time to the next sample), and the rows between split the rest evenly;
- its **cell**: its outcome, which is the increment of a screened pair and the final workload of
  another. Cells lie on one fixed grid with `PER_OCTAVE` equal cells in each doubling, so counts
  never depend on the scale of the jobs or on a fit;
- whether the outcome is **hidden** in the noise. The cell is then that of the resolution, and says
  only that the outcome was no larger.

Stored state holds keys, so their layout is part of its format.
"""

from typing import NamedTuple, Self

import msgspec
import numpy as np

from mg1_agent.arrays import Bools, Floats, Ints

PER_OCTAVE = 32
LOWEST_OCTAVE, OCTAVES = -24, 64
CELLS = PER_OCTAVE * OCTAVES
EDGES: Floats = np.ldexp(
    1 + np.arange(CELLS + 1) % PER_OCTAVE / PER_OCTAVE, np.arange(CELLS + 1) // PER_OCTAVE + LOWEST_OCTAVE
)
"""Cell i holds the lengths in (EDGES[i], EDGES[i + 1]]; the first and last also hold all beyond them."""

START_ROWS = 16
EMPTY, SCREENED = 0, START_ROWS + 1
RATE_CLASSES = 64

_HIDDEN_BIT, _ROW_SHIFT, _CLASS_SHIFT = 11, 12, 17


def cell_of(lengths: Floats | float) -> Ints:
    """The cell of each length."""
    fraction, exponent = np.frexp(np.clip(lengths, EDGES[1], EDGES[-1]))
    within = np.ceil((2 * fraction - 1) * PER_OCTAVE).astype(np.int64) - 1
    return np.asarray((exponent - 1 - LOWEST_OCTAVE) * PER_OCTAVE + within)


def pair_keys(start: Floats, outcome: Floats, resolution: Floats | float, rate_class: Ints | int = 0) -> Ints:
    """The key of each pair.

    `start` is the first workload as a share of the time between the two samples, so that a pair is
    screened where it exceeds 1. `outcome` and `resolution` are in sampling intervals.
    """
    row = np.clip(np.ceil(start * START_ROWS), EMPTY, SCREENED).astype(np.int64)
    hidden = (outcome <= resolution).astype(np.int64)
    cell = cell_of(np.maximum(outcome, resolution))
    return np.asarray(cell | hidden << _HIDDEN_BIT | row << _ROW_SHIFT | rate_class << _CLASS_SHIFT)


class Fields(NamedTuple):
    """What keys hold."""

    rate_class: Ints
    row: Ints
    hidden: Bools
    cell: Ints


def fields_of(keys: Ints) -> Fields:
    """The inverse of `pair_keys`, to the width of a row and of a cell."""
    return Fields(
        rate_class=keys >> _CLASS_SHIFT,
        row=(keys >> _ROW_SHIFT) & ((1 << _CLASS_SHIFT - _ROW_SHIFT) - 1),
        hidden=(keys & 1 << _HIDDEN_BIT) != 0,
        cell=keys & (CELLS - 1),
    )


class Counts(msgspec.Struct, frozen=True, eq=False):
    """How many pairs have each key. `keys` is sorted, and holds only keys that occur."""

    keys: Ints
    numbers: Ints

    @classmethod
    def of(cls, keys: Ints) -> Self:
        distinct, numbers = np.unique(keys, return_counts=True)
        return cls(distinct.astype(np.int64), numbers.astype(np.int64))

    @classmethod
    def empty(cls) -> Self:
        return cls.of(np.empty(0, np.int64))

    @property
    def total(self) -> int:
        return int(self.numbers.sum())

    def __add__(self, other: Self) -> Self:
        return self._merged(other.keys, other.numbers)

    def __sub__(self, other: Self) -> Self:
        return self._merged(other.keys, -other.numbers)

    def _merged(self, keys: Ints, numbers: Ints) -> Self:
        keys, numbers = np.concatenate([self.keys, keys]), np.concatenate([self.numbers, numbers])
        order = np.argsort(keys, kind="stable")  # linear in two sorted runs
        keys = keys[order]
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        sums = np.add.reduceat(numbers[order], first)
        return type(self)(keys[first][sums != 0], sums[sums != 0])
