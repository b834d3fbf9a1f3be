"""The logarithmic grid of durations on which distributions are held, and the splines over it.

A *shape* is the distribution of duration ÷ scale, as a share for each cell. The scale is near the mean and
a whole number of cells, its *shift*, so that to rescale a shape is to slide it along the grid.
"""

import math

import numpy as np
from scipy.interpolate import BSpline

from mg1_agent.arrays import Floats

CELLS_AN_OCTAVE = 16
"""Cells are 4.4% wide, which is the finest detail that an estimate can have."""
LOWEST_OCTAVE, HIGHEST_OCTAVE = -10, 9
"""A thousandth to 500 times the mean holds 99% of a lognormal with σ = 2."""
CELLS = CELLS_AN_OCTAVE * (HIGHEST_OCTAVE - LOWEST_OCTAVE)
CELL_WIDTH = math.log(2) / CELLS_AN_OCTAVE

LOG_EDGES = LOWEST_OCTAVE * math.log(2) + CELL_WIDTH * np.arange(CELLS + 1)
LOG_CENTRES = LOG_EDGES[:-1] + CELL_WIDTH / 2
CENTRES = np.exp(LOG_CENTRES)
EDGES = np.r_[0.0, np.exp(LOG_EDGES[1:])]
"""The lowest cell reaches down to 0. If it did not, the sampler could hide any number of jobs there."""

SPLINES = 36
DEGREE = 2
_EVEN_WITHIN = 1.5
"""Knots are closest, 20% apart, within e^1.5 of the mean, where most jobs are."""


def _splines() -> Floats:
    ends = np.arcsinh(LOG_EDGES[[0, -1]] / _EVEN_WITHIN)
    step = (ends[1] - ends[0]) / (SPLINES - DEGREE)
    knots = _EVEN_WITHIN * np.sinh(ends[0] + step * np.arange(-DEGREE, SPLINES + 1))
    return np.asarray(BSpline.design_matrix(LOG_CENTRES, knots, DEGREE).toarray())


BASIS = _splines()
"""[cell, spline]. Log densities are made of these, and histograms are compared by their sums of these."""


def scale_of(shift: float) -> float:
    return math.exp(shift * CELL_WIDTH)


def shift_of(scale: float) -> int:
    return round(math.log(scale) / CELL_WIDTH)


def stretched(shape: Floats, factor: float) -> Floats:
    """The shape of jobs that take `factor` times as long. What leaves the grid stays in its end cells."""
    cdf = np.interp(EDGES[1:-1] / factor, EDGES, np.r_[0.0, np.cumsum(shape)])
    return np.asarray(np.diff(cdf, prepend=0.0, append=shape.sum()))
