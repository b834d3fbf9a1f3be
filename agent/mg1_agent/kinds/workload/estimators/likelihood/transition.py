"""The chance of each outcome of a pair, for any arrival rates of jobs by size.

Lengths are in sampling intervals. The law of an outcome up to x depends only on the jobs up to about x
and on the total rate. So a few short lattices, each four times coarser than the last, cover any range
of sizes, and each gives the outcome cells that it resolves.

    grid = grid_for(counts)                     # or Grid(...)
    model = transitions(grid)
    rates = ...                                     # jobs an interval in each cell of model.size_edges
    screened, others = model.chances(rates[:, None], start_mixes(...))
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.estimators.likelihood import lattice
from mg1_agent.kinds.workload.estimators.likelihood.grid import Grid
from mg1_agent.kinds.workload.estimators.pair_counts import EDGES, START_ROWS

SCREENED_POINTS, OTHER_POINTS, COARSENING = 256, 128, 4
"""Points of one lattice, and the factor to the next. A level then resolves cells of 2 to 3% of their size."""
FLOOR = 1e-10
"""No outcome is impossible, so one bad sample cannot steer a fit."""


@dataclass(frozen=True)
class _Level:
    step: float
    at: Ints
    """The lattice points that bound this level's outcome cells."""
    exponent: slice
    """This level's rows of the spreading matrix."""
    blur: slice
    """Its rows that say what the spreading does to a lone job: see `_blur`."""
    starts: Floats | None
    """The pmf on this lattice of each start row, where the queue may empty on it."""


class Transitions:
    """The transition law on one grid.

    An outcome falls in cell i when it is at most `edges[i]` and above the edge before; one more cell
    holds all beyond the last edge. Screened pairs and the others each have their own edges.
    """

    def __init__(self, grid: Grid) -> None:
        self.size_edges: Floats = np.r_[0, EDGES[grid.smallest : grid.top + 1]]
        self._exact_zero = grid.exact_zero
        self._spreads: list[sparse.csr_array] = []
        first, top = float(EDGES[grid.first]), float(EDGES[grid.top])
        self._screened, edges = self._levels(2 ** np.floor(np.log2(first / 8)), first, top, reflect=False)
        self.screened_edges: Floats = np.r_[0, edges] if grid.exact_zero else edges
        step = 1 / grid.rounds
        self._others, self.other_edges = self._levels(step, max(first, step), top, reflect=True)
        self._spread = sparse.csr_array(sparse.vstack(self._spreads))
        self._spreads.clear()

    def chances(self, rates: Floats, starts: Floats) -> tuple[Floats, Floats]:
        """The chances of screened pairs, [1, cell, column], and of the others, [start, cell, column].

        Column 0 of `rates` is the expected number of jobs an interval in each size cell, and further
        columns, if any, are its derivatives; the results have the same columns. Each row of `starts`
        is a distribution over the start rows of pairs that are not screened. It may have no rows.
        """
        total = rates.sum(axis=0)
        exponents = self._spread @ rates
        for level in (*self._screened, *self._others):
            exponents[level.exponent.start] -= total

        cdfs = [_free_cdf(level, exponents, np.zeros(1)) for level in self._screened]
        for finer, coarser in pairwise(cdfs):
            # At an atom on their shared edge two levels disagree: the finer wins, short of emptying a cell.
            most = 0.1 * coarser[0, 0] + 0.9 * coarser[0, 1]
            coarser[0, 0] = finer[0, -1] if finer[0, -1, 0] < most[0] else most
        if self._exact_zero:
            zero = np.exp(-total[0]) * np.r_[1, -total[1:]]
            cdfs[0] = np.concatenate([zero[None, None], cdfs[0]], axis=1)
        others = [_other_cdf(level, exponents, starts) for level in self._others]
        return _cells(cdfs), _cells(others)

    def _levels(self, step: float, low: float, top: float, *, reflect: bool) -> tuple[list[_Level], Floats]:
        """Lattices from `step` upwards until one reaches `top`, and their edges from `low` on."""
        levels: list[_Level] = []
        most = OTHER_POINTS if reflect else SCREENED_POINTS
        while True:
            high = max(min(most * step, top), np.ceil(low / step) * step)
            points = EDGES[(low <= EDGES) & (np.ceil(high / step) * step >= EDGES)] / step
            at = points[(points % 1 == 0) & (points <= most)].astype(np.int64)
            if len(at) > 1 or (high >= top and len(at) and not levels):
                rounds = int(1 / step) if reflect else 0
                offset = sum(spread.shape[0] for spread in self._spreads)
                spread = _spread(self.size_edges / step, at[-1] + rounds + 1)
                self._spreads += [spread] if rounds else [spread, _blur(spread, self.size_edges / step, at)]
                end = offset + spread.shape[0]
                starts = _start_pmfs(rounds) if rounds else None
                levels.append(_Level(step, at, slice(offset, end), slice(end, end + 2 * len(at)), starts))
                low = at[-1] * step
            if levels and low >= top:
                return levels, np.unique(np.concatenate([level.at * level.step for level in levels]))
            step *= COARSENING


@lru_cache(maxsize=256)
def transitions(grid: Grid) -> Transitions:
    """Queues of a like scale share one."""
    return Transitions(grid)


def _free_cdf(level: _Level, exponents: Floats, drained: Floats) -> Floats:
    """A lattice blurs each job by a step. That shows only when a job comes alone, so it is undone there."""
    exponent, (of_cdf, of_slope) = exponents[level.exponent], np.split(exponents[level.blur], 2)
    blur = of_cdf + drained[:, None, None] * of_slope
    blur[..., 1:] += blur[..., :1] * exponent[0, 1:]
    return lattice.free_cdf(exponent, level.at, drained) - math.exp(exponent[0, 0]) * blur


def _other_cdf(level: _Level, exponents: Floats, starts: Floats) -> Floats:
    if not len(starts):
        return np.empty((0, len(level.at), exponents.shape[1]))
    if level.starts is not None:
        return lattice.reflected_cdf(exponents[level.exponent], level.at, starts @ level.starts)
    # A step longer than the interval: one long job came, and the queue drained what it could.
    return _free_cdf(level, exponents, starts @ _MEAN_DRAINED / level.step)


def _cells(cdfs: list[Floats]) -> Floats:
    """Cell chances from each level's CDF, scaled to sum to 1 although the levels differ a little."""
    beyond = -cdfs[-1][:, -1:]
    beyond[..., 0] += 1
    parts = [cdfs[0][:, :1], *(cdf[:, 1:] - cdf[:, :-1] for cdf in cdfs), beyond]
    cells = np.concatenate(parts, axis=1)
    cells[cells[..., 0] < 0] = 0
    cells[..., 0] += FLOOR
    total = cells.sum(axis=1, keepdims=True)
    cells /= total[..., :1]
    cells[..., 1:] -= cells[..., :1] * (total[..., 1:] / total[..., :1])
    return cells


def _spread(edges: Floats, points: int) -> sparse.csr_array:
    """[lattice point, cell]: a length uniform in each cell, shared between its two nearest points.

    The sharing keeps the mean. `edges` are in steps.
    """
    cuts = np.union1d(edges, np.arange(points + 1.0))
    cuts = cuts[(cuts >= edges[0]) & (cuts <= min(points, edges[-1]))]
    middle = (cuts[:-1] + cuts[1:]) / 2
    cell, below = np.searchsorted(edges, middle) - 1, middle.astype(np.int64)
    share, upward = np.diff(cuts) / np.diff(edges)[cell], middle - below
    entries = np.r_[share * (1 - upward), share * upward], (np.r_[below, below + 1], np.r_[cell, cell])
    return sparse.csr_array(sparse.csr_array(entries, shape=(points + 1, len(edges) - 1))[:points])


def _blur(spread: sparse.csr_array, edges: Floats, at: Ints) -> sparse.csr_array:
    """For a job of each cell, the lattice's error in its CDF at each of `at`; then in that CDF's slope."""
    pmf = spread.toarray()
    cdf, slope = edges[1:] <= at[:, None], (edges[:-1] == at[:, None]) / np.diff(edges)
    error = np.vstack([(np.cumsum(pmf, axis=0) - pmf / 2)[at] - cdf, pmf[at] - slope])
    return sparse.csr_array(np.where(np.abs(error) > 1e-9, error, 0))


_START_EDGES = np.linspace(0, 1, START_ROWS + 1)
_MEAN_DRAINED = np.array([0.5, *(0.5 - (a * a + a * b + b * b) / 6 for a, b in pairwise(_START_EDGES))])


@lru_cache
def _start_pmfs(rounds: int) -> Floats:
    """[start row, lattice point]"""
    return np.vstack([np.eye(1, rounds + 1), _spread(_START_EDGES * rounds, rounds + 1).toarray().T])
