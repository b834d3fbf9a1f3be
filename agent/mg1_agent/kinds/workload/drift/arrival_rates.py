"""How fast jobs were arriving at each pair, judged from the pairs around it.

The rate is one of a grid. A run of pairs either has one rate, or falls into shorter runs that each do
the same, down to four pairs. One pass up this tree and one pass down give each pair's posterior, so
steady traffic is averaged over long runs and a burst gets a rate of its own.
"""

import numpy as np

from mg1_agent.arrays import Floats

SHORTEST_RUN = 4
SPLITS = ((2, 0.3), (4, 0.3), (4, 0.05))
"""For each length of run, from the shortest: how many make a longer run, and the chance that they differ."""
HIGHEST_RATE, HIGHEST_FACTOR = 3.0, 5
"""The grid reaches this many jobs an interval, or this many times the reference's if that is more."""
FINEST_STEP, MOST_STEPS = 0.15, 20
"""The grid is even in the square root of the rate, whose standard error in 32 pairs is about 0.1."""


def rate_grid(usual: float) -> Floats:
    """Jobs an interval, even in their square root: then all neighbours are equally hard to tell apart."""
    highest = np.sqrt(max(HIGHEST_RATE, HIGHEST_FACTOR * usual))
    step = max(FINEST_STEP, highest / MOST_STEPS)
    return np.arange(step / 2, highest + step, step) ** 2


def rate_posterior(chances: Floats) -> Floats:
    """[pair, rate] from each pair's chance at each rate, for whole blocks.

    `steady` is the likelihood that a run has one rate, as a share of the run's whole likelihood.
    """
    rates = chances.shape[1]
    shortest = chances.reshape(-1, SHORTEST_RUN, rates).prod(axis=1)
    steady = shortest = shortest * (rates / shortest.sum(axis=1, keepdims=True))
    levels = []
    for parts, split in SPLITS:
        product = steady.reshape(-1, parts, rates).prod(axis=1)
        whole = product.sum(axis=1, keepdims=True) * ((1 - split) / rates) + split
        steady = product / whole
        levels.append((parts, steady * (1 - split), split / whole))

    posterior, undecided = np.zeros((1, 1)), np.ones((1, 1))
    for parts, stays, splits in reversed(levels):
        posterior = (posterior + undecided * stays).repeat(parts, axis=0)
        undecided = (undecided * splits).repeat(parts, axis=0)
    return np.asarray((posterior + undecided * shortest) / rates).repeat(SHORTEST_RUN, axis=0)
