"""How far a fit may be biased because the jobs of a poll depend on each other, or on their number.

Theory of operation. Polls of one job are right whatever the dependence, and the bias grows with the jobs in a
poll. So the polls with the fewest jobs are fitted alone, if a score test says that they disagree with the
rest, and the difference is extrapolated. That sees any dependence, but only a strong one. A second, sharper
test looks for the commonest kind: a random factor that all jobs of a poll share. The larger bias counts.

Jobs are often longer in polls with few of them, because caches are cold or because long jobs hold up the
workers. Such a difference in *level* averages out in the fit to all polls, so both tests mostly forgive it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.jobs.totals.fit import Counted, Curve, GroupFit, climb, quantile
from mg1_agent.kinds.jobs.totals.likelihood import KERNEL_CELLS, Likelihood

FEW_JOBS_SHARE = 1 / 3
"""The share of the polls, those with the fewest jobs, that are fitted alone."""
SURE, SURE_FACTOR = 4.0, 3.0
"""The standard errors at which each test finds a misfit. They are high because every refresh tests anew."""
MOST_EXTRAPOLATION = 3.0
MOST_SCORE = 4.0
"""No one poll counts for more in the second test."""
LEVELS = np.linspace(0, 1.5, 121)
"""The rises of level that are tried, in standard deviations of the log service time."""
LEVEL_BIAS = 0.15
"""The share of a difference in level that counts as a bias, as measured on pgbench and one busy worker."""


class Misfit(NamedTuple):
    move: Floats
    """Of the weights, if the bias were taken out."""
    errors: Floats
    """Those of the other fit. Their excess over the fit's own, times `factor`, is the noise in `move`."""
    factor: float = 0.0
    few_jobs: Curve | None = None


def misfit_of(fit: GroupFit, last: Curve | None, *, saturated: bool) -> Misfit:
    """`last` is the last misfit's `few_jobs`. A disagreement that was found then needs less evidence now."""
    jobs, cells, polls = fit.counted
    shared = Misfit(_shared_factor_move(fit) * (not saturated), fit.errors)
    few = jobs <= quantile(jobs, polls, FEW_JOBS_SHARE)
    if few.all() or _disagreement(fit, few) < (SURE / 2 if last else SURE):
        return shared
    start = last._replace(smoothing=fit.curve.smoothing) if last and last[:2] == fit.curve[:2] else fit.curve
    other = climb(Counted(jobs[few], cells[few], polls[few]), start)
    usual, fewer = np.average(jobs, weights=polls), np.average(jobs, weights=polls * few)
    factor = LEVEL_BIAS if saturated else min(float((usual - 1) / (usual - fewer)), MOST_EXTRAPOLATION)
    weights = fit.curve.weights
    level = _at_level_of(other.curve.weights, weights)
    compared = Misfit(
        factor * (other.curve.weights - level) + LEVEL_BIAS * (level - weights), other.errors, factor
    )
    larger = max(compared, shared, key=lambda misfit: weights @ misfit.move.cumsum() ** 2)
    return larger._replace(few_jobs=other.curve)


def _at_level_of(target: Floats, weights: Floats) -> Floats:
    """The weights, with all jobs made longer or the long ones favoured, as near to `target` as they come."""
    places, cdf = np.arange(len(weights)), weights.cumsum()
    logs = places - weights @ places
    spread = math.sqrt(weights @ logs**2 + 1)
    tilted = softmax(np.log(weights + 1e-300) + np.outer(LEVELS / spread, logs), axis=1).cumsum(axis=1)
    cdfs = np.concatenate([tilted, np.interp(places - spread * LEVELS[:, None], places, cdf)])
    return np.diff(cdfs[(np.square(cdfs - target.cumsum()) @ weights).argmin(), :-1], prepend=0, append=1)


def _disagreement(fit: GroupFit, few: Bools) -> float:
    """A score test, in standard errors, of whether these entries follow the same distribution as the rest."""
    polls, scores, penalty = fit.counted.polls, fit.scores, fit.curve.penalty
    own = (scores.T * (polls * few)) @ scores
    regression = np.linalg.solve(fit.information + penalty, own).T
    residual = (polls * few) @ scores - regression @ (polls @ scores)
    variance = own - regression @ own
    inverse = np.linalg.inv(variance + penalty)
    freedom = float(np.sum(inverse * variance))
    return float(residual @ inverse @ residual - freedom) / math.sqrt(2 * max(freedom, 0) + 1)


def _shared_factor_move(fit: GroupFit) -> Floats:
    """A shared factor blurs each sum, so its score is the curvature of the sum's density."""
    (jobs, cells, polls), weights = fit.counted, fit.curve.weights
    nearby = np.maximum(cells + KERNEL_CELLS * np.array([[-1], [0], [1]]), 1)
    before, at, after = Likelihood(np.tile(jobs, 3), nearby.ravel()).chances(weights).reshape(3, -1)
    curvature = np.minimum((before + after) / at - 2, MOST_SCORE)
    level = ((before - after) / at).clip(-MOST_SCORE, MOST_SCORE) * np.log(
        jobs / np.average(jobs, weights=polls)
    )
    scores, penalty = np.column_stack([fit.scores, level]), np.pad(fit.curve.penalty, (0, 1))
    penalty[-1, -1] = 1.0
    absorbed = np.linalg.solve((scores.T * polls) @ scores + penalty, (polls * curvature) @ scores)
    left = curvature - scores @ absorbed
    score = polls @ left + absorbed[:-1] @ fit.curve.penalty @ fit.curve.coefficients
    information = polls @ (left * curvature)
    if information <= 0 or score < SURE_FACTOR * math.sqrt(information):
        return np.zeros(len(weights))
    # The jobs' own distribution is blurred by the factor too, so that much of what the fit absorbed is right.
    blurred = np.diff(np.pad(weights, 1, "edge"), 2)
    return np.asarray(score / information * (blurred - fit.slopes @ absorbed[:-1]))
