"""Penalised Fisher scoring: the parameters that best explain a window's tables."""

from dataclasses import dataclass

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.estimators.likelihood.prior import Prior, Variances, inverse_of_lower
from mg1_agent.estimators.likelihood.spline import Spline
from mg1_agent.estimators.likelihood.table import Table
from mg1_agent.estimators.likelihood.transition import Transitions

MOST_STEPS, MOST_RETREATS = 60, 8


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

    def evaluate(self, parameters: Floats) -> Evaluation:
        knots = len(self.spline.knots)
        rates = self.spline.rates_and_slopes(parameters[:knots])
        log_likelihood, chances = 0.0, []
        score, information = np.zeros(len(parameters)), np.zeros((len(parameters), len(parameters)))
        for own, table in enumerate(self.tables, start=knots):
            laws = self.model.chances(rates * np.exp(parameters[own]), table.starts)
            chances.append((laws[0][..., 0].copy(), laws[1][..., 0].copy()))
            for counts, law in zip((table.screened, table.others), laws, strict=True):
                log_likelihood += float(np.sum(counts * np.log(law[..., 0])))
                gradient, curvature = score_and_information(counts, law)
                # An offset moves the log density at every knot alike.
                score[:knots] += gradient
                score[own] += gradient.sum()
                information[:knots, :knots] += curvature
                information[own, :knots] += curvature.sum(axis=0)
                information[own, own] += curvature.sum()
            information[:knots, own] = information[own, :knots]
        return Evaluation(log_likelihood, score, information, chances)


def score_and_information(counts: Floats, law: Floats) -> tuple[Floats, Floats]:
    """Of multinomial rows. The information is halfway between the expected one and that of the counts,
    which keeps the steps short where a cell holds far more pairs than the law gives it."""
    chance, slopes = law[..., 0], law[..., 1:].reshape(-1, law.shape[-1] - 1)
    surprise = counts / chance
    weighted = slopes * np.sqrt((counts.sum(axis=1, keepdims=True) + surprise) / (2 * chance)).reshape(-1, 1)
    return surprise.ravel() @ slopes, weighted.T @ weighted


@dataclass(frozen=True)
class Maximum:
    parameters: Floats
    variances: Variances
    evaluation: Evaluation
    """From before the last, small step."""
    converged: bool


def maximise(
    problem: Problem, prior: Prior, parameters: Floats, variances: Variances, tolerance: float, lessons: int
) -> Maximum:
    """Climb until a step is under `tolerance` in squared standard errors.

    The prior's variances get `lessons` updates before each of the first steps.
    """
    here = problem.evaluate(parameters)
    for step in range(MOST_STEPS):
        pull = here.score + here.information @ (parameters - prior.mean)
        for _ in range(lessons if step < 10 else 0):
            variances = prior.learn(variances, here.information, pull)
        root = prior.root(variances)
        whiten, spread = inverse_of_lower(root), posterior_root(root, here.information)
        white = whiten @ (parameters - prior.mean)
        gradient = spread.T @ (here.score - whiten.T @ white)
        move, distance = spread @ gradient, float(gradient @ gradient)
        if distance < tolerance:
            return Maximum(parameters + move / max(1, np.abs(move).max()), variances, here, True)

        move /= max(1, (move / _room(problem, parameters)).max())
        height = here.log_likelihood - white @ white / 2
        for _ in range(MOST_RETREATS):
            trial = problem.evaluate(parameters + move)
            if trial.log_likelihood - np.sum((white + whiten @ move) ** 2) / 2 > height:
                break
            move /= 3
        else:
            return Maximum(parameters, variances, here, distance < 5)
        parameters, here = parameters + move, trial
    return Maximum(parameters, variances, here, False)


def posterior_root(prior_root: Floats, information: Floats) -> Floats:
    """Its columns are independent errors of the parameters, one standard deviation each."""
    precision = np.eye(len(prior_root)) + prior_root.T @ information @ prior_root
    return prior_root @ inverse_of_lower(np.linalg.cholesky(precision)).T


def _room(problem: Problem, parameters: Floats) -> Floats:
    """How far each parameter may rise in one step: further where it stands for less than one job."""
    rates = problem.spline.rates_and_slopes(parameters[: len(problem.spline.knots)])[:, 1:].sum(axis=0)
    one_job = rates.sum() / sum(table.pairs for table in problem.tables)
    return 2.5 + np.r_[np.maximum(np.log(one_job / (rates + 1e-300)), 0), np.zeros(len(problem.tables))]
