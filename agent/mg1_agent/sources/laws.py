"""Named laws of job sizes. Each is its quantile function, scaled to a mean of 1."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincinv, ndtri

from mg1_agent.arrays import Floats

Law = Callable[[Floats], Floats]


def _bimodal(p: Floats) -> Floats:
    """Four jobs in five take about 0.5, and the fifth about 3."""
    short = p < 0.8
    within = np.where(short, p / 0.8, (p - 0.8) / 0.2)
    hump: Floats = 1 + np.arcsin(np.clip(2 * within - 1, -1, 1)) / np.pi
    return np.where(short, 0.5, 3.0) * hump


LAWS: dict[str, Law] = {
    "exponential": lambda p: -np.log1p(-p),
    "gamma": lambda p: gammaincinv(4, p) / 4,  # shape 4
    "lognormal": lambda p: np.exp(ndtri(p) - 0.5),  # σ = 1
    "pareto": lambda p: 1.5 * ((1 - p) ** -0.4 - 1),  # of the second kind (Lomax), shape 2.5
    "bimodal": _bimodal,
    "uniform": lambda p: 2 * p,
    "constant": np.ones_like,
}
