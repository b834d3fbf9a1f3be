"""The distribution of all the jobs in a table, whose service times may have varied over time.

Theory of operation. Jobs that share a slow spell also share polls, and one distribution could explain that
only by a tail that is too heavy. So where the pace predicts the polls, they are grouped by it, each group is
fitted, and the groups are mixed by their jobs, those of crowded polls included. Within a group the jobs may
*stretch* with the pace, as under contention, or keep their sizes while the mix moves. The evidence decides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import CELL_WIDTH
from mg1_agent.kinds.jobs.totals.fit import Curve, GroupFit, fit_group
from mg1_agent.kinds.jobs.totals.likelihood import KERNEL_REACH, KERNEL_SHARES
from mg1_agent.kinds.jobs.totals.table import COUNTS, CROWDED, LEAST_GAIN, PACE_CELLS, Entries

GROUPS, POLLS_A_GROUP, LEAST_POLLS = 4, 250, 60
"""There is a group for every `POLLS_A_GROUP` polls, up to `GROUPS`. None has under `LEAST_POLLS`."""
SURE_GAIN = 16.0
"""The squared t statistic at which the pace is taken to predict the polls."""
TILTS = np.linspace(0, 1.5, 61)
"""In standard deviations of the log service time."""
TILT_BIAS = 0.12
"""The share of a tilt that is taken for a bias, as measured on one saturated worker."""
MOST_STRETCH = 160
"""In cells, either way: a factor of 1,000."""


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
    """How the CDF would move if only the polls with the fewest jobs were fitted, as far as that is a fault."""
    misfit_variances: Floats
    """What chance alone would give `misfit`."""
    varies: bool
    """Whether the service times varied over time."""
    starts: list[Start]

    @property
    def shares(self) -> Floats:
        return np.diff(self.cdf, prepend=0.0).clip(0)

    @property
    def edges(self) -> Floats:
        return np.exp(CELL_WIDTH * (self.first_cell + 1 + np.arange(len(self.cdf))))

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
        options = [starts[group].stretches] if is_warm else [False, True][: 1 + shifts.any()]
        fits = {
            stretches: fit_group(
                members._replace(cells=members.cells - stretches * shifts).where(fitted),
                *(starts[group][:2] if is_warm else ()),
            )
            for stretches in options
        }
        stretches = max(fits, key=lambda option: fits[option].evidence)
        ends.append(Start(fits[stretches].curve, fits[stretches].few_jobs, stretches))
        parts.append(
            _in_cells(
                fits[stretches], stretches * shifts, members.jobs / entries.jobs.sum(), saturated=saturated
            )
        )
    first = min(start for start, _ in parts)
    size = max(start + part.shape[1] for start, part in parts) - first
    cdf, variances, misfit, chance = sum(
        np.pad(part, [(0, 0), (start - first, size - part.shape[1] - start + first)], "edge")
        for start, part in parts
    )
    return Shape(first, cdf, variances, misfit, chance, bool(slope), ends)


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


def _in_cells(fit: GroupFit, shifts: Ints, shares: Floats, *, saturated: bool) -> tuple[int, Floats]:
    """A group's part of the CDF and of `Shape`'s other arrays, and the cell at which they start."""
    blur = np.cumsum(np.r_[0, np.convolve(np.bincount(shifts - shifts.min(), shares), KERNEL_SHARES)])
    places = fit.curve.centres - fit.curve.first_cell
    below = blur.take(np.arange(places[-1] + len(blur))[:, None] - places, mode="clip")
    variances, few = (np.square(below @ errors).sum(axis=1) for errors in (fit.errors, fit.few_jobs_errors))
    first = fit.curve.first_cell + int(shifts.min()) - KERNEL_REACH - 1
    factor = TILT_BIAS if saturated else fit.leverage
    misfit, chance = below @ _misfit(fit, factor), factor**2 * (few - variances).clip(0)
    return first, np.array([below @ fit.curve.weights, variances, misfit, chance])


def _misfit(fit: GroupFit, factor: float) -> Floats:
    """The bias of the weights that the fit to the polls with the fewest jobs suggests.

    Where workers are scarce, fewer jobs end in a poll because they are long. That tilts those polls towards
    long jobs, and hardly biases the fit to all polls, so only what such a tilt leaves counts by `factor`.
    """
    every, few = fit.curve.weights, (fit.few_jobs or fit.curve).weights
    logs = CELL_WIDTH * (fit.curve.centres - every @ fit.curve.centres)
    tilts = softmax(np.log(every + 1e-300) + np.outer(TILTS / np.sqrt(every @ logs**2), logs), axis=1)
    tilted = tilts[np.abs((tilts - few) @ np.exp(logs)).argmin()]
    return np.asarray(factor * (few - tilted) + TILT_BIAS * (tilted - every))
