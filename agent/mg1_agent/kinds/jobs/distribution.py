"""The distribution of all the jobs of a window, in seconds, with its 95% band."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.little import Z95, Ratio
from mg1_agent.report import CdfPoint, Quantile

LEAST_BEYOND = 5
"""A quantile is given only if about so many jobs lie beyond it."""
NARROW, NARROW_BLUR = 0.2, 2
"""A peak with this share of the jobs in one cell may be narrower than the grid, by so many cells each way."""
UNSEEN_JOBS = 3.0
"""So many jobs may lie, at 95%, where none was seen: the rule of three."""


def timing_errors(shares: Floats, jobs: float) -> Floats:
    """The standard errors that the CDF would have if every job were timed."""
    cdf = np.cumsum(shares).clip(0, 1)
    return np.asarray(np.sqrt(cdf * (1 - cdf) / jobs))


@dataclass(frozen=True)
class Distribution:
    shift: int
    """Of its first cell."""
    shares: Floats
    deviations: Floats
    """The standard error of the CDF at each cell's upper edge."""
    mean: Ratio
    jobs: float
    inflation: float
    """The factor on all variances, for jobs that are not independent and for polls that show nothing."""
    _: KW_ONLY
    model_error: Floats | float = 0.0
    """How far the band reaches sideways besides, in the log of the time: everywhere, or at each upper
    edge."""

    @cached_property
    def edges(self) -> Floats:
        cells = self.shift + np.arange(1, len(self.shares) + 1)
        return np.append(0.0, np.exp(grid.LOG_EDGES[0] + grid.CELL_WIDTH * cells))

    @cached_property
    def band(self) -> Floats:
        """[value, lower, upper] at each edge. Normal on the logit scale, within twice the plain band."""
        value = np.cumsum(self.shares).clip(1e-12, 1 - 1e-12)
        margin = Z95 * self.deviations
        on_logit = margin / (value * (1 - value))
        lower = np.maximum(expit(logit(value) - on_logit), value - 2 * margin)
        upper = np.minimum(expit(logit(value) + on_logit), value + 2 * margin)
        unseen = UNSEEN_JOBS / max(self.jobs, 2 * UNSEEN_JOBS)
        cells, moved = np.arange(len(value)), self.model_error / grid.CELL_WIDTH
        lower, upper = np.interp(cells - moved, cells, lower), np.interp(cells + moved, cells, upper)
        lower = np.minimum.accumulate(np.minimum(lower, 1 - unseen)[::-1])[::-1]
        upper = np.maximum.accumulate(np.maximum(upper, unseen))
        return np.column_stack([[0, 0, unseen], [value, lower, upper]])

    @property
    def log_margin(self) -> float:
        """The band's half-width sideways, in the log of the time, as a mean over the jobs."""
        return Z95 * float(self.deviations.sum()) * grid.CELL_WIDTH

    @property
    def is_sharp(self) -> bool:
        """Whether it has a narrow peak whose place is known. The band is then tall, but far from wide."""
        cells = Z95 * self.deviations.sum() / self.inflation**0.5  # such a peak inflates them by itself
        return bool(self.shares.max() > NARROW and cells < 2 * NARROW_BLUR)

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        columns = [np.interp(points, self.edges, curve).tolist() for curve in self.band]
        return [CdfPoint(float(w), *row) for w, *row in zip(points, *columns, strict=True)]

    def in_buckets(self, edges: Sequence[float]) -> Floats:
        """The share of the jobs up to each edge and beyond the one before, and last beyond all edges."""
        return np.asarray(np.diff(np.interp(edges, self.edges, self.band[0]), prepend=0.0, append=1.0))

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        value, lower, upper = self.band

        def at(level: float, curve: Floats) -> float:
            return float(np.interp(level, curve, self.edges, right=np.inf))

        shown = [p for p in levels if min(p, 1 - p) * self.jobs >= LEAST_BEYOND]
        blur = grid.scale_of(NARROW_BLUR) if self.shares.max() > NARROW else 1.0
        return [Quantile(p, at(p, value), at(p, upper) / blur, at(p, lower) * blur) for p in shown]
