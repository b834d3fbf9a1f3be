"""The size law's parameters: its log density at a few knots, straight in log size between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mg1_agent.arrays import Floats, Ints

_HALO = 0.27 / (1 + np.abs(np.arange(-8, 9)))
"""Gives the neighbours of a full cell knots too, so that the density can fall away from an atom."""


@dataclass(frozen=True)
class Spline:
    """The density is that of arrivals: jobs per interval and per unit of size, flat within a cell."""

    edges: Floats
    """The edges of the size cells, from 0, in sampling intervals."""
    knots: Ints
    """Rising cell indices, from the first cell to the last."""

    @cached_property
    def sizes(self) -> Floats:
        """The middle of each cell."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def _position(self) -> Floats:
        """Where each cell lies among the knots: 2.25 is a quarter of the way from knot 2 to knot 3."""
        log_sizes = np.log(self.sizes)
        return np.interp(log_sizes, log_sizes[self.knots], np.arange(len(self.knots)))

    def log_density(self, values: Floats) -> Floats:
        """In each cell, from its `values` at the knots."""
        return np.interp(self._position, np.arange(len(self.knots)), values)

    def rates(self, values: Floats) -> Floats:
        """The expected number of jobs an interval in each cell."""
        return np.exp(self.log_density(values)) * np.diff(self.edges)

    def rates_and_slopes(self, values: Floats) -> Floats:
        """`rates` as the first column, then its derivative with respect to each value."""
        rates, cell = self.rates(values), np.arange(len(self.sizes))
        left = np.minimum(self._position.astype(np.int64), len(self.knots) - 2)
        columns = np.zeros((len(rates), 1 + len(self.knots)))
        columns[:, 0] = rates
        columns[cell, left + 2] = rates * (self._position - left)
        columns[cell, left + 1] = rates - columns[cell, left + 2]
        return columns


def place_knots(edges: Floats, shares: Floats, count: int, seen: tuple[float, float]) -> Spline:
    """About `count` knots: half are even in log size, half even in probability under `shares`.

    Outside the `seen` range of sizes the data say little, and knots are sparse.
    """
    sizes = (edges[:-1] + edges[1:]) / 2
    extent = np.diff(np.log(sizes), prepend=np.log(sizes[0]))
    extent *= np.where((seen[0] <= sizes) & (sizes <= seen[1]), 1, 0.3)
    shares = shares + np.convolve(shares, _HALO)[len(_HALO) // 2 :][: len(shares)]
    progress = np.cumsum(extent / extent.sum() + shares / shares.sum()) / 2
    knots = np.searchsorted(progress, np.linspace(0, 1, count)[1:-1])
    return Spline(edges, np.unique(np.r_[0, knots, len(sizes) - 1]))
