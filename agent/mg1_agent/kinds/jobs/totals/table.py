"""Polls counted by the pace around them, their number of jobs, and their summed time.

Tables add, so a window's table is the sum of its spans', and a fit costs the same for any number of polls.
The *pace* of a poll is the typical service time of its neighbours. It never depends on the poll itself,
so polls may be grouped by it without bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from mg1_agent.arrays import Bools, Floats, Ints
from mg1_agent.kinds.jobs.grid import CELL_WIDTH
from mg1_agent.kinds.jobs.totals.polls import FLAW, JOBS, SOUND, SQUARES, TIME, WORK

COUNTS = np.array([*range(1, 17), 18, 20, 22, 25, 28, 32, 36, 40])
"""The numbers of jobs that the table tells apart. A poll between two of them is scaled to the nearest."""
MOST_JOBS = int(COUNTS[-1])
"""A poll with more is *crowded*: its sum says next to nothing of the shape, and is only used for the mean."""
_ROW_LIMITS = np.append((COUNTS[:-1] + COUNTS[1:]) / 2, MOST_JOBS)
FEW_JOBS = 15
"""Only polls with at most so many jobs say much of the shape. In fuller ones, every sum is nearly normal."""
CROWDED = len(COUNTS)
"""The row of crowded polls. It counts their jobs, and not the polls."""
PACE_CELLS = 2
"""Paces are kept in steps of so many cells, or 9%."""
_KEY_SHAPE, _ORIGIN = (4096, 32, 4096), 2048
"""A key packs a pace, a row and a cell. 4,096 cells around one second hold every valid duration."""

MEMORIES = (2, 5, 12, 30, 80, 200)
"""The numbers of polls over which the pace is smoothed. The one that predicts best is used."""
LEAST_GAIN = 0.003
"""The share of the polls' variance that the pace must explain to be of use."""
LEAST_FOR_PACE = 32
STEPS = 10.0 ** -np.arange(7)
"""Servers round their times to a power of ten, from a second to a microsecond."""
LEAST_FOR_STEP = 4
"""So many sums are all multiples of a step, by chance, once in millions."""
SQUARES_TOLERANCE = 1e-3

_FFT_SIZE = 2048
MOST_POLLS = 1280
"""That are tabulated at once. The rest of the transform's length keeps its two ends apart."""
_LAGS = np.minimum(np.arange(_FFT_SIZE), np.arange(_FFT_SIZE, 0, -1))
# The next poll is left out too, because one long job or one torn read ties it to this one.
_SMOOTHERS = np.fft.rfft(np.exp(-_LAGS / np.array(MEMORIES)[:, None]) * (_LAGS > 1)).real


class Entries(NamedTuple):
    """A table's entries. A sum in cell c lies between exp(c × CELL_WIDTH) seconds and the next such edge."""

    paces: Ints
    rows: Ints
    """Indices of `COUNTS`, or `CROWDED`."""
    cells: Ints
    polls: Floats

    def where(self, chosen: Bools) -> "Entries":
        return Entries(self.paces[chosen], self.rows[chosen], self.cells[chosen], self.polls[chosen])

    @property
    def jobs(self) -> Floats:
        return np.asarray(self.polls * np.append(COUNTS, 1)[self.rows])

    @property
    def fitted_jobs(self) -> float:
        """Those of the polls that are not crowded."""
        return float(self.jobs @ (self.rows != CROWDED))

    def polls_up_to(self, jobs: int) -> float:
        return float(self.polls @ (self.rows < COUNTS.searchsorted(jobs, "right")))


class Table(msgspec.Struct, frozen=True):
    """Only the entries that are not zero, in 32 bits each, since a window keeps a few dozen tables."""

    keys: np.ndarray
    polls: np.ndarray

    @classmethod
    def of(cls, entries: Entries) -> "Table":
        places = entries.paces + _ORIGIN, entries.rows, entries.cells + _ORIGIN
        return cls._added(np.ravel_multi_index(places, _KEY_SHAPE, "clip"), entries.polls)

    @classmethod
    def total(cls, tables: Sequence["Table"]) -> "Table":
        keys, polls = zip(*((table.keys, table.polls) for table in tables), strict=True)
        return cls._added(np.concatenate(keys), np.concatenate(polls))

    @classmethod
    def _added(cls, keys: Ints, polls: Floats) -> "Table":
        distinct, which = np.unique(keys, return_inverse=True)
        return cls(distinct.astype(np.int32), np.bincount(which, polls).astype(np.float32))

    def entries(self) -> Entries:
        paces, rows, cells = np.unravel_index(self.keys, _KEY_SHAPE)
        return Entries(paces - _ORIGIN, rows, cells - _ORIGIN, self.polls.astype(np.float64))


def tabulate(polls: Floats, first: int, step: float) -> Table:
    """The table of the polls from `first` on. Those before it only show the pace."""
    usable, sums = usable_sums(polls, step)
    jobs, squares = polls[usable, JOBS], polls[usable, SQUARES]
    paces = np.rint(_log_paces(jobs, sums) / (PACE_CELLS * CELL_WIDTH)).astype(np.int64)
    own = np.flatnonzero(usable) >= first

    # With their squares, both jobs of a pair are known, and each counts as a poll of one job.
    pairs = own & (jobs == 2) & (not step and has_squares(polls))
    apart = np.sqrt(np.maximum(2 * squares[pairs] - sums[pairs] ** 2, 0)).clip(max=0.999 * sums[pairs])
    own &= ~pairs
    sums = np.concatenate([sums[own], (sums[pairs] - apart) / 2, (sums[pairs] + apart) / 2])
    jobs = np.concatenate([jobs[own], np.ones(2 * len(apart))])
    paces = np.concatenate([paces[own], paces[pairs], paces[pairs]])

    rows, cells = rows_and_cells(jobs, sums)
    return Table.of(Entries(paces, rows, cells, np.where(rows == CROWDED, jobs, 1.0)))


def rows_and_cells(jobs: Floats, sums: Floats) -> tuple[Ints, Ints]:
    rows = _ROW_LIMITS.searchsorted(jobs)
    cells = np.floor(np.log(sums / jobs * COUNTS.take(rows, mode="clip")) / CELL_WIDTH).astype(np.int64)
    return rows, np.where(rows == CROWDED, 0, cells)


def usable_sums(polls: Floats, step: float) -> tuple[Bools, Floats]:
    """Which polls show their jobs' time, and those times, spread evenly over the step that rounded them."""
    noise = (
        np.random.default_rng(polls[:1, TIME].view(np.uint64)).uniform(-0.5, 0.5, len(polls)) if step else 0
    )
    sums = np.abs(polls[:, WORK] + step * noise)
    usable = (polls[:, JOBS] > 0) & (sums > 0) & (polls[:, FLAW] == SOUND)
    return usable, sums[usable]


def rounding_step(polls: Floats) -> float:
    """The largest of `STEPS` of which all sums are multiples, or 0."""
    multiples = polls[polls[:, WORK] > 0, WORK] / STEPS[:, None]
    if multiples.shape[1] < LEAST_FOR_STEP:
        return 0.0
    fits = (np.abs(multiples - np.maximum(np.rint(multiples), 1)) < 0.01).all(axis=1)
    matters = np.median(multiples[0]) * STEPS[0] < 1000 * STEPS  # a finer step is far under a cell's width
    return float((STEPS * (fits & matters)).max())


def has_squares(polls: Floats) -> bool:
    """Whether squares are sent, and nearly always lie where the count and the sum allow."""
    jobs, work, squares = polls[(polls[:, JOBS] > 0) & (polls[:, WORK] > 0), JOBS : SQUARES + 1].T
    share = squares / work**2
    possible = (share * jobs > 1 - SQUARES_TOLERANCE) & (share < 1 + SQUARES_TOLERANCE)
    return bool(len(jobs) and possible.mean() > 0.98)


def _log_paces(jobs: Floats, sums: Floats) -> Floats:
    logs, weights = np.log(sums / jobs), np.sqrt(np.minimum(jobs, MOST_JOBS))
    if len(jobs) < LEAST_FOR_PACE:
        return np.full(len(jobs), logs.mean() if len(jobs) else 0.0)
    weights /= weights.sum()
    level, few = weights @ logs, 1 / jobs - weights @ (1 / jobs)
    residuals = logs - level
    residuals -= few * (weights * few @ residuals) / (weights @ few**2 + 1e-9)  # means of few jobs lie lower
    spectra = np.fft.rfft([weights * residuals, weights], _FFT_SIZE)[:, None]
    above, below = np.fft.irfft(spectra * _SMOOTHERS)[..., : len(jobs)]
    near = above / below
    covariances = np.maximum(near @ (weights * residuals), 0)
    slopes = covariances / (near**2 @ weights + 1e-12)
    best = np.argmax(slopes * covariances)
    is_useful = slopes[best] * covariances[best] > max(LEAST_GAIN, 4 / len(jobs)) * (weights @ residuals**2)
    return np.asarray(level + is_useful * min(slopes[best], 1.2) * near[best])
