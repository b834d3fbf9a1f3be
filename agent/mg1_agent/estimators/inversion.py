"""From compound Poisson increments to the CDF of one job, by inverting a Laplace transform.

Lengths are in sampling intervals. With X̂ the increments' empirical transform, p₀ their share of
zeros, λ = −log p₀ and K their number,

    B(w) = (1/2π) ∫ e^(zw) (1 + log X̂(z) / λ) / z dy,    z = 1/w + iy,    |y| ≤ √K.

In terms of u = yw and s = X/w the exponent zX is (1 + iu)s. So X̂ along the whole line is the Fourier
transform of the increments damped by e^(−s): spread them on a lattice in s, and one FFT gives every
frequency. The integral is then a trapezoid sum over 0 ≤ u ≤ w√K, as its other half is the conjugate.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats
from mg1_agent.estimators.base import Increments

_REACH = 16.0
"""The lattice spans at least this many w. Larger increments weigh under e^-16, and are left out."""
_LEAST_STEPS = 64
_LEAST_CELLS = 2048
_CELLS_PER_STEP = 8
"""Four lattice cells to half a wave of the highest frequency."""
_HIGHEST = 800.0
"""Frequencies u beyond this only tell apart lengths within 0.4% of w. Fading them out moves B(w) by a
few percent of its standard error, and bounds the cost whatever the size of the window."""


class Inversion:
    """B for one set of increments, some of which are zero and some not."""

    def __init__(self, increments: Increments) -> None:
        order = np.argsort(increments.positive, kind="stable")
        self._lengths = increments.positive[order]
        weights = np.ones(len(order)) if increments.weights is None else increments.weights[order]
        self._number = increments.zeros + float(weights.sum())
        self._shares = weights / self._number
        self._zero_share = increments.zeros / self._number
        self.jobs_per_interval = -math.log(self._zero_share)
        self.work_per_interval = float(self._lengths @ self._shares)

    def cdf(self, w: float) -> float:
        """B(w), not yet clipped to [0, 1]."""
        highest = w * math.sqrt(self._number)
        faded = highest > _HIGHEST
        highest = min(highest, _HIGHEST)
        steps = max(_LEAST_STEPS, _smooth_size(highest * _REACH / (2 * math.pi)))
        step = highest / steps

        transform = self._transform(w, step, steps)
        u = step * np.arange(steps + 1)
        real, imaginary = np.log(np.abs(transform)), _continuous_phase(transform)
        job_transform = 1 + (real + 1j * imaginary) / self.jobs_per_interval
        integrand = (np.exp(1 + 1j * u) * job_transform / (1 + 1j * u)).real
        return float(integrand @ _quadrature(steps, faded)) * step / math.pi

    def _transform(self, w: float, step: float, steps: int) -> NDArray[np.complex128]:
        """X̂ at u = 0, step, … steps·step."""
        cells = max(_LEAST_CELLS, _CELLS_PER_STEP * steps)
        near = np.searchsorted(self._lengths, _REACH * w)
        scaled = self._lengths[:near] / w
        damped = self._shares[:near] * np.exp(-scaled)

        position = scaled * (cells * step / (2 * math.pi))
        left = position.astype(np.intp)
        to_right = damped * (position - left)
        lattice = np.bincount(left, damped - to_right, cells) + 0.0
        lattice[1:] += np.bincount(left, to_right, cells)[: len(lattice) - 1]
        spectrum = np.fft.rfft(lattice[:cells])[: steps + 1]
        return np.asarray(self._zero_share + spectrum * _sharpening(steps, cells))


def _continuous_phase(values: NDArray[np.complex128]) -> Floats:
    """The phase, followed from 0 at the first value. The principal one wraps once λ exceeds π."""
    phase = np.zeros(len(values))
    np.cumsum(np.angle(values[1:] * values[:-1].conj()), out=phase[1:])
    return phase


def _smooth_size(least: float) -> int:
    """The next of 2, 3, 4, 6, 8, 12, …, which are lengths that an FFT takes quickly."""
    power = 1 << max(2, math.ceil(math.log2(least)))
    return 3 * power // 4 if 3 * power >= 4 * least else power


@lru_cache
def _sharpening(steps: int, cells: int) -> Floats:
    """Undoes the blur of sharing each increment between two cells."""
    return np.sinc(np.arange(steps + 1) / cells) ** -2


@lru_cache
def _quadrature(steps: int, faded: bool) -> Floats:
    """Trapezoid weights; if `faded`, they fall smoothly over the upper half, which adds no ripple."""
    weights = np.ones(steps + 1)
    weights[[0, -1]] = 0.5
    if faded:
        weights *= np.sin(np.pi * np.minimum(np.linspace(1, 0, steps + 1), 0.5)) ** 2
    return weights
