"""The families of shapes that are fitted, each with a normal prior on its parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.grid import BASIS, CELL_WIDTH, CENTRES, LOG_CENTRES, SPLINES

ROUGHNESS = (0.05, 0.25, 1.2, 6.0)
"""Standard deviations of a spline's bends: from nearly a gamma or a lognormal, to cliffs."""
TERM_DEVIATIONS, SPLINE_DEVIATION = np.array([5.0, 5.0, 2.0]), 10.0
"""The prior standard deviations of the coefficients of log x, x and log² x, and of each spline. They only
keep the fit finite."""
PEAK_CENTRE = np.array([0.0, -0.3, np.log(0.4), 0.4])
PEAK_DEVIATIONS = np.array([1.5, 1.5, 1.0, 0.6])
"""A peak's log weight, log median, log width, and skew ÷ width: 0 for a lognormal and 1 for a gamma."""
LEAST_SKEWED = 0.15
"""A narrower peak may still be as skewed as one of this width."""
NARROWEST = 0.6 * CELL_WIDTH
"""A narrower peak would fall between the cells."""
CLUSTERING_STEPS = 12
TIMED_OUT, TIMEOUT_WIDTH, TIMEOUT_DEVIATIONS = 0.05, 0.05, np.array([1.0, 0.5])
"""A timeout is first sought among this share of the longest jobs. The prior has it this wide in the log, with
these deviations of its log and of its log width."""
_FAR = 200.0
"""A log density is cut off this far under its peak, which keeps every share above zero."""

_TERMS = np.c_[LOG_CENTRES, CENTRES, LOG_CENTRES**2, BASIS]
_BENDS = np.c_[np.zeros((SPLINES - 2, 3)), np.diff(np.eye(SPLINES), 2, axis=0)]
_BENDING = _BENDS.T @ _BENDS


class Family(NamedTuple):
    evaluate: Callable[[Floats], tuple[Floats, Floats]]
    """The shares, and [cell, parameter] the slopes of their logs before they are scaled to add up to 1."""
    centre: Floats
    precision: Floats
    start: Floats


def spline(imputed: Floats, assumed: Floats, roughness: float) -> Family:
    """A log density of a gamma's and a lognormal's terms, and a spline for what those miss."""
    variance = min(float(np.cov(LOG_CENTRES, aweights=imputed, ddof=0)) + NARROWEST**2, 1.0)
    deviations = np.r_[TERM_DEVIATIONS / variance, np.full(SPLINES, SPLINE_DEVIATION)]
    precision = np.diag(deviations**-2) + _BENDING / roughness**2
    weights = (imputed + assumed) / 2 + 1e-9
    centred = _TERMS - weights @ _TERMS / weights.sum()
    weighted = centred.T * weights
    start = np.linalg.solve(weighted @ centred + precision, weighted @ np.log(weights))
    return Family(_spline_shares, np.zeros(len(start)), precision, np.asarray(start, np.float64))


def _spline_shares(coefficients: Floats) -> tuple[Floats, Floats]:
    log = _TERMS @ coefficients
    weights = np.exp(np.maximum(log - log.max(), -_FAR))
    return weights / weights.sum(), _TERMS


def mixture(imputed: Floats, peaks: int) -> Family:
    """Generalized gammas, in Prentice's parameters. They start as normal clusters of the log durations."""
    shares = imputed / imputed.sum()
    low, high = np.interp([0.02, 0.98], np.cumsum(shares), LOG_CENTRES)
    means = (low + (high - low) * (np.arange(peaks) + 0.5) / peaks)[:, None]
    weights, widths = np.ones((peaks, 1)), np.full((peaks, 1), (high - low) / (3 * peaks) + NARROWEST)
    for _ in range(CLUSTERING_STEPS if peaks > 1 else 1):
        members = weights / widths * np.exp(np.maximum(-(((LOG_CENTRES - means) / widths) ** 2) / 2, -_FAR))
        members *= (shares + 1e-12) / members.sum(axis=0)
        weights = members.sum(axis=1, keepdims=True)
        means = members @ LOG_CENTRES[:, None] / weights
        widths = np.sqrt((members * (LOG_CENTRES - means) ** 2).sum(axis=1, keepdims=True) / weights + 1e-4)
    logs = np.log(weights + 1e-4)
    start = np.c_[logs - logs.mean(), means, np.log(widths), np.full(peaks, PEAK_CENTRE[-1])].ravel()
    return Family(
        _mixture_shares, np.tile(PEAK_CENTRE, peaks), np.diag(np.tile(PEAK_DEVIATIONS**-2, peaks)), start
    )


def with_timeout(imputed: Floats, peaks: int) -> Family:
    """A mixture whose jobs are cut off at a limit, so that its whole tail ends there, in one narrow peak."""
    body, tail = mixture(imputed, peaks), np.cumsum(imputed) > (1 - TIMED_OUT) * imputed.sum()
    limit = np.array([np.average(LOG_CENTRES[tail], weights=imputed[tail]), np.log(TIMEOUT_WIDTH)])
    precision = np.diag(np.r_[np.diag(body.precision), TIMEOUT_DEVIATIONS**-2])
    return Family(_timeout_shares, np.r_[body.centre, limit], precision, np.r_[body.start, limit])


def _timeout_shares(parameters: Floats) -> tuple[Floats, Floats]:
    body, log_slopes = _mixture_shares(parameters[:-2])

    def cut_off(jobs: Floats, limit: Floats) -> Floats:
        """`jobs` is [cell, column]. `limit` has the log of the timeout, and the log of its width."""
        z = (LOG_CENTRES - limit[0]) / np.hypot(np.exp(min(limit[1], 20)), NARROWEST)
        peak, beyond = np.exp(-np.minimum(z**2 / 2, _FAR)), ndtr(z)
        return np.asarray(jobs * (ndtr(-z) + 1e-30)[:, None] + np.outer(peak / peak.sum(), beyond @ jobs))

    limit, step = parameters[-2:], 1e-5
    cut = cut_off(body[:, None] * np.c_[np.ones(len(body)), log_slopes - body @ log_slopes], limit)
    by_limit = [(cut_off(body[:, None], limit + step * unit) - cut[:, :1]) / step for unit in np.eye(2)]
    return cut[:, 0], np.hstack([cut[:, 1:], *by_limit]) / cut[:, :1]


def _mixture_shares(parameters: Floats) -> tuple[Floats, Floats]:
    log_weight, location, log_width, lean = parameters.reshape(-1, 4).clip(-20, 20).T[:, :, None]
    unit = np.hypot(np.exp(log_width), LEAST_SKEWED)
    skew = np.where(np.abs(lean * unit) < 1e-3, 1e-3, lean * unit)
    width = np.hypot(np.exp(log_width), NARROWEST)
    z = (LOG_CENTRES - location) / width
    rise = np.expm1(np.minimum(skew * z, _FAR / 4))
    log = (skew * z - rise) / skew**2
    peaks = np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -_FAR))
    peaks /= peaks.sum(axis=1, keepdims=True)
    by_location = rise / (skew * width)
    by_skew = -(z * rise / skew + 2 * log) / skew
    by_width = (by_location * z / width + by_skew * lean / unit) * np.exp(2 * log_width)
    slopes = np.stack([np.ones_like(z), by_location, by_width, by_skew * unit], axis=1)
    slopes[:, 1:] -= slopes[:, 1:] @ peaks[:, :, None]
    peaks *= np.exp(log_weight)
    weights = peaks.sum(axis=0)
    return weights / weights.sum(), (slopes * (peaks / weights)[:, None]).reshape(len(parameters), -1).T
