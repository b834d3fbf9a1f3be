"""Penalised Fisher scoring: the parameters that best explain a window's tables."""

from dataclasses import dataclass

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.estimators.likelihood.prior import Prior, Variances, inverse_of_lower
from mg1_agent.estimators.likelihood.spline import Spline
from mg1_agent.estimators.likelihood.table import Table, softened
from mg1_agent.estimators.likelihood.transition import Transitions

MOST_EVALUATIONS, MOST_RETREATS, LEARNING_STEPS = 60, 8, 10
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
    tables: list[Table]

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
            screened = softened(screened)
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
    """From before the last, small step."""
    converged: bool


def maximise(
    problem: Problem, prior: Prior, parameters: Floats, variances: Variances, *, within: float, lessons: int
) -> Maximum:
    """Climb until the next step is `within` so many squared standard errors, and take it.

    The prior's variances get `lessons` updates before each of the first steps. A step that overshoots is
    damped (Levenberg–Marquardt), which holds back the parameters that the data say least about.
    """
    here, evaluations, steps, damping = problem.evaluate(parameters), 1, 0, 0.0
    while True:
        pull = here.score + here.information @ (parameters - prior.mean)
        for _ in range(lessons if steps < LEARNING_STEPS else 0):
            variances = prior.learn(variances, here.information, pull)
        root = prior.root(variances)
        whiten, spread = inverse_of_lower(root), posterior_root(root, here.information)
        white = whiten @ (parameters - prior.mean)
        slope = here.score - whiten.T @ white
        gradient = spread.T @ slope
        move, distance = spread @ gradient, float(gradient @ gradient)
        if distance < within:
            return Maximum(parameters + move / max(1, move.max(), -move.min() / 5), variances, here, True)
        if evaluations >= MOST_EVALUATIONS:
            return Maximum(parameters, variances, here, distance < NEAR_ENOUGH)

        height, room = here.log_likelihood - white @ white / 2, _room(problem, parameters)
        for _ in range(MOST_RETREATS):
            if damping:
                spread = posterior_root(root, here.information + damping * np.eye(len(parameters)))
                move = spread @ (spread.T @ slope)
            move /= max(1, (move / room).max())
            trial, evaluations = problem.evaluate(parameters + move), evaluations + 1
            gain = trial.log_likelihood - np.sum((white + whiten @ move) ** 2) / 2 - height
            if gain > 0:
                damping = damping / 4 if damping > 0.01 else 0
                break
            damping = max(8 * damping, 0.2)
        else:
            return Maximum(parameters, variances, here, distance < NEAR_ENOUGH)
        parameters, here, steps = parameters + move, trial, steps + 1
        if steps > LEARNING_STEPS and gain < within / 4 and distance < NEAR_ENOUGH:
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


def _room(problem: Problem, parameters: Floats) -> Floats:
    """How far each parameter may rise in one step: further where it stands for less than one job."""
    rates = problem.spline.rates_and_slopes(parameters[: len(problem.spline.knots)])[:, 1:].sum(axis=0)
    one_job = rates.sum() / sum(table.pairs for table in problem.tables)
    room = np.full(len(parameters), 2.5)
    room[: len(rates)] += np.maximum(np.log(one_job / (rates + 1e-300)), 0)
    return room
