"""The chance that n jobs take a given time together, and its derivatives.

Theory of operation. A job's time is a mixture of *kernels*: narrow gamma distributions, evenly spaced on a
logarithmic axis. If one job has the Laplace transform F, the sum of n jobs has Fⁿ. A damped Fourier series
inverts that for one octave of sums at a time, so that every octave is resolved as finely as the others.
Everything scales with the octave, so all octaves of all queues share two constant matrices.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.special import gammainc

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import CELL_WIDTH, CELLS_AN_OCTAVE

KERNEL_CELLS, KERNEL_SHAPE = 2, 400
"""Kernels are 9% apart, and each has a standard deviation of 5%, at which their sum is smooth."""
KERNELS_AN_OCTAVE = CELLS_AN_OCTAVE // KERNEL_CELLS
KERNEL_REACH = 6
"""A kernel lies within so many cells of its centre."""
KERNEL_SHARES = np.diff(
    gammainc(KERNEL_SHAPE, KERNEL_SHAPE * np.exp(CELL_WIDTH * np.arange(-KERNEL_REACH, KERNEL_REACH + 1)))
)
MOST_OCTAVES = 32
"""That one fit spans: from a microsecond to an hour."""
TERMS, DAMPING = 112, 14.0
"""The Fourier series has so many terms. What wraps around from beyond its period weighs exp(−DAMPING)."""
FLOOR = 1e-6
"""Is added to every chance. It covers the series' error, and bounds the pull of an outlier."""
_OCTAVES_ABOVE = 3
"""Kernels further above an octave's lower edge cannot be part of its sums."""


def _matrices() -> tuple[Floats, Floats, Floats]:
    """For the octave from 1 to 2: the kernels' transforms, and from a transform to the CDF at cell edges."""
    period, terms = 4.0, np.arange(TERMS)
    z = (DAMPING + 2j * math.pi * terms) / period
    places = np.arange(-MOST_OCTAVES * KERNELS_AN_OCTAVE, _OCTAVES_ABOVE * KERNELS_AN_OCTAVE)
    transforms = (1 + np.outer(2 ** (places / KERNELS_AN_OCTAVE), z) / KERNEL_SHAPE) ** -KERNEL_SHAPE
    taper = np.exp(-30 * (terms / TERMS) ** 8) * np.where(terms, 2, 1)
    cdf = np.exp(np.outer(np.exp(CELL_WIDTH * np.arange(CELLS_AN_OCTAVE + 1)), z)) / z * taper / period
    return transforms.view(np.float64), np.diff(cdf, axis=0), cdf[1:2]


_TRANSFORMS, _IN_CELL, _UP_TO_CELL = _matrices()
_INVERSES = np.concatenate([_IN_CELL, _UP_TO_CELL])
_INVERSES_AS_REALS = _INVERSES.conj().view(np.float64).T


class Likelihood:
    """Of these numbers of jobs with sums in these cells. For scores, the cells must be sorted.

    Kernel k is centred on the lower edge of cell k × KERNEL_CELLS. Cell 0 reaches down to no time at all.
    """

    def __init__(self, jobs: Ints, cells: Ints) -> None:
        octaves = cells // CELLS_AN_OCTAVE
        self._octaves, starts, which = np.unique(octaves, return_index=True, return_inverse=True)
        self._parts = [slice(*ends) for ends in pairwise([*starts.tolist(), len(cells)])]
        # Each power of each octave's transform is computed once.
        most = int(jobs.max()) + 1
        powers, self._power = np.unique(which * most + jobs, return_inverse=True)
        self._octave_of_power, self._jobs = powers // most, powers[:, None] % most
        self._inverse = np.where(cells, cells % CELLS_AN_OCTAVE, CELLS_AN_OCTAVE)

    def chances(self, weights: Floats) -> Floats:
        return self._chances(weights)[0]

    def with_scores(self, weights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The chances, and the derivatives of their logarithms. `slopes` are those of the weights."""
        chances, one_fewer = self._chances(weights)
        one_fewer *= self._jobs
        derivatives = np.empty((len(chances), slopes.shape[1]))
        for part, transforms in zip(self._parts, self._transforms(len(weights)), strict=True):
            # The real part of a product is the dot product with the conjugate, taken as pairs of reals.
            left = one_fewer[self._power[part]]
            left *= _INVERSES[self._inverse[part]]
            right = transforms.T @ slopes[: len(transforms)]
            right[1::2] *= -1
            np.matmul(left.view(np.float64), right, out=derivatives[part])
        return chances, derivatives / chances[:, None]

    def _chances(self, weights: Floats) -> tuple[Floats, Floats]:
        one = np.array([weights[: len(each)] @ each for each in self._transforms(len(weights))])
        one = one.view(np.complex128)[self._octave_of_power]
        one_fewer = one ** (self._jobs - 1)
        chances = (one_fewer * one).view(np.float64) @ _INVERSES_AS_REALS
        return np.maximum(chances[self._power, self._inverse], 0) + FLOOR, one_fewer

    def _transforms(self, kernels: int) -> list[Floats]:
        return [
            _TRANSFORMS[(MOST_OCTAVES - octave) * KERNELS_AN_OCTAVE :][:kernels] for octave in self._octaves
        ]
