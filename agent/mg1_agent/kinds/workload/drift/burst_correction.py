"""The part of the evidence that bursts explain.

A rate that flickers faster than `traffic` can follow puts more jobs into fewer intervals, which looks
like longer jobs. But it also makes neighbouring pairs busy together, which no law of sizes does. If u
is a pair's unbiased guess of how far the rate is from the assumed one, the product of two neighbours'
guesses estimates the square of that distance. Times the curvature of the mean log ratio in the rate, it
is what the flicker adds to the evidence, and is taken off again.
"""

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.drift.chances import Chances

STRENGTH = 0.8
"""The full correction would overshoot for slow flicker, part of which `traffic` has followed already."""


class BurstCorrection:
    def __init__(self, chances: Chances, log_ratios: Floats) -> None:
        """`log_ratios` are [rate, cell, law]."""
        cells, weights = chances.cells, chances.reference
        information = cells.by_group(weights * chances.rate_scores**2)
        # Pairs that show little of the rate would guess wildly, and are made to guess less than they should.
        trusted = np.maximum(information, information[:, -1:] / 4)
        guesses = chances.rates[:, None] * chances.rate_scores / trusted
        curvature = cells.by_group(_second_derivative(weights, chances.rates)[..., None] * log_ratios)
        effect = curvature / 2 * STRENGTH

        spread = cells.by_group(weights * guesses**2)
        self.variance: Floats = (effect**2 * (spread**2)[..., None])[:, cells.firsts]
        """[rate, group, law]: what the correction adds to the variance of a pair's evidence."""
        self._guesses = np.pad(guesses.T, ((0, 1), (0, 0))).astype(np.float32, order="C")
        self._effect = np.concatenate([effect[:, first] for first in cells.firsts]).astype(np.float32)
        self._groups = np.eye(len(cells.firsts), dtype=np.float32)[np.r_[cells.group, 0]]

    def explained(self, cells: Ints, posterior: NDArray[np.float32]) -> Floats:
        """[block, law] from `cells`, [block, pair], and the posterior of their rates."""
        guesses = self._guesses.take(cells, axis=0)
        products = guesses[:, :-1] * guesses[:, 1:] * posterior[:, :-1]
        by_group = self._groups.take(cells[:, :-1], axis=0).swapaxes(1, 2) @ products
        return np.asarray(by_group.reshape(len(cells), 1, -1) @ self._effect, np.float64)[:, 0]


def _second_derivative(values: Floats, rates: Floats) -> Floats:
    """Along the first axis, from each rate's two neighbours. The ends take that of the next rate."""
    slopes = np.diff(values, axis=0) / np.diff(rates)[:, None]
    inner = 2 * np.diff(slopes, axis=0) / (rates[2:] - rates[:-2])[:, None]
    return np.pad(inner, ((1, 1), (0, 0)), mode="edge")
