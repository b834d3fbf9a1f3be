"""Fits a shape to a summary, with its uncertainty.

Theory of operation. Imputation blurs: if the true shape differs from the assumed one by δ, the imputed
histogram differs by only Rδ. Along each of a few directions R is a number between 0 and 1, the share of the
information that the polls hold (Orchard and Woodbury's missing information principle). It is the variance of
the residual between blocks over its whole variance. So the residual is a noisy, linear view of δ, and one
penalized least-squares fit does what hundreds of rounds of expectation-maximization would.

Where the polls say little the prior matters, so the data choose among several: mixtures of a few peaks, and
splines of several strengths of smoothing. Laplace's approximation weighs them, and the fits are averaged.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.grid import BASIS, CELLS, SPLINES
from mg1_agent.kinds.jobs.imputation import unseen
from mg1_agent.kinds.jobs.imputation.families import ROUGHNESS, Family, mixture, spline, with_timeout
from mg1_agent.kinds.jobs.imputation.summary import Summary

MOST_PEAKS = 4
AGAINST_FLEXIBLE = 1.0
"""Prior log odds against each further peak or roughness: the view's own noise favours them a little."""
AGAINST_TIMEOUT = 2.0
"""Prior log odds against a timeout. A peak that is assumed by chance attracts imputed jobs, and so stays."""
NEGLIGIBLE = 5.0
"""A fit whose log evidence is so far under the best has no weight."""
UNSEEN_LUMPS = 0.3
"""Where the best fit is the roughest spline but one, the jobs come in lumps. There are then likely to be more
where the polls cannot show them, so the roughest spline has this weight in the errors."""
RIDGE = 0.02
"""A ridge penalty of so many jobs keeps splines that cover no jobs out of the fit."""
LEAST_HELD = 1e-3
"""A direction in which the polls hold less of the information than this is noise."""
CHANCE_HELD = 1.5
"""The sampler's noise alone gives eigenvalues of about this times √(splines ÷ blocks) of its size."""
CHANCE_SHORTFALL = 1.25
"""A spread between blocks may fall short of a histogram's variance by this factor by chance alone."""
MOST_STEPS, CONVERGED = 30, 0.04
"""Gauss-Newton ends when the square of its step, in standard errors, is under this."""
HOPELESS = 0.005
"""It also ends when a step gains under this share of the excess cost, since such a fit will get no weight."""


class Shape(NamedTuple):
    shares: Floats
    errors: Floats
    """[cell, source]: independent errors of unit variance."""
    misfit: float
    """What the best fit leaves unexplained, as a standard normal figure."""


class _View(NamedTuple):
    """The data as `target` = `blur` @ the shares of the jobs seen + independent noise of unit variance."""

    blur: Floats
    target: Floats
    chance: Floats
    """That a job of each cell is seen: see `unseen`."""

    def seen(self, shares: Floats) -> Floats:
        return np.asarray(shares * self.chance / (shares @ self.chance))


class _Fit(NamedTuple):
    log_evidence: float
    shape: Shape


def fit_shape(summary: Summary) -> Shape:
    view, histogram = _view_of(summary), summary.imputed.astype(np.float64)
    splines = _while_better(view, (spline(histogram, summary.assumed, roughness) for roughness in ROUGHNESS))
    fits = splines + _while_better(view, (mixture(histogram, peaks) for peaks in range(1, MOST_PEAKS + 1)))
    if summary.is_counted:  # a lone gauge shows too little to tell a timeout from chance
        cut_off = _fit(view, with_timeout(histogram, 1))
        fits.append(cut_off._replace(log_evidence=cut_off.log_evidence - AGAINST_TIMEOUT))
    best = max(fits, key=lambda fit: fit.log_evidence)
    kept = [fit for fit in fits if fit.log_evidence > best.log_evidence - NEGLIGIBLE]
    weights = np.exp([fit.log_evidence - best.log_evidence for fit in kept])
    shapes = list(zip(weights / weights.sum(), (fit.shape for fit in kept), strict=True))
    shares = np.sum([weight * shape.shares for weight, shape in shapes], axis=0)
    if len(splines) == len(ROUGHNESS) and best is splines[-2]:
        shapes.append((UNSEEN_LUMPS, splines[-1].shape))
    errors = [weight**0.5 * np.c_[shape.errors, shape.shares - shares] for weight, shape in shapes]
    if summary.unseen_under:
        errors.append(unseen.error(shares, summary.unseen_under / summary.jobs)[:, None])
    return Shape(shares, np.hstack(errors), best.shape.misfit)


def _while_better(view: _View, families: Iterable[Family]) -> list[_Fit]:
    """Each family is more flexible than the one before. The first that is clearly worse is the last."""
    fits: list[_Fit] = []
    for rank, family in enumerate(families):
        fit = _fit(view, family)
        fits.append(fit._replace(log_evidence=fit.log_evidence - rank * AGAINST_FLEXIBLE))
        if rank and fits[-1].log_evidence < fits[-2].log_evidence - 1 - AGAINST_FLEXIBLE:
            break
    return fits


def surprise(summary: Summary) -> float:
    """How far the residual lies from zero, as a standard normal figure: high if the assumption was wrong."""
    view = _view_of(summary)
    return _standardized(view.target - view.blur @ view.seen(summary.assumed))


def _standardized(misfit: Floats) -> float:
    return float((misfit @ misfit - len(misfit)) / np.sqrt(2 * max(len(misfit), 1)))


def _view_of(summary: Summary) -> _View:
    imputed, assumed = summary.imputed.astype(np.float64), summary.assumed.astype(np.float64)
    draws, means, noise = (
        m.astype(np.float64) for m in (summary.of_draws, summary.of_means, summary.of_noise)
    )
    shown = means - noise
    if shown[-1, -1] > 0:  # what a change of the arrival rate would explain as well says nothing of the shape
        shown = shown - np.outer(shown[-1], shown[-1]) / means[-1, -1]
    # Jobs that were expected and did not come add nothing to a spread, but they are information.
    absent = (BASIS.T * ((assumed - imputed).clip(0) ** 2 / (assumed + 1e-30))) @ BASIS
    whole = draws[:-1, :-1] + absent + RIDGE * np.eye(SPLINES)
    held, directions = eigh(shown[:-1, :-1] + absent, whole, check_finite=False)
    views = (BASIS @ directions).T
    jitter = np.einsum("ij,ij->j", directions, noise[:-1, :-1] @ directions)
    # A spread of few blocks is too small in some directions. The whole is at least a histogram's own.
    least = views**2 @ imputed - (views @ imputed) ** 2 / imputed.sum()
    lacking = (least - 1).clip(0) * (least > CHANCE_SHORTFALL)
    held = held - CHANCE_HELD * jitter * np.sqrt(SPLINES / summary.blocks)
    held = (held.clip(0, 1) + lacking) / (1 + lacking)
    error = np.sqrt(held * (1 + lacking) + jitter + 1e-9)
    interval = summary.unseen_under / summary.jobs
    chance = unseen.chance_seen(interval)
    blur = views[:, np.maximum(np.arange(CELLS), chance.argmax())] * (held / error)[:, None]
    useful = held > LEAST_HELD
    target = views @ (imputed - assumed) / error + blur @ (assumed * chance)
    blur, target = blur[useful] * (assumed @ chance), target[useful]
    if summary.unseen_under:
        blur, target = np.vstack([blur, unseen.prior(imputed, interval)]), np.append(target, 0.0)
    return _View(blur, target, chance)


def _slopes(shares: Floats, log_slopes: Floats) -> Floats:
    return np.asarray((log_slopes - shares @ log_slopes) * shares[:, None])


def _fit(view: _View, family: Family) -> _Fit:
    def cost_at(offset: Floats) -> tuple[float, Floats, Floats, Floats]:
        shares, log_slopes = family.evaluate(family.centre + offset)
        misfit = view.target - view.blur @ view.seen(shares)
        return float(misfit @ misfit + offset @ family.precision @ offset) / 2, shares, log_slopes, misfit

    offset = family.start - family.centre
    cost, shares, log_slopes, misfit = cost_at(offset)
    for _ in range(MOST_STEPS):
        slopes = _slopes(shares, log_slopes)
        jacobian = view.blur @ _slopes(view.seen(shares), log_slopes)
        gradient = jacobian.T @ misfit - family.precision @ offset
        factor, step, failed = lapack.dposv(jacobian.T @ jacobian + family.precision, gradient)
        if failed:
            raise np.linalg.LinAlgError("the information is not positive definite")
        least = max(CONVERGED, HOPELESS * (cost - 2 * len(misfit)))
        while gradient @ step > least and not (trial := cost_at(offset + step))[0] < cost:
            step /= 3
        if gradient @ step <= least:
            break
        offset, (cost, shares, log_slopes, misfit) = offset + step, trial
    root = np.triu(lapack.dtrtri(factor)[0])
    log_evidence = -cost + np.linalg.slogdet(family.precision)[1] / 2 - np.log(np.diag(factor)).sum()
    return _Fit(float(log_evidence), Shape(shares, slopes @ root, _standardized(misfit)))
