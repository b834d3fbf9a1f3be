"""The distribution of all the jobs in a table, whose service times may have varied over time.

Theory of operation. Jobs that share a slow spell also share polls, and one distribution could explain that
only by a tail that is too heavy. So where the pace predicts the polls, they are grouped by it, each group is
fitted, and the groups are mixed by their jobs, those of crowded polls included. Within a group the jobs may
*stretch* with the pace, as under contention, or keep their sizes while the mix moves. The evidence decides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import CELL_WIDTH
from mg1_agent.kinds.jobs.totals.fit import Curve, GroupFit, fit_group
from mg1_agent.kinds.jobs.totals.likelihood import KERNEL_REACH, KERNEL_SHARES
from mg1_agent.kinds.jobs.totals.misfit import Misfit, misfit_of
from mg1_agent.kinds.jobs.totals.table import COUNTS, CROWDED, LEAST_GAIN, PACE_CELLS, Entries

GROUPS, POLLS_A_GROUP, LEAST_POLLS = 4, 250, 60
"""There is a group for every `POLLS_A_GROUP` polls, up to `GROUPS`. None has under `LEAST_POLLS`."""
SURE_GAIN = 16.0
"""The squared t statistic at which the pace is taken to predict the polls."""
MOST_STRETCH = 160
"""Jobs stretch with the pace by at most so many cells either way, which is a factor of 1,000."""


class Start(NamedTuple):
    curve: Curve
    few_jobs: Curve | None
    stretches: bool


@dataclass(frozen=True)
class Shape:
    """The arrays are of the CDF at each cell's upper edge."""

    first_cell: int
    cdf: Floats
    variances: Floats
    misfit: Floats
    """The likely bias from jobs that depend on their poll, beyond what chance would show."""
    varies: bool
    """Whether the service times varied over time."""
    starts: list[Start]

    @property
    def shares(self) -> Floats:
        return np.diff(self.cdf, prepend=0.0).clip(0)

    @property
    def edges(self) -> Floats:
        return np.asarray(np.exp(CELL_WIDTH * (self.first_cell + 1 + np.arange(len(self.cdf)))))

    def moment(self, power: int) -> float:
        return float(self.shares @ (self.edges / np.exp(CELL_WIDTH / 2)) ** power)


def fit_shape(entries: Entries, starts: list[Start], *, saturated: bool) -> Shape:
    """`starts` are those of an earlier fit of much the same polls, or none."""
    seen = entries.rows != CROWDED
    slope = _pace_slope(entries.where(seen))
    groups = _groups(entries) if slope else np.zeros(len(seen), np.int64)
    is_warm = len(starts) == groups.max() + 1
    parts, ends = [], []
    for group in range(groups.max() + 1):
        members = entries.where(groups == group)
        fitted = members.rows != CROWDED
        usual = np.average(members.paces[fitted], weights=members.polls[fitted])
        shifts = (
            np.rint(slope * (members.paces - round(usual))).astype(np.int64).clip(-MOST_STRETCH, MOST_STRETCH)
        )
        start = starts[group] if is_warm else None
        fits = {
            stretches: fit_group(
                members._replace(cells=members.cells - stretches * shifts).where(fitted),
                start and start.curve,
            )
            for stretches in ([start.stretches] if start else {False, bool(shifts.any())})
        }
        stretches, fit = max(fits.items(), key=lambda option: option[1].evidence)
        misfit = misfit_of(fit, start and start.few_jobs, saturated=saturated)
        ends.append(Start(fit.curve, misfit.few_jobs, stretches))
        parts.append(_in_cells(fit, misfit, stretches * shifts, members.jobs / entries.jobs.sum()))
    first = min(cell for cell, _ in parts)
    size = max(cell + part.shape[1] for cell, part in parts) - first
    padded = [
        np.pad(part, [(0, 0), (cell - first, size - part.shape[1] - cell + first)], "edge")
        for cell, part in parts
    ]
    cdf, variances, move, chance = np.sum(padded, axis=0)
    excess = (np.sign(move) * np.sqrt(np.maximum(move**2 - chance, 0))).clip(-cdf, 1 - cdf)
    return Shape(first, cdf, variances, excess, bool(slope), ends)


def _pace_slope(entries: Entries) -> float:
    """By how many cells the sums move for each step of the pace; 0 unless they clearly do."""
    jobs = COUNTS[entries.rows]
    weights = np.sqrt(entries.polls * np.sqrt(jobs))[:, None]
    others = np.column_stack([np.ones(len(jobs)), 1 / jobs]) * weights
    both = np.column_stack([entries.paces, entries.cells - np.log(jobs) / CELL_WIDTH]) * weights
    both -= others @ np.linalg.lstsq(others, both)[0]
    (paces, product), (_, sums) = both.T @ both + 1e-6 * np.eye(2)
    gain = product * abs(product) / (paces * sums)
    is_clear = gain > max(LEAST_GAIN, SURE_GAIN / entries.polls.sum())
    return min(float(product / paces), 1.5 * PACE_CELLS) if is_clear else 0.0


def _groups(entries: Entries) -> Ints:
    """Each entry's group. They are half even in polls and half in pace, so an incident gets its own."""
    paces, which = np.unique(entries.paces, return_inverse=True)
    polls = np.bincount(which, entries.polls * (entries.rows != CROWDED))
    below, total = np.cumsum(polls)[:-1], polls.sum()
    gaps = np.diff(paces) * (np.minimum(below, total - below) >= LEAST_POLLS)
    progress = (below / total + (np.cumsum(gaps) - gaps / 2) / max(gaps.sum(), 1)) / 2
    wanted, cuts, last = min(int(total // POLLS_A_GROUP), GROUPS), [], 0.0
    for share in np.arange(1, wanted) / max(wanted, 1):
        if len(allowed := np.flatnonzero(np.minimum(below - last, total - below) >= LEAST_POLLS)):
            cuts.append(allowed[np.abs(progress[allowed] - share).argmin()])
            last = below[cuts[-1]]
    return np.searchsorted(cuts, which)


def _in_cells(fit: GroupFit, misfit: Misfit, shifts: Ints, shares: Floats) -> tuple[int, Floats]:
    """A group's part of the CDF and of `Shape`'s other arrays, and the cell at which they start."""
    blur = np.cumsum(np.r_[0, np.convolve(np.bincount(shifts - shifts.min(), shares), KERNEL_SHARES)])
    places = fit.curve.centres - fit.curve.first_cell
    below = blur.take(np.arange(places[-1] + len(blur))[:, None] - places, mode="clip")
    variances, few = (np.square(below @ errors).sum(axis=1) for errors in (fit.errors, misfit.errors))
    chance = misfit.factor**2 * (few - variances).clip(0)
    first = fit.curve.first_cell + int(shifts.min()) - KERNEL_REACH - 1
    return first, np.array([below @ fit.curve.weights, variances, below @ misfit.move, chance])
