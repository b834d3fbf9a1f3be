"""The distribution of single jobs that best explains one group of polls.

Theory of operation. The logarithms of the kernels' weights are a cubic spline. Its third differences are
penalized, so with little data the fit leans to a lognormal. Newton's method climbs the penalized likelihood,
with the scores' outer product for the information. The smoothing then moves while that raises the
evidence. A fit that starts from the last one needs a step or two.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.special import log_softmax, softmax

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import CELL_WIDTH, CELLS_AN_OCTAVE
from mg1_agent.kinds.jobs.totals.likelihood import (
    FLOOR,
    KERNEL_CELLS,
    KERNELS_AN_OCTAVE,
    MOST_OCTAVES,
    Likelihood,
)
from mg1_agent.kinds.jobs.totals.table import COUNTS, Entries

SPLINES = 44
LEAST_SMOOTHING, FIRST_SMOOTHING, MOST_SMOOTHING = 1e-3, 10.0, 1e3
RIDGE = 1e-4
"""The precision of each coefficient by itself. It only keeps the prior proper."""
MOST_SMOOTHINGS, CLEAR_GAIN = 5, 0.3
"""One fit tries at most so many other smoothings, each only if it promises so much more log evidence."""
MOST_STEPS, LONGEST_STEP, LAST_STEP = 25, 4.0, 0.5
"""Steps are measured by how far they move any log weight. The last is taken without a look at its end."""
NEGLIGIBLE = 0.02
"""A kernel's weight may move freely while it holds fewer jobs than this."""
DAMPINGS = np.r_[0, np.geomspace(1e-2, 1e6, 17), np.inf]
NEAR_ENOUGH = 1.0
"""The distance to the top at which a climb ends, in squared standard errors over all parameters together."""
HIDDEN_PEAKS = 0.6
"""Intervals allow each log weight this far off the smooth curve, since full polls hide narrow peaks."""
LOST_POLLS = 0.001
"""A fit starts afresh if the last gives this share of the polls no chance, since they could not pull it."""
OUTLIER_OCTAVES = 6
"""A sum further above all but a thousandth of the others is taken to lie there, to keep the knots close."""


def _roughness() -> Floats:
    second, third = (np.diff(np.eye(SPLINES), order, axis=0) for order in (2, 3))
    return np.asarray(third.T @ third + 0.003 * second.T @ second)


_ROUGHNESS = _roughness()
_ROUGHNESS_VALUES = np.linalg.eigvalsh(_ROUGHNESS)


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
    def penalty(self) -> Floats:
        return self.smoothing * _ROUGHNESS + RIDGE * np.eye(SPLINES)

    @property
    def centres(self) -> Ints:
        """Of the kernels, as the cells whose lower edges they are."""
        return self.first_cell + KERNEL_CELLS * np.arange(self.octaves * KERNELS_AN_OCTAVE)


class Counted(NamedTuple):
    """So many polls had so many jobs, and a sum in this cell of a curve. The cells are sorted."""

    jobs: Ints
    cells: Ints
    polls: Floats


@dataclass(frozen=True)
class GroupFit:
    curve: Curve
    counted: Counted
    evidence: float
    """This and what follows are from before the last, small step."""
    slopes: Floats
    """[kernel, coefficient]: the derivatives of the weights."""
    scores: Floats
    """[entry, coefficient]"""
    information: Floats
    lost: float
    """The polls that the curve gives no chance."""

    @cached_property
    def errors(self) -> Floats:
        """Of the weights: [kernel, independent source of error]."""
        prior = np.linalg.inv(self.curve.penalty) + HIDDEN_PEAKS**2 * np.eye(SPLINES)
        precision = self.information + np.linalg.inv(prior)
        return np.asarray(self.slopes @ np.linalg.inv(np.linalg.cholesky(precision)).T)


def fit_group(entries: Entries, start: Curve | None = None) -> GroupFit:
    """`entries` hold no crowded polls. Their paces are ignored."""
    first_cell, octaves = _extent(entries, start)
    cells = (entries.cells - first_cell).clip(0, octaves * CELLS_AN_OCTAVE - 1)
    keys, which = np.unique(cells * len(COUNTS) + entries.rows, return_inverse=True)
    polls = np.bincount(which, entries.polls).astype(np.float64)
    counted = Counted(COUNTS[keys % len(COUNTS)], keys // len(COUNTS), polls)
    fit = climb(counted, start) if start and start[:2] == (first_cell, octaves) else None
    if not fit or fit.lost > LOST_POLLS * counted.polls.sum() + 2:
        fit = climb(counted, _first_guess(entries, first_cell, octaves))
    for _ in range(MOST_SMOOTHINGS):
        smoothing = _better_smoothing(fit)
        trial = smoothing and climb(counted, fit.curve._replace(smoothing=smoothing))
        if not trial or trial.evidence < fit.evidence:
            break
        fit = trial
    return fit


def climb(counted: Counted, start: Curve) -> GroupFit:
    """Newton's method at one smoothing, with steps no longer than `reach`."""
    likelihood, polls = Likelihood(counted.jobs, counted.cells), counted.polls
    basis, theta, penalty = _basis(start.octaves), start.coefficients, start.penalty
    reach, rise = LONGEST_STEP, math.inf

    def height_at(theta: Floats) -> float:
        return float(polls @ np.log(likelihood.chances(softmax(basis @ theta))) - theta @ penalty @ theta / 2)

    for _ in range(MOST_STEPS):
        weights = softmax(basis @ theta)
        slopes = (basis - weights @ basis) * weights[:, None]
        chances, scores = likelihood.with_scores(weights, slopes)
        gradient, information = polls @ scores - penalty @ theta, (scores.T * polls) @ scores
        height = float(polls @ np.log(chances) - theta @ penalty @ theta / 2)
        steps, sizes = _damped_steps(information + penalty, gradient, basis, theta, polls.sum())
        if gradient @ steps[np.argmax(sizes <= reach)] < NEAR_ENOUGH:
            theta = theta + steps[np.argmax(sizes <= min(reach, LAST_STEP))]
            break
        while (
            rise := height_at(theta + (step := steps[np.argmax(sizes <= reach)])) - height
        ) < 0 and step.any():
            reach = sizes[np.argmax(sizes <= reach)] / 3
        if rise > 0.7 * gradient @ step:  # far from the top, the outer product overstates the curvature
            reach = min(2 * reach, LONGEST_STEP)
            step *= 1 + (height_at(theta + 2 * step) - height > rise)
        theta = theta + step
        if rise < NEAR_ENOUGH / 10:
            break
    evidence = height + (np.linalg.slogdet(penalty)[1] - np.linalg.slogdet(information + penalty)[1]) / 2
    curve, lost = start._replace(coefficients=theta), float(polls @ (chances < 2 * FLOOR))
    return GroupFit(curve, counted, float(evidence), slopes, scores, information, lost)


def _damped_steps(
    precision: Floats, gradient: Floats, basis: Floats, theta: Floats, polls: float
) -> tuple[Floats, Floats]:
    """Newton's step, ever more damped down to none; and for each, the most that it moves a log weight."""
    values, vectors = np.linalg.eigh(precision)
    steps = (gradient @ vectors / (values + DAMPINGS[:, None])) @ vectors.T
    logs = np.maximum(log_softmax((theta + steps) @ basis.T, axis=1), math.log(NEGLIGIBLE / polls))
    return steps, np.abs(logs - logs[-1]).max(axis=1)


def _better_smoothing(fit: GroupFit) -> float | None:
    """One that would clearly raise the evidence if the log likelihood were quadratic."""
    last, ratios = fit.curve.smoothing, np.geomspace(0.1, 10, 9)
    smoothings = np.clip(last * ratios, LEAST_SMOOTHING, MOST_SMOOTHING)
    precision = fit.information + fit.curve.penalty
    shares, vectors = eigh(_ROUGHNESS, precision, check_finite=False)
    factors = 1 + np.outer(smoothings - last, shares)
    prior = np.log(np.outer(smoothings, _ROUGHNESS_VALUES) + RIDGE).sum(axis=1)
    evidence = ((fit.curve.coefficients @ precision @ vectors) ** 2 / factors - np.log(factors)).sum(
        axis=1
    ) + prior
    return (
        float(smoothings[evidence.argmax()])
        if (evidence.max() - evidence[len(ratios) // 2]) / 2 > CLEAR_GAIN
        else None
    )


def _extent(entries: Entries, last: Curve | None) -> tuple[int, int]:
    """The first cell and the number of octaves that the kernels cover. The last fit's stay while they do."""
    jobs = COUNTS[entries.rows]
    fewest = quantile(jobs, entries.polls, 0.01)
    # The more jobs even the emptiest polls hold, the further under their means single jobs may lie.
    margin = min(0.8 + math.log(fewest), 3.5)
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
    return Curve(
        first_cell, octaves, np.linalg.lstsq(_basis(octaves), guess - guess.mean(), 1e-3)[0], FIRST_SMOOTHING
    )


@cache
def _basis(octaves: int) -> Floats:
    """[kernel, spline]"""
    places = np.linspace(0, SPLINES - 3, octaves * KERNELS_AN_OCTAVE)
    return np.asarray(BSpline.design_matrix(places, np.arange(-3.0, SPLINES + 1), 3).toarray())


def quantile(values: Floats | Ints, weights: Floats, level: float) -> float:
    """As numpy's weighted `inverted_cdf`, whose checks would take a twentieth of a refresh."""
    order = values.argsort()
    so_far = weights[order].cumsum()
    return float(values[order[so_far.searchsorted(level * so_far[-1])]])
