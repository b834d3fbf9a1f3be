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
from scipy.fft import rfft

from mg1_agent.kinds.workload.estimators.base import Increments

_REACH = 16.0
"""The lattice spans at least this many w. Larger increments weigh under e^-16, and are left out."""
_LEAST_STEPS = 64
_LEAST_CELLS = 2048
_CELLS_PER_STEP = 8

_MANY = 4096
_HIGHEST_OF_FEW, _HIGHEST_OF_MANY = 1600.0, 400.0
"""Higher frequencies u only tell apart lengths that are within 0.2% and 0.8% of w. Fading them out moves
B(w) by a few percent of its standard error, and bounds the cost whatever the size of the window."""

Singles = NDArray[np.float32]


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
        limit = _HIGHEST_OF_MANY if self._number > _MANY else _HIGHEST_OF_FEW
        highest = min(w * math.sqrt(self._number), limit)
        steps = max(_LEAST_STEPS, _quick_size(highest * _REACH / (2 * math.pi)))
        faded = highest == limit
        cells = max(_LEAST_CELLS, _CELLS_PER_STEP * steps)

        # 1 + log X̂ / λ is log(X̂ / p₀) / λ. With X̂ / p₀ = 1 + excess, single precision is enough.
        excess = self._transform_of_positive(w, highest / steps, cells)[: steps + 1]
        excess *= _sharpening(steps, cells) / np.float32(self._zero_share)
        real, imaginary = excess.real.copy(), excess.imag.copy()
        log_size = np.log1p(real * (2 + real) + imaginary * imaginary)
        phase = _continuous(np.arctan2(imaginary, 1 + real))

        of_size, of_phase = (_faded_kernel if faded else _kernel)(highest, steps)
        return float(log_size @ of_size + phase @ of_phase) / self.jobs_per_interval

    def _transform_of_positive(self, w: float, step: float, cells: int) -> NDArray[np.complex64]:
        """The positive increments' part of X̂, at u = 0, step, 2·step, …"""
        near = self._lengths.searchsorted(_REACH * w)
        scaled = self._lengths[:near] / w
        damped = self._shares[:near] * np.exp(-scaled)
        position = scaled * (cells * step / (2 * math.pi))
        left = position.astype(np.intp)
        to_right = damped * (position - left)
        lattice = np.bincount(np.concatenate([left, left + 1]), np.concatenate([damped - to_right, to_right]))
        return np.asarray(rfft(lattice.astype(np.float32), cells))


def _continuous(phase: Singles) -> Singles:
    """The phase followed from its first value. The principal one wraps once λ exceeds π."""
    return phase if np.abs(phase).max() < np.pi / 2 else np.unwrap(phase).astype(np.float32)


def _kernel(highest: float, steps: int) -> tuple[Singles, Singles]:
    """The trapezoid sum of Re(f e^(1+iu) / (1+iu)) / π, as the weights of 2·Re f and of Im f."""
    u = np.arange(steps + 1, dtype=np.float32) * np.float32(highest / steps)
    cos, sin = np.cos(u), np.sin(u)
    weights = np.float32(math.e * highest / steps / math.pi) / (1 + u * u)
    weights[0] /= 2
    weights[-1] /= 2
    return weights * (cos + u * sin) / 2, weights * (u * cos - sin)


@lru_cache
def _faded_kernel(highest: float, steps: int) -> tuple[Singles, Singles]:
    """The kernel, falling smoothly to zero over its upper half, so that its end adds no ripple."""
    fade = np.sin(np.pi * np.minimum(np.linspace(1, 0, steps + 1, dtype=np.float32), 0.5)) ** 2
    of_size, of_phase = _kernel(highest, steps)
    return of_size * fade, of_phase * fade


@lru_cache
def _sharpening(steps: int, cells: int) -> Singles:
    """Undoes the blur of sharing each increment between two cells."""
    return (np.sinc(np.arange(steps + 1) / cells) ** -2).astype(np.float32)


def _quick_size(least: float) -> int:
    """The next of 3, 4, 6, 8, 12, …, which are lengths that an FFT takes quickly."""
    power = 1 << max(2, math.ceil(math.log2(least)))
    return 3 * power // 4 if 3 * power >= 4 * least else power
