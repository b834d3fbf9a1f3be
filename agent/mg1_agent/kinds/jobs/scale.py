"""Follows the scale of the jobs from stretch to stretch, so that one shape can serve while it moves.

With one fixed distribution, a slow spell would be imputed as a few enormous jobs that block workers. The
scale is taken to be constant between changes, and the data say how many changes there are: optimal
partitioning of the stretches' rough means, with a penalty for each change.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats, running_total

PENALTY = 14.0
"""In χ². Steady jobs pay it about once in a few hundred stretches, which only blurs the shape slightly."""
MEMORY = 32
"""The stretches over which the scale is averaged, at most."""


class RoughMean(NamedTuple):
    work: float
    jobs: float
    noise: float
    """What polling adds to a job's squared coefficient of variation."""


def scales(means: Sequence[RoughMean], variation: float) -> Floats:
    """Each stretch's scale. `variation` is the squared coefficient of variation of the jobs at one scale."""
    work, jobs, noise = np.array(means).T
    weights, logs = jobs / (variation + noise), np.log(work / jobs)
    weight, first, second = (running_total(weights * logs**power) for power in range(3))
    cost, starts = np.zeros(len(means) + 1), [0]
    for end in range(1, len(means) + 1):
        spread = second[end] - second[:end] - (first[end] - first[:end]) ** 2 / (weight[end] - weight[:end])
        starts.append(int(np.argmin(cost[:end] + spread)))
        cost[end] = cost[starts[end]] + spread[starts[end]] + PENALTY
    result, end = np.empty(len(means)), len(means)
    while end:
        part, end = slice(starts[end], end), starts[end]
        result[part] = work[part].sum() / jobs[part].sum()
    return result
