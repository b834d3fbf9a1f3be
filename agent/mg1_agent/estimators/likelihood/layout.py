"""The range and the fineness at which a window's counts are modelled, chosen from the counts."""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.estimators.counts import CELLS, EDGES, PER_OCTAVE, SCREENED, Counts, cell_of, fields_of

UNSEEN_OCTAVES = 5
"""How far the sizes reach below the first outcome edge."""
MOST_OCTAVES = 30
FEWEST_ROUNDS, MOST_ROUNDS = 16, 128


class Layout(msgspec.Struct, frozen=True):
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


class Outline:
    """What the counts show without a fit. They must hold an outcome that is not hidden."""

    def __init__(self, counts: Counts) -> None:
        _, row, hidden, cell = fields_of(counts.keys)
        self._cells, self._numbers = cell[~hidden], counts.numbers[~hidden]
        self._screened = row[~hidden] == SCREENED
        self.active = int(self._numbers.sum())
        """The pairs whose outcome is not hidden."""
        self.quiet = counts.total - self.active
        self.largest = int(self._cells.max())
        self.resolution = _quantile(cell[hidden], counts.numbers[hidden], 0.95) + 1 if self.quiet else 0
        """The edge under which nearly all hidden outcomes lie."""

    @property
    def jobs_per_interval(self) -> float:
        """A first guess, too low where most intervals have several jobs."""
        return math.log1p(self.active / (self.quiet + 1))

    def job_sizes(self) -> tuple[Floats, Floats]:
        """A first guess of the sizes, and the share of each."""
        sizes = EDGES[self._cells] + np.where(self._screened, 0, 0.4)
        return sizes / max(self.jobs_per_interval, 1), self._numbers / self.active

    def layout(self) -> Layout:
        low = _quantile(self._cells, self._numbers, 0.5) - 4 * PER_OCTAVE
        for chosen in (self._screened, slice(None)):
            if self._numbers[chosen].sum():
                low = min(low, _quantile(self._cells[chosen], self._numbers[chosen], 0.02))
        top = min(_octave_below(self.largest + PER_OCTAVE // 2) + PER_OCTAVE, CELLS)
        low = max(_octave_below(low), top - MOST_OCTAVES * PER_OCTAVE, PER_OCTAVE)
        exact_zero = self.resolution <= max(low - UNSEEN_OCTAVES * PER_OCTAVE, 1)
        first = low if exact_zero else -(-self.resolution // 4) * 4  # an edge on its lattice
        top = max(top, _octave_below(first) + 2 * PER_OCTAVE)
        return Layout(first, top, exact_zero, rounds_for(*self.job_sizes()))


def layout_for(counts: Counts) -> Layout:
    return Outline(counts).layout()


def rounds_for(sizes: Floats, shares: Floats) -> int:
    """Enough lattice steps to resolve the jobs that bring most of an interval's work."""
    capped = np.minimum(sizes, 1)
    typical = (shares @ capped**2) / (shares @ capped)
    return int(np.clip(2 ** math.ceil(math.log2(10 / typical)), FEWEST_ROUNDS, MOST_ROUNDS))


def edge_index(length: float) -> int:
    """The index of the lowest edge that is at least `length`."""
    return int(cell_of(length)) + 1


def _octave_below(edge: int) -> int:
    return edge // PER_OCTAVE * PER_OCTAVE


def _quantile(cells: Ints, numbers: Ints, level: float) -> int:
    running = np.cumsum(np.bincount(cells, numbers))
    return int(np.searchsorted(running, level * running[-1]))
