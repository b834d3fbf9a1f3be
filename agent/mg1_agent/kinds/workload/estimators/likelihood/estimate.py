"""A fit as the figures of a report, each with its 95% interval.

Theory of operation. An interval starts from the error of the parameters, which shrinks as the window grows.
It is then widened for what that error leaves out: jobs under the resolution, edges whose place is known only
to a cell, jobs too rare to have been seen, and bursts.
"""

import math
from collections.abc import Sequence

import numpy as np

from mg1_agent.arrays import Floats, running_total
from mg1_agent.findings import Caveat
from mg1_agent.kinds.base import Remarks
from mg1_agent.kinds.workload.estimators.likelihood import burst_bias
from mg1_agent.kinds.workload.estimators.likelihood.fit import Fit
from mg1_agent.kinds.workload.estimators.pair_counts import EDGES
from mg1_agent.report import Bounded, CdfPoint, Quantile

Z = 1.96
FEWEST_BEYOND = 5
"""A quantile is shown when this many of the window's jobs lie on each side of it."""
HIDDEN_ERROR = 1.2
"""The relative error of the number of jobs under the resolution, if their density was held flat."""
ATOM = 3
"""A cell with this many times the jobs of each neighbour holds one exact size."""
_BELL = np.exp(-((np.arange(-9, 10) / 3) ** 2) / 2)
_DETAIL = np.eye(len(_BELL))[9] - _BELL / _BELL.sum()
_FINE_DETAIL = np.convolve(_DETAIL, _DETAIL)


class LikelihoodEstimate:
    """Errors pass from the parameters to each figure to first order (the delta method).

    `longest` is the longest job that the window can hold, in sampling intervals.
    """

    remarks = Remarks()

    def __init__(self, fit: Fit, interval: float, longest: float, restlessness: float) -> None:
        grid, spline = fit.start.plan.grid, fit.start.plan.spline
        knots = len(spline.knots)
        columns = spline.rates_and_slopes(fit.start.parameters[:knots])
        total = columns[:, 0].sum()
        rate_errors = columns[:, 1:] @ (fit.errors[:knots] / total)
        of_total = rate_errors.sum(axis=0)
        self.caveats: list[Caveat] = []
        self.size_edges = spline.edges
        """The edges of the size cells, in sampling intervals."""
        self.shares: Floats = columns[:, 0] / total
        """The share of the jobs in each size cell."""
        self.share_errors: Floats = rate_errors - np.outer(self.shares, of_total)
        """Columns: independent errors of `shares`, one standard deviation each."""

        pairs = np.array([table.pairs for table in fit.tables])
        by_class = total * pairs * np.exp(fit.start.parameters[knots:])
        self.jobs = float(by_class.sum())
        self.jobs_per_interval = self.jobs / float(pairs.sum())
        self.interval = interval
        self.resolution = 0.0 if grid.exact_zero else float(EDGES[grid.first]) * interval
        self._seconds, self._longest = self.size_edges * interval, longest * interval

        self._cdf = np.minimum(running_total(self.shares), 1)
        self.hidden_share = float(np.interp(self.resolution, self._seconds, self._cdf))
        summed = np.cumsum(self.share_errors, axis=0)
        errors = np.r_[0, np.sqrt(np.einsum("ij,ij->i", summed, summed))]
        self.median_error = float(np.interp(0.5, self._cdf, errors))
        """The standard error of the CDF at the median."""
        # The more jobs hide under the resolution, the less their number follows from those above it.
        uncounted = HIDDEN_ERROR * self.hidden_share * (1 if fit.start.plan.flat_below else self.hidden_share)
        errors = np.hypot(
            errors, uncounted * np.minimum(1 - self._cdf, self._cdf / (self.hidden_share + 1e-9))
        )
        mean = float(spline.sizes @ self.shares)
        self.bias_of_bursts = burst_bias.bias_of_bursts(restlessness, self.jobs_per_interval)
        self.bias_of_runs = burst_bias.bias_of_runs(fit, mean)
        lower, upper = _band(self._cdf, errors, self.jobs)
        bias = burst_bias.along_cdf(self._cdf, self.bias_of_bursts, self.bias_of_runs)
        self._lower = np.maximum.accumulate(np.maximum(lower - burst_bias.OTHER_WAY * bias, 0))
        self._upper = np.minimum.accumulate(np.minimum(upper + bias, 1)[::-1])[::-1]

        within_cells = float(np.linalg.norm(self.shares * np.diff(self.size_edges))) / 2.5
        of_mean = np.r_[spline.sizes @ self.share_errors, within_cells, -uncounted * mean] / mean
        of_rate = np.r_[of_total + by_class @ fit.errors[knots:] / self.jobs, 0, uncounted]
        tail = self._unseen_tail() / mean
        most_bias = burst_bias.ON_MEAN * (self.bias_of_bursts + self.bias_of_runs)
        self.mean = _bounded(mean * interval, of_mean, tail, too_high=most_bias)
        self.arrival_rate = _bounded(self.jobs_per_interval / interval, of_rate, 0, too_low=most_bias)
        self.load = _bounded(mean * self.jobs_per_interval, of_mean + of_rate, tail)

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        """A point in the cell of an atom is most likely that very size, so it includes the atom."""
        shares, ends = self.shares, self._seconds.copy()
        atoms = 1 + np.flatnonzero(shares[1:-1] > ATOM * np.maximum(shares[:-2], shares[2:]))
        ends[atoms + 1] = ends[atoms] * (1 + 1e-9)
        values = np.interp(points, ends, self._cdf)
        lower, upper = (np.interp(points, self._seconds, bound) for bound in (self._lower, self._upper))
        curves = values.tolist(), lower.tolist(), np.maximum(upper, values).tolist()
        return [CdfPoint(float(w), *rest) for w, *rest in zip(points, *curves, strict=True)]

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        shown = [p for p in levels if min(p, 1 - p) * self.jobs >= FEWEST_BEYOND]
        curves = (np.interp(shown, c, self._seconds).tolist() for c in (self._cdf, self._upper, self._lower))
        return [
            Quantile(p, value, lower, upper if upper < 1.25 * self._longest else None)
            for p, value, lower, upper in zip(shown, *curves, strict=True)
            if value > self.resolution
        ]

    def _unseen_tail(self) -> float:
        """What jobs too rare for the window could add to the mean, if the tail goes on as a power law.

        The power is the lowest that the longest jobs allow; at 1 or less the mean has no upper bound.
        """
        ranks = np.array([FEWEST_BEYOND, *np.minimum([30, 100], self.jobs / 3)])
        start, *earlier = np.interp(1 - ranks / self.jobs, self._cdf, self.size_edges)
        powers = np.log(ranks[1:] / FEWEST_BEYOND) / np.maximum(np.log(start / np.array(earlier)), 1e-9)
        power = float(np.max(powers * (1 - 2 / np.sqrt(np.maximum(ranks[1:] - FEWEST_BEYOND, 1)))))
        if not power > 1:
            return math.inf
        fitted = float(np.maximum(self.size_edges[1:] - start, 0) @ self.shares)
        return max(float(start) * FEWEST_BEYOND / self.jobs / (power - 1) - fitted, 0)


def _roughness(cdf: Floats) -> Floats:
    """An allowance for bias at edges and atoms, whose place is known only to a few cells.

    It is the detail that smoothing takes from the CDF twice over, or the share of an atom at both ends
    of its cell, but no more than the jobs within three cells. A smooth law has next to none.
    """
    reach = len(_FINE_DETAIL) // 2 + 1
    padded = np.concatenate([np.full(reach, cdf[1]), cdf[1:], np.ones(reach)])
    detail = np.abs(np.convolve(padded, _FINE_DETAIL, "valid"))
    shares = np.diff(padded[reach - 3 : 3 - reach])
    atoms = shares[2:-2] - np.maximum(shares[:-4], shares[4:])
    bias = np.maximum.reduce([detail[:-2], detail[1:-1], detail[2:], atoms[:-1], atoms[1:]])
    nearby = padded[reach + 3 : 3 - reach] - padded[reach - 3 : -3 - reach]
    return np.concatenate([[0], np.minimum(bias, nearby)])


def _band(cdf: Floats, errors: Floats, jobs: float) -> tuple[Floats, Floats]:
    """Wilson's interval for the number of timed jobs that would give each error, widened and monotone.

    Three jobs in the window's number may lie where none was seen (the rule of three).
    """
    smaller = np.minimum(cdf, 1 - cdf)
    errors = np.minimum(errors, 3 * (smaller + np.sqrt(smaller / jobs)))  # first order fails near no jobs
    slack = (Z * errors) ** 2 / np.maximum(cdf * (1 - cdf), 1e-12)
    shift = (0.5 - cdf) * slack / (1 + slack)
    half, bias = np.sqrt((Z * errors) ** 2 + slack**2 / 4) / (1 + slack), _roughness(cdf)
    unseen, hardly_any = min(3 / jobs, 1), np.maximum(1 / jobs, Z * errors)
    lower = np.where(cdf < hardly_any, 0, np.clip(cdf - np.hypot(half - shift, bias), 0, 1 - unseen))
    upper = np.where(1 - cdf < hardly_any, 1, np.clip(cdf + np.hypot(half + shift, bias), unseen, 1))
    lower, upper = np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]
    return np.minimum(lower, cdf), np.maximum(upper, cdf)


def _bounded(
    value: float, relative_errors: Floats, extra_above: float, *, too_high: float = 0, too_low: float = 0
) -> Bounded:
    """`too_high` and `too_low` are the logarithms of the most bias that `value` may have."""
    factor = math.exp(min(Z * float(np.linalg.norm(relative_errors)), 50))
    upper = value * (1 + math.hypot(factor - 1, extra_above)) * math.exp(too_low)
    return Bounded(value, value / factor * math.exp(-too_high), upper if math.isfinite(upper) else None)
