"""What imputation assumes for a stretch: one shape, with a mean that follows the jobs'.

With one fixed distribution, a slow spell would be imputed as a few enormous jobs that block workers. So the
stretches' rough means are cut into segments, as many as the data pay for (optimal partitioning), and the
assumed distribution is given each segment's mean. Where the stretches still scatter around that by more than
chance allows, the mean *wanders*, and each stretch is moved towards its own by the share that is not chance.

A mean can move in two ways. All jobs may take longer, which *shifts* the shape. Or there may be more jobs of
the longer kinds, which *tilts* it and leaves its peaks in place. The likelihood decides between the two.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats, running_total
from mg1_agent.kinds.jobs.grid import CELLS, CENTRES, LOG_CENTRES, scale_of, shift_of
from mg1_agent.kinds.jobs.imputation.impute import Imputation
from mg1_agent.kinds.jobs.little import RoughMean

PENALTY = 14.0
"""A step in the mean must gain this much χ². Steady jobs get one in a few hundred stretches, which only blurs
the shape slightly."""
SURELY_WANDERS, LEAST_TO_WANDER = 2.5, 8
"""The mean wanders if its excess variance is so many standard errors, on at least so many degrees of freedom.
Steady jobs seem to wander in about one window of forty."""
MEMORY = 32
"""The stretches over which the scale is averaged, at most."""
LEAST_MOVE, FARTHEST = 0.07, math.log(3)
"""A move of the log mean under the first is left to the fit. The scale stays within the second of the
mean."""
TILTS = np.linspace(-1.5, 1.5, 31)
"""The tilts that are tried, in standard deviations of the log duration. Larger ones would rest on the
tails."""
FOR_TILTING = 3.0
"""Log odds. For a smooth shape the two hardly differ, and a wrong shift would hide peaks for good."""


def _lognormal(width: float) -> Floats:
    density = np.exp(-((LOG_CENTRES / width + width / 2) ** 2) / 2)
    return np.asarray(density / density.sum())


FIRST_SHAPE = _lognormal(0.7)
_FLOOR = 3e-3 * _lognormal(1.0) + 1e-4 * _lognormal(2.0) + 1e-10
"""Too little to matter, and the fit corrects for it as for any wrong assumption."""


def with_floor(shape: Floats) -> Floats:
    """No duration is ruled out, so that the sampler can cross between peaks and meet new kinds of jobs."""
    return np.asarray((shape + _FLOOR) / (shape + _FLOOR).sum())


class Assumption(NamedTuple):
    shape: Floats
    shift: int


def local_means(means: Sequence[RoughMean], variation: float, *, exact: bool) -> tuple[Floats, float]:
    """For each stretch; and the wander, as a factor on the variance that chance gives them.

    `variation` is the squared coefficient of variation of the jobs at one scale. The noise of means that are
    not `exact` is known too roughly to tell wander from it.
    """
    work, jobs, noise = np.array(means).T
    weights = (jobs / (variation + noise)).clip(1e-3, 1e6)  # or their running totals could cancel
    segments = _mean_by_segment(work, jobs, weights)
    freedom, residuals = len(means) - len(np.unique(segments)), np.log(work / jobs / segments)
    if exact and freedom >= LEAST_TO_WANDER:
        wander = float(weights @ residuals**2 / freedom)
        if wander > 1 + SURELY_WANDERS * math.sqrt(2 / freedom):
            return segments * np.exp(residuals * (1 - 1 / wander)), wander
    return segments, 1.0


def _mean_by_segment(work: Floats, jobs: Floats, weights: Floats) -> Floats:
    logs = np.log(work / jobs)
    weight, first, second = (running_total(weights * logs**power) for power in range(3))
    cost, starts = np.zeros(len(jobs) + 1), [0]
    for end in range(1, len(jobs) + 1):
        spread = second[end] - second[:end] - (first[end] - first[:end]) ** 2 / (weight[end] - weight[:end])
        starts.append(int(np.argmin(cost[:end] + spread)))
        cost[end] = cost[starts[end]] + spread[starts[end]] + PENALTY
    result, end = np.empty(len(jobs)), len(jobs)
    while end:
        part, end = slice(starts[end], end), starts[end]
        result[part] = work[part].sum() / jobs[part].sum()
    return result


def differ(mean: float, other: float) -> bool:
    return abs(math.log(mean / other)) > LEAST_MOVE


def assumptions(shape: Floats, shift: int | None, mean: float, *, exact: bool) -> list[Assumption]:
    """One or two with this mean, given the usual `shift`. A mean that is not `exact` cannot tilt."""
    own = float(shape @ CENTRES) if exact else 1.0
    if shift is None or abs(math.log(mean / scale_of(shift))) > FARTHEST:
        return [Assumption(shape, shift_of(mean))]
    if not differ(mean, own * scale_of(shift)):
        return [Assumption(shape, shift)]
    shifted = Assumption(shape, shift_of(mean / own))
    logs = LOG_CENTRES - shape @ LOG_CENTRES
    logs = (logs / math.sqrt(shape @ logs**2)).clip(-3, 3)
    tilted = shape * np.exp(np.outer(TILTS, logs))
    means = tilted @ CENTRES / tilted.sum(axis=1) * scale_of(shift)
    if not (exact and means[0] < mean < means[-1]):
        return [shifted]
    tilted = shape * np.exp(np.interp(mean, means, TILTS) * logs)
    return [Assumption(tilted / tilted.sum(), shift), shifted]


def likeliest(
    candidates: Sequence[Assumption], imputations: Sequence[Imputation]
) -> tuple[Assumption, Imputation]:
    """The log-likelihood ratio of two is about the mean of what their imputations make of it."""
    if len(candidates) == 1:
        return candidates[0], imputations[0]
    own, other = (
        imputations[i].histogram
        @ np.log(a.shape / b.shape.take(np.arange(CELLS) + a.shift - b.shift, mode="clip"))
        for i, (a, b) in enumerate([candidates, candidates[::-1]])
    )
    best = int((own - other) / 2 + FOR_TILTING < 0)
    return candidates[best], imputations[best]
