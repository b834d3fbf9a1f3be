"""Log-likelihood ratios of a few changes of service times, against a reference.

Theory of operation. Each change has a score g, the log of its density over the reference's. Imputed under the
reference, a block's sum of g less its expectation has mean zero whatever the traffic and the workers do. If
its variance is v, then under the change its mean is about v too, so the sum less v/2 is a log-likelihood
ratio. The variance is measured as the stream goes by, because it depends on how much the polls show.

Where polls are too slow to impute, Little's residual, time in service less the mean for each job, stands in.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mg1_agent.arrays import Floats
from mg1_agent.drift.description import Suspect
from mg1_agent.kinds.jobs.grid import (
    BASIS,
    CELL_WIDTH,
    CENTRES,
    EDGES,
    LOG_CENTRES,
    LOG_EDGES,
    SPLINES,
    stretched,
)
from mg1_agent.kinds.jobs.imputation import sampler
from mg1_agent.kinds.jobs.imputation.impute import Imputation
from mg1_agent.kinds.jobs.imputation.summary import OVERLAP
from mg1_agent.kinds.jobs.little import BUSY_TIME, ENDS

MOST_SCORE = 2.5
"""One job adds at most this to a score, so that a few outliers cannot fire the alarm."""
MOST_DEVIATIONS = 4.0
"""One batch adds at most this many standard errors to the evidence on the mean."""
MOST_VARIANCE = 1.1
"""A score's variance counts as at most this many times that of timed jobs that have not changed."""
BLUR = 0.3
"""Scores are those of the reference blurred by this much in the log. Polls show little of finer detail."""
PARTS = (0.1, 3.0), (0.02, 10.0), (0.1, 0.1)
SPREAD = 1.25
"""The changes of shape that are looked for: a share of the jobs by a factor, and the spread of all."""
WORK_SCORES = 4
"""The last changes in `SUSPECTS` are weighed by the jobs' summed time."""
MOST_FACTOR = 12.0
"""No change of scale is larger than this, whatever `min_change` is, so that the jobs stay on the grid."""

SUSPECTS = {
    "longer": Suspect("slower", "jobs seem longer"),
    "shorter": Suspect("faster", "jobs seem shorter"),
    "clearly longer": Suspect("slower", "jobs seem longer"),
    "clearly shorter": Suspect("faster", "jobs seem shorter"),
    "much longer": Suspect("slower", "jobs seem much longer"),
    "much shorter": Suspect("faster", "jobs seem much shorter"),
    "some longer": Suspect("slower", "some jobs seem longer"),
    "some far longer": Suspect("slower", "a few jobs seem far longer"),
    "some far shorter": Suspect("faster", "some jobs seem to end at once"),
    "wider": Suspect("shape", "jobs seem less alike"),
    "narrower": Suspect("shape", "jobs seem more alike"),
    "more work": Suspect("slower", "jobs seem longer"),
    "less work": Suspect("faster", "jobs seem shorter"),
    "clearly more work": Suspect("slower", "jobs seem longer"),
    "clearly less work": Suspect("faster", "jobs seem shorter"),
}


class Sums(NamedTuple):
    """Steps of a stream of residuals, for each change."""

    residuals: Floats
    """[step, change]"""
    jobs: Floats
    variance: Floats
    """[2, change]: the residuals' variance for each job, and the part of it that is the sampler's noise."""


def factors(min_change: float) -> Floats:
    """The factors of the changes of scale, which come first in `SUSPECTS`."""
    powers: Floats = np.array([1.0, -1.0, 2.0, -2.0, 6.0, -6.0])
    return np.asarray(np.clip((1 + min_change) ** powers, 1 / MOST_FACTOR, MOST_FACTOR))


class Scores:
    """The scores of all changes as sums of splines, which is how imputed jobs are tallied."""

    def __init__(self, shape: Floats, min_change: float) -> None:
        smooth = gaussian_filter1d(shape, BLUR / CELL_WIDTH)
        changed = [stretched(smooth, factor) for factor in factors(min_change)]
        for share, factor in PARTS:
            changed.append((1 - share) * smooth + share * stretched(smooth, factor))
        changed += [_spread(smooth, SPREAD), _spread(smooth, 1 / SPREAD)]
        raw = [np.log((other + 1e-12) / smooth) for other in changed]
        raw += [_work_score(shape, factor) for factor in factors(min_change)[:WORK_SCORES]]
        weighted = BASIS.T * (smooth + np.mean(changed, axis=0) + 1e-6)
        columns = [np.linalg.solve(weighted @ BASIS, weighted @ g.clip(-MOST_SCORE, MOST_SCORE)) for g in raw]
        self._coefficients = np.array(columns).T
        self._coefficients -= shape @ BASIS @ self._coefficients  # the splines add up to 1
        scores = BASIS @ self._coefficients
        timed = shape @ scores**2
        self._most_variance = MOST_VARIANCE * timed
        self._least_variance = np.r_[np.zeros(len(timed) - WORK_SCORES), timed[-WORK_SCORES:]]
        """The polls show the jobs' summed time in full, though its variance between blocks is less."""
        tolerated = [
            (stretched(normal, (1 + min_change) ** power) - normal) @ scores
            for normal in (shape, smooth)  # the true tail may be as heavy as the blurred one
            for power in (-0.5, 0.5)
        ]
        gains = np.max([np.log(shape @ np.exp(scores)), *tolerated], axis=0)
        self._penalty = np.maximum(gains / timed, 0.5)
        """What is taken off for each unit of variance. It is over a half where a score has a long right tail,
        or where the score would otherwise gain from jobs that have all moved by half of `min_change`."""

    def sums(self, imputation: Imputation) -> Sums:
        chains = imputation.blocks.mean(axis=1)
        first, second = chains[..., :SPLINES] @ self._coefficients
        residuals, jobs = (first + second) / 2, chains[..., SPLINES + sampler.JOBS].mean(axis=0)
        noise = np.square((first - second) / 2).sum(axis=0) / jobs.sum()
        return Sums(residuals, jobs, OVERLAP * np.array([_variance(residuals, jobs), noise]))

    def log_ratios(self, sums: Sums, variance: Floats) -> Floats:
        whole, noise = variance + 1e-12
        weight = (1 - noise / whole).clip(0.1, 1)
        cost = weight * (weight * whole).clip(self._least_variance, self._most_variance) * self._penalty
        return np.asarray(weight * sums.residuals - np.outer(sums.jobs, cost))


def mean_sums(totals: Floats, mean: float) -> Sums:
    """The residuals of Little's law, in units of the reference's mean, as a single column."""
    work, ends = totals[:, BUSY_TIME] / mean, totals[:, ENDS]
    residuals, jobs = (work - ends)[:, None], np.maximum((work + ends) / 2, 1e-9)
    longer = max(work.sum() / max(ends.sum(), 1.0), 1.0)
    return Sums(residuals, jobs, np.array([_variance(residuals / longer, jobs * 2 / (1 + longer)), [0.0]]))


def mean_log_ratios(sums: Sums, variance: float, min_change: float) -> Floats:
    """Evidence of the changes of shape only fades, so that an alarm can still resolve."""
    shifts = 2 * (factors(min_change) - 1) / (factors(min_change) + 1)
    jobs = sums.jobs[:, None]
    most = MOST_DEVIATIONS * np.sqrt(variance * jobs) + np.abs(shifts) * jobs
    ratios = (shifts * np.clip(sums.residuals, -most, most) - shifts**2 * jobs / 2) / (variance + 1e-12)
    return np.hstack([ratios, np.full((len(jobs), len(SUSPECTS) - len(shifts)), -1.0)])


def _variance(residuals: Floats, jobs: Floats) -> Floats:
    """The variance for each job, around the stretch's own mean, so that a shift does not raise it."""
    centred = residuals - np.outer(jobs, residuals.sum(axis=0) / jobs.sum())
    return np.asarray(np.square(centred).sum(axis=0) / jobs.sum() * len(jobs) / max(len(jobs) - 1, 1))


def _spread(shape: Floats, factor: float) -> Floats:
    """Log durations `factor` times as far from their centre, at the same mean."""
    centre = shape @ LOG_CENTRES
    cdf = np.interp(centre + (LOG_EDGES[1:-1] - centre) / factor, LOG_EDGES, np.r_[0.0, np.cumsum(shape)])
    other = np.diff(cdf, prepend=0.0, append=1.0).clip(0)
    return stretched(other, float(shape @ EDGES[1:] / (other @ EDGES[1:])))


def _work_score(shape: Floats, factor: float) -> Floats:
    """A score that is linear in the duration, which the polls show in full, for a mean that moves by
    `factor`."""
    sizes = CENTRES / (shape @ CENTRES) - 1
    return np.asarray(sizes * np.log(factor) / max(shape @ sizes**2, BLUR**2))
