"""A fitted law as the figures of a report, each with its 95% interval."""

import math
from collections.abc import Sequence

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.estimators.likelihood.fit import Fit
from mg1_agent.findings import Caveat
from mg1_agent.report import Bounded, CdfPoint, Quantile

Z = 1.96


class LikelihoodEstimate:
    """Errors pass from the parameters to each figure to first order (the delta method)."""

    def __init__(self, fit: Fit, interval: float) -> None:
        spline, knots = fit.start.plan.spline, len(fit.start.plan.spline.knots)
        values, offsets = np.split(fit.start.parameters, [knots])
        columns = spline.rates_and_slopes(values)
        total = columns[:, 0].sum()
        rate_errors = columns[:, 1:] @ fit.errors[:knots] / total
        self.caveats: list[Caveat] = []
        self.size_edges = spline.edges
        """In sampling intervals."""
        self.shares = columns[:, 0] / total
        """Of the jobs, in each size cell."""
        self.share_errors = rate_errors - np.outer(self.shares, rate_errors.sum(axis=0))
        """Columns: independent errors of `shares`, one standard deviation each."""

        pairs = np.array([table.pairs for table in fit.tables])
        by_class = total * pairs * np.exp(offsets)
        self.jobs = float(by_class.sum())
        self.jobs_per_interval = self.jobs / float(pairs.sum())
        self._interval = interval
        self._cdf = np.minimum(np.r_[0, np.cumsum(self.shares)], 1)
        errors = np.r_[0, np.linalg.norm(np.cumsum(self.share_errors, axis=0), axis=1)]
        self._lower, self._upper = _band(self._cdf, errors, self.jobs)

        mean = float(spline.sizes @ self.shares)
        of_mean = spline.sizes @ self.share_errors / mean
        of_rate = rate_errors.sum(axis=0) + by_class @ fit.errors[knots:] / self.jobs
        self.mean = _bounded(mean * interval, of_mean)
        self.arrival_rate = _bounded(self.jobs_per_interval / interval, of_rate)
        self.load = _bounded(mean * self.jobs_per_interval, of_mean + of_rate)

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        at = np.asarray(points) / self._interval
        curves = (np.interp(at, self.size_edges, c).tolist() for c in (self._cdf, self._lower, self._upper))
        return [CdfPoint(float(w), *rest) for w, *rest in zip(points, *curves, strict=True)]

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        shown = [p for p in levels if min(p, 1 - p) * self.jobs >= 5]
        seconds = self.size_edges * self._interval
        curves = (np.interp(shown, c, seconds).tolist() for c in (self._cdf, self._upper, self._lower))
        return [Quantile(p, *rest) for p, *rest in zip(shown, *curves, strict=True)]


def _band(cdf: Floats, errors: Floats, jobs: float) -> tuple[Floats, Floats]:
    """Wilson's interval for the number of timed jobs that would give each error, made monotone."""
    slack = Z**2 * errors**2 / np.maximum(cdf * (1 - cdf), 1e-12)
    centre = (cdf + slack / 2) / (1 + slack)
    half = np.sqrt((Z * errors) ** 2 + slack**2 / 4) / (1 + slack)
    unseen = min(3 / jobs, 1)
    lower, upper = np.clip(centre - half, 0, 1 - unseen), np.clip(centre + half, unseen, 1)
    lower, upper = np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]
    return np.minimum(lower, cdf), np.maximum(upper, cdf)


def _bounded(value: float, relative_errors: Floats) -> Bounded:
    factor = math.exp(min(Z * float(np.linalg.norm(relative_errors)), 50))
    return Bounded(value, value / factor, value * factor)
