"""The part of the evidence that bursts explain.

A rate that flickers faster than `arrival_rates` can follow puts more jobs into fewer intervals, which looks
like longer jobs. But it also makes neighbouring pairs busy together, which no distribution of sizes does.
If u is a pair's unbiased guess of how far the rate is from the assumed one, the product of two neighbours'
guesses estimates the square of that distance. Times the curvature of the mean log ratio in the rate, it
is what the flicker adds to the evidence, and is taken off again.
"""

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.drift.cells import totals_by
from mg1_agent.kinds.workload.drift.chances import Chances

STRENGTH = 0.8
"""The full correction would overshoot for slow flicker, part of which the posterior has followed already."""
LEAST_INFORMATION = 0.25
"""A pair's guess of the rate is shrunk if it has under this share of a screened pair's information."""


class BurstCorrection:
    def __init__(self, chances: Chances, log_ratios: Floats) -> None:
        """`log_ratios` are [rate, cell, distribution]."""
        effect = _effect(chances, log_ratios)
        self._effect = effect.swapaxes(0, 1).reshape(-1, effect.shape[-1]).astype(np.float32)
        self._guesses = np.pad(_guesses(chances).T, ((0, 1), (0, 0))).astype(np.float32, order="C")
        self._groups = len(chances.cells.firsts)
        self._group = np.r_[chances.cells.group, self._groups]

    def explained(self, cells: Ints, posterior: Floats) -> Floats:
        """[block, distribution] from `cells`, [block, pair], and the posterior of their rates."""
        guesses = self._guesses.take(cells, axis=0)
        products = guesses[:, :-1] * guesses[:, 1:] * posterior[:, :-1]
        by_group = totals_by(self._group[cells[:, :-1]], products, self._groups)
        return np.asarray(by_group.reshape(len(cells), 1, -1) @ self._effect, np.float64)[:, 0]


def burst_variance(chances: Chances, log_ratios: Floats) -> Floats:
    """[rate, group, distribution]: what the correction adds to the variance of a pair's log ratio."""
    spread = np.add.reduceat(chances.reference * _guesses(chances) ** 2, chances.cells.firsts, axis=1)
    return np.asarray((_effect(chances, log_ratios) * spread[..., None]) ** 2)


def _guesses(chances: Chances) -> Floats:
    """[rate, cell]: how far a pair puts the true rate from the assumed one."""
    information = chances.cells.by_group(chances.reference * chances.rate_scores**2)
    trusted = np.maximum(information, LEAST_INFORMATION * information[:, -1:])
    return np.asarray(chances.rates[:, None] * chances.rate_scores / trusted)


def _effect(chances: Chances, log_ratios: Floats) -> Floats:
    """[rate, group, distribution]: what a unit of variance of the rate adds to a pair's log ratio."""
    curvature = _second_derivative(chances.reference, chances.rates)[..., None] * log_ratios
    return np.asarray(np.add.reduceat(curvature, chances.cells.firsts, axis=1) / 2 * STRENGTH)


def _second_derivative(values: Floats, rates: Floats) -> Floats:
    """Along the first axis, from each rate's two neighbours. The ends take that of the next rate."""
    slopes = np.diff(values, axis=0) / np.diff(rates)[:, None]
    inner = 2 * np.diff(slopes, axis=0) / (rates[2:] - rates[:-2])[:, None]
    return np.pad(inner, ((1, 1), (0, 0)), mode="edge")
