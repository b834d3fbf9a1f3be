"""How fast jobs were arriving at each pair, judged from the pairs around it.

The rate is one of a grid. A run of pairs either has one rate, or falls into shorter runs that each do
the same, down to single pairs. One pass up this tree and one pass down give each pair's posterior, so
steady traffic is averaged over long runs and a burst gets a rate of its own.
"""

import os, json

import numpy as np

from mg1_agent.arrays import Floats

K = json.loads(os.environ.get("DK", "{}"))
SPLITS = K.get("splits", ((4, 0.1), (4, 0.2), (4, 0.2)))
"""From the shortest runs up: how many runs make the next longer one, and the chance that their rates differ."""


def rate_grid(usual: float) -> Floats:
    """Jobs an interval, evenly spaced in their square root, which makes neighbours equally hard to tell apart."""
    highest = np.sqrt(max(3.0, 5 * usual))
    step = max(K.get("step", 0.15), highest / 20)
    return np.arange(step / 2, highest + step, step) ** 2


def rate_posterior(log_chances: Floats) -> Floats:
    """[pair, rate] from each pair's log chance at each rate, for whole strides."""
    rates = log_chances.shape[1]
    steady, whole = log_chances, np.log(np.exp(log_chances).mean(axis=1))
    posteriors, stays = [np.exp(steady - whole[:, None])], []
    for parts, chance in SPLITS:
        steady = steady.reshape(-1, parts, rates).sum(axis=1)
        peak = steady.max(axis=1)
        posterior = np.exp(steady - peak[:, None])
        total = posterior.mean(axis=1)
        one_rate = peak + np.log((1 - chance) * total)
        whole = np.logaddexp(one_rate, whole.reshape(-1, parts).sum(axis=1) + np.log(chance))
        posteriors.append(posterior / total[:, None])
        stays.append(np.exp(one_rate - whole)[:, None])

    result, undecided = np.zeros_like(steady), np.ones((len(steady), 1))
    for (parts, _), stay in zip(SPLITS[::-1], stays[::-1], strict=True):
        result = (result + undecided * stay * posteriors.pop()).repeat(parts, axis=0)
        undecided = (undecided * (1 - stay)).repeat(parts, axis=0)
    return np.asarray((result + undecided * posteriors.pop()) / rates)
