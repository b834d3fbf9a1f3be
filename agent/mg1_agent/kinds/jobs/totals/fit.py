"""The distribution of single jobs that best explains one group of polls.

Theory of operation. The logarithms of the kernels' weights are a cubic spline. Its third differences are
penalized, so with little data the fit leans to a lognormal. Newton's method climbs the penalized likelihood,
with the scores' outer product for the information. Before each step, the evidence of the quadratic
approximation picks the smoothing. A fit that starts from the last one needs a step or two.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.special import softmax

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import CELL_WIDTH, CELLS_AN_OCTAVE
from mg1_agent.kinds.jobs.totals.likelihood import KERNEL_CELLS, KERNELS_AN_OCTAVE, MOST_OCTAVES, Likelihood
from mg1_agent.kinds.jobs.totals.table import COUNTS, Entries

SPLINES = 44
SMOOTHINGS = np.geomspace(1e-3, 1e3, 25)
MOST_STEPS, LONGEST_STEP = 40, 4.0
"""A step changes no log weight by more than `LONGEST_STEP`."""
NEAR_ENOUGH = 0.3
"""In squared standard errors, over all parameters together. The last step is taken without a new look."""
OUTLIER_OCTAVES = 6
"""A sum further above all but a thousandth of the others is taken to lie there, to keep the knots close."""
FEW_JOBS_SHARE = 1 / 3
"""The share of the polls, those with the fewest jobs, whose own fit is compared with that of all."""


def _roughness() -> Floats:
    second, third = (np.diff(np.eye(SPLINES), order, axis=0) for order in (2, 3))
    return np.asarray(third.T @ third + 0.003 * second.T @ second)


_ROUGHNESS, _RIDGE = _roughness(), 1e-4 * np.eye(SPLINES)
_PRIOR_LOG_DETERMINANTS = np.log(np.outer(SMOOTHINGS, np.linalg.eigvalsh(_ROUGHNESS)) + _RIDGE[0, 0]).sum(
    axis=1
)


class Curve(NamedTuple):
    """A fitted spline: all that the next fit needs to start from."""

    first_cell: int
    octaves: int
    coefficients: Floats
    smoothing: float

    @property
    def weights(self) -> Floats:
        return np.asarray(softmax(_basis(self.octaves) @ self.coefficients))

    @property
    def centres(self) -> Ints:
        """Of the kernels, as the cells whose lower edges they are."""
        return self.first_cell + KERNEL_CELLS * np.arange(self.octaves * KERNELS_AN_OCTAVE)


@dataclass(frozen=True)
class GroupFit:
    curve: Curve
    evidence: float
    errors: Floats
    """Of the weights: [kernel, independent source of error]."""
    few_jobs_move: Floats
    """How the weights would move if only the polls with the fewest jobs were fitted."""
    few_jobs_errors: Floats


def fit_group(entries: Entries, start: Curve | None = None) -> GroupFit:
    """`entries` hold no crowded polls. Their paces are ignored."""
    first_cell, octaves = _extent(entries, start)
    cells = (entries.cells - first_cell).clip(0, octaves * CELLS_AN_OCTAVE - 1)
    keys, which = np.unique(cells * len(COUNTS) + entries.rows, return_inverse=True)
    jobs, polls = COUNTS[keys % len(COUNTS)], np.bincount(which, entries.polls)
    likelihood, basis = Likelihood(jobs, keys // len(COUNTS)), _basis(octaves)
    if start is None or (start.first_cell, start.octaves) != (first_cell, octaves):
        start = _first_guess(entries, first_cell, octaves)
    theta, smoothing = start.coefficients, start.smoothing

    for steps_left in reversed(range(MOST_STEPS)):
        weights = softmax(basis @ theta)
        slopes = (basis - weights @ basis) * weights[:, None]
        chances, scores = likelihood.with_scores(weights, slopes)
        score, information = polls @ scores, (scores.T * polls) @ scores
        if steps_left > MOST_STEPS // 4:  # after that it stands still, or the top might keep moving
            smoothing = _best_smoothing(information, score + information @ theta, smoothing)
        penalty = smoothing * _ROUGHNESS + _RIDGE
        root = _covariance_root(information + penalty)
        gradient = score - penalty @ theta
        step = root @ (root.T @ gradient)
        height, gain = polls @ np.log(chances) - theta @ penalty @ theta / 2, gradient @ step
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        if gain < NEAR_ENOUGH or not steps_left:
            break
        while gradient @ step > NEAR_ENOUGH / 30:
            trial = theta + step
            if (
                polls @ np.log(likelihood.chances(softmax(basis @ trial))) - trial @ penalty @ trial / 2
                > height
            ):
                break
            step /= 3
        else:
            break
        theta = trial

    order = np.argsort(jobs, kind="stable")
    few = polls * (jobs <= jobs[order][np.cumsum(polls[order]).searchsorted(FEW_JOBS_SHARE * polls.sum())])
    few_root = _covariance_root((scores.T * few) @ scores + penalty)
    move = few_root @ (few_root.T @ (few @ scores - penalty @ theta)) - root @ (root.T @ gradient)
    evidence = height + np.linalg.slogdet(penalty)[1] / 2 + np.log(np.diag(root)).sum()
    step *= gain < NEAR_ENOUGH and min(1, 0.5 / np.abs(step).max(initial=0.5))
    curve = Curve(first_cell, octaves, theta + step, smoothing)
    return GroupFit(curve, float(evidence), slopes @ root, slopes @ move, slopes @ few_root)


def _best_smoothing(information: Floats, pull: Floats, last: float) -> float:
    """For the log likelihood pull·θ − θ·information·θ / 2, which holds only near the last smoothing's top."""
    shares, vectors = eigh(_ROUGHNESS, information + _RIDGE + last * _ROUGHNESS, check_finite=False)
    precisions = np.maximum(1 + np.outer(SMOOTHINGS - last, shares), 1e-12)
    evidence = ((pull @ vectors) ** 2 / precisions - np.log(precisions)).sum(axis=1) + _PRIOR_LOG_DETERMINANTS
    best = math.exp(softmax(evidence / 2) @ np.log(SMOOTHINGS))
    return min(max(best, last / 10), last * 10)


def _covariance_root(precision: Floats) -> Floats:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(precision)).T)


def _extent(entries: Entries, last: Curve | None) -> tuple[int, int]:
    """The first cell and the number of octaves that the kernels cover. The last fit's stay while they do."""
    jobs = COUNTS[entries.rows]
    fewest = quantile(jobs, entries.polls, 0.01)
    # The more jobs even the emptiest polls hold, the further under their means single jobs may lie.
    margin = min(0.8 + 0.6 * math.log(fewest), 3.0)
    low = quantile(entries.cells - np.log(jobs) / CELL_WIDTH, entries.polls, 0.002) - margin / CELL_WIDTH
    usual = quantile(entries.cells, entries.polls, 0.999)
    high = min(entries.cells.max(), usual + OUTLIER_OCTAVES * CELLS_AN_OCTAVE) + CELLS_AN_OCTAVE / 2
    low = max(low, high - (MOST_OCTAVES - 1) * CELLS_AN_OCTAVE)
    if last:
        spare = low - last.first_cell, last.first_cell + last.octaves * CELLS_AN_OCTAVE - high
        if min(spare) > -CELLS_AN_OCTAVE / 3 and sum(spare) < 2 * CELLS_AN_OCTAVE:
            return last.first_cell, last.octaves
    return math.floor(low), math.ceil((high - math.floor(low)) / CELLS_AN_OCTAVE)


def _first_guess(entries: Entries, first_cell: int, octaves: int) -> Curve:
    """Nearly a lognormal with the polls' mean and variance, with tails that reach every poll."""
    jobs, top = COUNTS[entries.rows], octaves * CELLS_AN_OCTAVE
    sums = np.exp(CELL_WIDTH * ((entries.cells - first_cell).clip(0, top) + 0.5))
    mean = entries.polls @ sums / entries.jobs.sum()
    width = math.sqrt(math.log1p(entries.polls @ (sums / mean - jobs) ** 2 / entries.jobs.sum())) + 0.1
    logs = CELL_WIDTH * np.arange(0, top, KERNEL_CELLS)
    guess = -3 * np.hypot(3, (logs - math.log(mean) + width**2 / 2) / width)
    return Curve(first_cell, octaves, np.linalg.lstsq(_basis(octaves), guess - guess.mean(), 1e-3)[0], 10.0)


@cache
def _basis(octaves: int) -> Floats:
    """[kernel, spline]"""
    places = np.linspace(0, SPLINES - 3, octaves * KERNELS_AN_OCTAVE)
    return np.asarray(BSpline.design_matrix(places, np.arange(-3.0, SPLINES + 1), 3).toarray())


def quantile(values: Floats | Ints, weights: Floats, level: float) -> float:
    return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))
