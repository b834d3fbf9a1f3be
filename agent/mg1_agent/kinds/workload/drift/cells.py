"""The hundred or so kinds of pair that the detector tells apart.

A pair's *group* says where it started, and within a group its outcome falls in one of a few cells.
Outcomes are first moved by a small pseudo-random factor. That blurs the sharp edges of a distribution,
so that a change too small to matter cannot carry all jobs of one size over the edge of a cell.
"""

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.drift.blocks import BLOCK, Keys
from mg1_agent.kinds.workload.estimators.likelihood.contingency import (
    GROUP_OF_ROW,
    START_GROUPS,
    outcome_cells,
)
from mg1_agent.kinds.workload.estimators.likelihood.transition import Transitions
from mg1_agent.kinds.workload.estimators.pair_counts import (
    CELLS,
    EDGES,
    PER_OCTAVE,
    SCREENED,
    fields_of,
    pair_keys,
)

GROUP: Ints = np.r_[GROUP_OF_ROW, START_GROUPS]
"""The group of each row of a key. Screened pairs are the last group."""
MOST_CELLS = (20, *[12] * (START_GROUPS - 1), 40)
"""The most cells in each group. Finer cells would shorten the delay by 1%, in 60% more memory."""
PRIOR_STARTS = 5.0
"""Pairs added to each row, so that a group which the reference never saw still has a mix."""
_WIDEST_BLUR = PER_OCTAVE // 2
_GROUP_SPAN = 2 * CELLS
_SCATTER = np.random.default_rng(0).permutation((np.arange(BLOCK) + 0.5) / BLOCK)


def start_mixes(keys: Keys) -> Floats:
    """[group, row]: where the pairs start, within each group but the screened one."""
    rows = np.bincount(fields_of(keys[keys >= 0].astype(np.int64)).row, minlength=SCREENED + 1)
    mixes = (rows[:SCREENED] + PRIOR_STARTS) * (np.arange(START_GROUPS)[:, None] == GROUP_OF_ROW)
    return np.asarray(mixes / mixes.sum(axis=1, keepdims=True))


class Cells:
    """Cells are numbered through all groups. The first of each group holds the outcomes that show no work."""

    def __init__(self, model: Transitions, typical: list[Floats], blur: float) -> None:
        """`typical` has each group's chances in the model's cells: likelier ranges get finer cells."""
        self._reach = min(round(np.log2(1 + blur) * PER_OCTAVE), _WIDEST_BLUR)
        self._shifts = (_SCATTER * (2 * self._reach + 1)).astype(np.int64) - self._reach
        self._lowest = np.empty(len(MOST_CELLS), np.int64)
        """The lowest cell of a key that shows work, in each group."""
        self._uppers: list[Ints] = []
        for group, (chances, most) in enumerate(zip(typical, MOST_CELLS, strict=True)):
            of_key, part = _model_cells(model, group)
            self._lowest[group] = np.searchsorted(of_key, 1)
            blurred = np.convolve(chances[of_key] * part, np.ones(2 * self._reach + 1), "same")
            progress = np.cumsum(np.sqrt(blurred))
            self._uppers.append(
                np.unique(np.searchsorted(progress, np.arange(1, most - 1) / (most - 1) * progress[-1]))
            )
        bounds = [np.r_[-CELLS // 4, upper, CELLS * 5 // 4] for upper in self._uppers]
        self._bounds = np.concatenate([b + group * _GROUP_SPAN for group, b in enumerate(bounds)])
        self.group: Ints = np.repeat(np.arange(len(bounds)), [len(b) for b in bounds])
        """The group of each cell."""
        self.firsts: Ints = np.flatnonzero(np.diff(self.group, prepend=-1))
        """The first cell of each group."""

    def __len__(self) -> int:
        return len(self._bounds)

    def of(self, keys: Keys) -> Ints:
        """The cell of each key, or `len(self)` for a pair that counts for nothing."""
        _, row, hidden, cell = fields_of(np.maximum(keys, 0, dtype=np.int64))
        group = GROUP[row]
        place = np.where(hidden | (cell < self._lowest[group]), -CELLS // 2, cell + self._shifts)
        return np.where(keys < 0, len(self), np.searchsorted(self._bounds, place + group * _GROUP_SPAN))

    def by_group(self, values: Floats) -> Floats:
        """For each cell, the sum of `values` over its group. Cells are the second axis."""
        return np.add.reduceat(values, self.firsts, axis=1)[:, self.group]

    def gathering(self, model: Transitions, group: int) -> Floats:
        """[cell of the group, cell of the model]: how the model's chances add up to those of these cells."""
        of_key, part = _model_cells(model, group)
        moved = np.arange(CELLS) + np.arange(-self._reach, self._reach + 1)[:, None]
        shape = len(self._uppers[group]) + 2, int(of_key[-1]) + 1
        flat = (1 + np.searchsorted(self._uppers[group], moved)) * shape[1] + of_key
        weights = np.tile(part / len(moved), len(moved))
        matrix = np.bincount(flat.ravel(), weights, shape[0] * shape[1]).astype(np.float64).reshape(shape)
        matrix[0, 0] = 1
        return matrix


def totals_by(labels: Ints, values: Floats, count: int) -> NDArray[np.float32]:
    """[block, label, rate] from values that are [block, pair, rate]. The label `count` is left out."""
    blocks, _, rates = values.shape
    rows = labels + np.arange(0, blocks * (count + 1), count + 1)[:, None]
    index = rows[..., None] * rates + np.arange(rates)
    totals = np.bincount(index.ravel(), values.ravel(), blocks * (count + 1) * rates)
    return totals.reshape(blocks, count + 1, rates)[:, :count].astype(np.float32)


def _model_cells(model: Transitions, group: int) -> tuple[Ints, Floats]:
    """For each cell of a key: the model's cell that holds it, and its part of that (0 of the first)."""
    start = np.full(CELLS, 2.0 if group == START_GROUPS else 0.0)
    of_key = outcome_cells(pair_keys(start, EDGES[1:], 0.0), model)
    widths = np.where(of_key == of_key[-1], 1 / EDGES[1:], np.diff(EDGES))  # the last cell has no end
    return of_key, np.where(of_key > 0, widths / np.bincount(of_key, widths)[of_key], 0)
