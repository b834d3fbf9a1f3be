"""The range and the fineness at which a window's counts are modelled, chosen from the counts."""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.estimators.pair_counts import (
    CELLS,
    EDGES,
    PER_OCTAVE,
    RATE_CLASSES,
    SCREENED,
    Counts,
    fields_of,
)

UNSEEN_OCTAVES = 5
"""How far the sizes reach below the first outcome edge."""
MOST_OCTAVES = 30
"""A range of a billion to one. One wild reading must not make the model wider than that."""
MOST_SPIKES = 24
"""At most this many exact sizes get a parameter of their own, since each costs three knots."""
FEWEST_ROUNDS, MOST_ROUNDS = 16, 128
"""One for each start row; and the cost grows with their square."""
QUIET_WEIGHT = 0.02
"""What a pair with no work counts for when rate classes are merged: its class matters little to sizes."""
STEPS_A_JOB, USUAL_JOBS = 6, 20_000
"""With 6 lattice steps in a short job, the lattice's error is under the sampling error of 20,000 jobs."""


class Grid(msgspec.Struct, frozen=True):
    """`first` and `top` are indices of `counts.EDGES`."""

    first: int
    """The lowest edge between positive outcomes."""
    top: int
    """No job is longer, and no outcome that was seen."""
    exact_zero: bool
    """Whether an increment of zero is told from a small one. If not, `first` is the resolution."""
    rounds: int
    """The lattice steps in one interval, for pairs in which the queue may empty."""

    @property
    def smallest(self) -> int:
        """All sizes under this edge share one cell."""
        return max((self.first // PER_OCTAVE - UNSEEN_OCTAVES) * PER_OCTAVE, 0)


class CountSummary:
    """What the counts show without a fit. The methods need an outcome that is not hidden."""

    def __init__(self, counts: Counts) -> None:
        label, row, hidden, cell = fields_of(counts.keys)
        self._cells, self._numbers = cell[~hidden], counts.numbers[~hidden]
        self._screened = row[~hidden] == SCREENED
        self.active = int(self._numbers.sum())
        """The pairs whose outcome is not hidden."""
        self.quiet = counts.total - self.active
        self.zero_increments = int(counts.numbers[hidden & (row == SCREENED)].sum())
        self.largest = int(self._cells.max(initial=0))
        weights = counts.numbers * np.where(hidden, QUIET_WEIGHT, 1)
        self.activity: Floats = np.bincount(label, weights, RATE_CLASSES).astype(np.float64)
        """The pairs with each rate label, among which the quiet ones count for little."""
        self.resolution = _quantile(cell[hidden], counts.numbers[hidden], 0.95) + 1 if self.quiet else 0
        """The edge under which nearly all hidden outcomes lie."""

    @property
    def jobs_per_interval(self) -> float:
        """A first guess, too low where most intervals have several jobs."""
        return math.log1p(self.active / (self.quiet + 1))

    def job_sizes(self) -> tuple[Floats, Floats]:
        """A first guess: rising sizes, and the number of jobs of each."""
        outcomes = EDGES[self._cells]
        # A queue that may have emptied hides the part of a job that it has drained.
        drained = min(0.4, float(EDGES[_quantile(self._cells, self._numbers, 0.5)]))
        sizes = (outcomes + np.where(self._screened, 0, drained)) / max(self.jobs_per_interval, 1)
        order = np.argsort(sizes)
        return sizes[order], self._numbers[order] * self.jobs_per_interval * (1 + self.quiet / self.active)

    def outcome_moments(self) -> tuple[float, float]:
        """The mean and the variance of the outcomes that are not hidden."""
        outcomes = EDGES[self._cells]
        mean = float(np.average(outcomes, weights=self._numbers))
        return mean, float(np.average((outcomes - mean) ** 2, weights=self._numbers))

    def spikes(self) -> tuple[Ints, Floats]:
        """The cells of increments that stand far above those on both sides, and each one's share of all.

        They are sizes that many jobs have exactly, or sums of such sizes.
        """
        numbers = np.bincount(self._cells[self._screened], self._numbers[self._screened], CELLS)
        side = np.array([0.5, 0.5, 0, 0, 0, 0, 0])
        around = np.maximum(np.convolve(numbers, side, "same"), np.convolve(numbers, side[::-1], "same"))
        cells = np.flatnonzero(numbers > 2 * around + 5 * np.sqrt(around + 2))
        cells = np.sort(cells[np.argsort(-numbers[cells], kind="stable")[:MOST_SPIKES]])
        return cells, numbers[cells] / max(float(numbers.sum()), 1)

    def suits(self, grid: Grid) -> bool:
        """Whether a grid that was made for earlier counts is still right."""
        if self.largest + PER_OCTAVE // 8 >= grid.top:
            return False
        if grid.exact_zero:
            return self.resolution <= max(grid.smallest + PER_OCTAVE, 1)
        return grid.first - PER_OCTAVE // 4 <= self.resolution <= grid.first

    def grid(self) -> Grid:
        low = _quantile(self._cells, self._numbers, 0.5) - 4 * PER_OCTAVE
        for chosen in (self._screened, slice(None)):
            if self._numbers[chosen].sum():
                low = min(low, _quantile(self._cells[chosen], self._numbers[chosen], 0.02))
        top = min(_octave_below(self.largest + PER_OCTAVE // 2) + PER_OCTAVE, CELLS)
        low = max(_octave_below(low), top - MOST_OCTAVES * PER_OCTAVE, PER_OCTAVE)
        exact_zero = self.resolution <= max(low - UNSEEN_OCTAVES * PER_OCTAVE, 1)
        first = low if exact_zero else -(-self.resolution // 4) * 4  # an edge on its lattice
        top = max(top, _octave_below(first) + 2 * PER_OCTAVE)
        return Grid(first, top, exact_zero, min(rounds_for(*self.job_sizes()), MOST_ROUNDS))


def grid_for(counts: Counts) -> Grid:
    return CountSummary(counts).grid()


def rounds_for(sizes: Floats, jobs: Floats) -> int:
    """The lattice steps that an interval needs, for these numbers of jobs of rising sizes.

    The jobs that bring the first quarter of the work count as short. The lattice's error falls
    with the square of the step, so it stays under the sampling error if more jobs get finer steps.
    """
    capped = np.minimum(sizes, 1)
    work = np.cumsum(capped * jobs)
    small = capped[np.searchsorted(work, work[-1] / 4)]
    steps = STEPS_A_JOB * max(jobs.sum() / USUAL_JOBS, 1) ** 0.25 / small
    return max(int(2 ** math.ceil(math.log2(steps))), FEWEST_ROUNDS)


def _octave_below(edge: int) -> int:
    return edge // PER_OCTAVE * PER_OCTAVE


def _quantile(cells: Ints, numbers: Ints, level: float) -> int:
    running = np.cumsum(np.bincount(cells, numbers))
    return int(np.searchsorted(running, level * running[-1]))
