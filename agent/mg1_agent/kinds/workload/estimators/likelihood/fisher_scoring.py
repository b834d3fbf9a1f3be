"""Penalised Fisher scoring: the parameters that best explain a window's counts.

Theory of operation. The counts of each group of pairs are multinomial, so the derivatives of their chances
give both the score and the information. With the normal prior, that makes a Newton step. Where the data
say little, a step could raise a log rate without bound, so each is limited, and damped if it fails to gain.
"""

from dataclasses import dataclass

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.workload.estimators.likelihood.contingency import ClassCounts, softened
from mg1_agent.kinds.workload.estimators.likelihood.prior import Prior, Variances, inverse_of_lower
from mg1_agent.kinds.workload.estimators.likelihood.spline import Spline
from mg1_agent.kinds.workload.estimators.likelihood.transition import Transitions

MOST_EVALUATIONS, MOST_RETREATS, PRIOR_UPDATE_STEPS = 60, 8, 10
"""A fit takes about ten steps. After that the prior stands still, or the top would keep moving."""
NEAR_ENOUGH = 20.0
"""A climb that can go no further has converged if the top seems this near, in squared standard errors."""


@dataclass(frozen=True)
class Evaluation:
    """The log likelihood near one value of the parameters."""

    log_likelihood: float
    score: Floats
    information: Floats
    chances: list[tuple[Floats, Floats]]
    """For each table, the chances of its screened cells and of its others."""


@dataclass(frozen=True)
class Problem:
    """The parameters are the log density at the knots, then one log rate offset for each table."""

    model: Transitions
    spline: Spline
    tables: list[ClassCounts]

    def evaluate(self, parameters: Floats, extra: Floats | None = None) -> Evaluation:
        """`extra` adds directions after the parameters: each column is a change of the rates by size."""
        knots, count = len(self.spline.knots), len(parameters)
        rates = self.spline.rates_and_slopes(parameters[:knots])
        if extra is not None:
            rates, count = np.hstack([rates, extra]), count + extra.shape[1]
        slopes = np.r_[:knots, len(parameters) : count]
        log_likelihood, score, information, chances = 0.0, np.zeros(count), np.zeros((count, count)), []
        for own, table in enumerate(self.tables, start=knots):
            screened, others = self.model.chances(rates * np.exp(parameters[own]), table.starts)
            screened = softened(screened, table.softening)
            chances.append((screened[..., 0].copy(), others[..., 0].copy()))
            chain = np.eye(count)[slopes]
            chain[:knots, own] = 1  # an offset moves the log density at every knot alike
            parts = _multinomial(table.screened, screened), _multinomial(table.others, others)
            log_likelihood += parts[0][0] + parts[1][0]
            score += (parts[0][1] + parts[1][1]) @ chain
            information += chain.T @ (parts[0][2] + parts[1][2]) @ chain
        return Evaluation(log_likelihood, score, information, chances)

    def jobs(self, parameters: Floats) -> Floats:
        """The expected number of jobs in each size cell, in the whole window."""
        knots = len(self.spline.knots)
        exposure = np.exp(parameters[knots:]) @ [table.pairs for table in self.tables]
        return self.spline.rates(parameters[:knots]) * float(exposure)


@dataclass(frozen=True)
class Maximum:
    parameters: Floats
    variances: Variances
    evaluation: Evaluation
    """The evaluation from before the last, small step."""
    converged: bool


def maximise(
    problem: Problem,
    prior: Prior,
    parameters: Floats,
    variances: Variances,
    *,
    within: float,
    prior_updates: int,
) -> Maximum:
    """Climb until the next step is `within` this many squared standard errors, and take it.

    The prior's variances get `prior_updates` before each of the first steps. A step that overshoots is
    damped (Levenberg–Marquardt), which holds back the parameters that the data say least about.
    """
    here, evaluations, steps, damping = problem.evaluate(parameters), 1, 0, 0.0
    while True:
        pull = here.score + here.information @ (parameters - prior.mean)
        for _ in range(prior_updates if steps < PRIOR_UPDATE_STEPS else 0):
            variances = prior.learn(variances, here.information, pull)
        root = prior.root(variances)
        whiten, spread = inverse_of_lower(root), posterior_root(root, here.information)
        white = whiten @ (parameters - prior.mean)
        slope = here.score - whiten.T @ white
        gradient = spread.T @ slope
        move, distance = spread @ gradient, float(gradient @ gradient)
        if distance < within:
            untried = _StepLimit(problem, parameters, rise=1, jobs=3e-4).shortened(move)
            return Maximum(parameters + untried, variances, here, True)
        if evaluations >= MOST_EVALUATIONS:
            return Maximum(parameters, variances, here, distance < NEAR_ENOUGH)

        height = here.log_likelihood - white @ white / 2
        limit = _StepLimit(problem, parameters, rise=2.5, jobs=1)
        for _ in range(MOST_RETREATS):
            if damping:
                spread = posterior_root(root, here.information + np.diag(damping / limit.of_parameters**2))
                move = spread @ (spread.T @ slope)
            move = limit.shortened(move)
            trial, evaluations = problem.evaluate(parameters + move), evaluations + 1
            gain = trial.log_likelihood - np.sum((white + whiten @ move) ** 2) / 2 - height
            if gain > 0:
                damping = damping / 4 if damping > 0.05 else 0
                break
            damping = max(8 * damping, 1)
        else:
            return Maximum(parameters, variances, here, distance < NEAR_ENOUGH)
        parameters, here, steps = parameters + move, trial, steps + 1
        if steps > PRIOR_UPDATE_STEPS and gain < within / 4 and distance < NEAR_ENOUGH:
            return Maximum(parameters, variances, here, True)


def posterior_root(prior_root: Floats, information: Floats) -> Floats:
    """Its columns are independent errors of the parameters, one standard deviation each."""
    precision = np.eye(len(prior_root)) + prior_root.T @ information @ prior_root
    return prior_root @ inverse_of_lower(np.linalg.cholesky(precision)).T


def _multinomial(counts: Floats, law: Floats) -> tuple[float, Floats, Floats]:
    """The log likelihood, score and information of rows of counts.

    The information is halfway between the expected one and that of the counts, which keeps the steps
    short where a cell holds far more pairs than the law gives it.
    """
    chance, slopes = law[..., 0], law[..., 1:].reshape(-1, law.shape[-1] - 1)
    surprise = counts / chance
    weighted = slopes * np.sqrt((counts.sum(axis=1, keepdims=True) + surprise) / (2 * chance)).reshape(-1, 1)
    return float(np.sum(counts * np.log(chance))), surprise.ravel() @ slopes, weighted.T @ weighted


class _StepLimit:
    """How far a step may raise the log rate of each size cell: by `rise`, or until the cell has `jobs`."""

    def __init__(self, problem: Problem, parameters: Floats, rise: float, jobs: float) -> None:
        self._spline, self._knots = problem.spline, len(problem.spline.knots)
        log_jobs = self._spline.log_density(parameters[: self._knots]) + np.log(
            np.diff(self._spline.edges) * sum(table.pairs for table in problem.tables)
        )
        self._of_cells = np.maximum(np.log(jobs) - log_jobs, rise)
        self.of_parameters = np.r_[self._of_cells[self._spline.knots], np.full(len(problem.tables), rise)]

    def shortened(self, move: Floats) -> Floats:
        of_cells = self._spline.log_density(move[: self._knots]) / self._of_cells
        return move / float(max(1, of_cells.max(), (move / self.of_parameters).max()))
