"""What changed, in one line for the person who is paged."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import running_total
from mg1_agent.findings import spoken
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.estimators.likelihood import LikelihoodEstimate

QUANTILES = {"median": 0.5, "90th percentile": 0.9, "99th percentile": 0.99, "10th percentile": 0.1}
FAMILIAR = ("median", "mean", "90th percentile", "99th percentile", "10th percentile")
EPOCH_TIMES = (1e9, 1e10)
"""A sample clock in this range is taken to tell the date."""
CLEAR = 2.5
"""Standard errors by which a figure must have moved to be named."""


class Figure(NamedTuple):
    seconds: float
    error: float
    """The standard error of its logarithm."""


Figures = dict[str, Figure]


def figures_of(fit: LikelihoodEstimate, calibration: Calibration) -> Figures:
    """The figures that a summary may name.

    Of the jobs under the resolution a fit can only guess, and two guesses may differ with no change at
    all. So their share is held to a few times that of the jobs just above, and counts as known.
    """
    edges, resolution = fit.size_edges * calibration.interval, calibration.resolution
    seen = edges[:-1] >= resolution
    total = float(fit.shares[seen].sum())
    if not total:
        return {}
    hidden = min(1 - total, 2 * float(fit.shares[seen & (edges[1:] <= 2 * resolution)].sum()))
    shares, errors = seen * fit.shares / total, seen[:, None] * fit.share_errors / total
    errors = (errors - np.outer(shares, errors.sum(axis=0))) * (1 - hidden)
    shares *= 1 - hidden
    sizes, cdf = (edges[:-1] + edges[1:]) / 2, hidden + running_total(shares)
    mean = float(sizes @ shares)
    figures = {"mean": Figure(mean, float(np.linalg.norm(sizes @ errors)) / mean)}
    cdf_errors = np.r_[0, np.linalg.norm(np.cumsum(errors, axis=0), axis=1)]
    for name, level in QUANTILES.items():
        margin = CLEAR * float(np.interp(level, cdf, cdf_errors))
        if margin < min(level - hidden, 1 - level):
            low, value, high = np.interp([level - margin, level, level + margin], cdf, edges).tolist()
            figures[name] = Figure(value, math.log(high / low) / (2 * CLEAR))
    return figures


@dataclass(frozen=True)
class _Move:
    name: str
    before: Figure
    after: Figure

    @property
    def size(self) -> float:
        return math.log(self.after.seconds / self.before.seconds)

    @property
    def error(self) -> float:
        return math.hypot(self.before.error, self.after.error)

    def __str__(self) -> str:
        before, after = self.before.seconds, self.after.seconds
        way = "up" if after > before else "down"
        return f"{self.name} {way} {abs(after / before - 1):,.0%}, from {spoken(before)} to {spoken(after)}"


def what_moved(before: Figures, after: Figures, min_change: float) -> str | None:
    """The most familiar figure that has clearly moved, and another if it tells a different story."""
    moves = [_Move(name, before[name], after[name]) for name in FAMILIAR if name in before and name in after]
    clear = [move for move in moves if abs(move.size) >= max(CLEAR * move.error, min_change / 2)]
    if not clear:
        return None
    first = clear[0]

    def distance(move: _Move) -> float:
        return abs(move.size - first.size) / max(CLEAR * math.hypot(move.error, first.error), min_change)

    other = max(clear, key=distance)
    return f"{first}; {other}" if distance(other) > 1 else str(first)


def drain_moved(before: float, after: float) -> str:
    way = "more slowly" if after < before else "faster"
    return f"the server drains {abs(after / before - 1):,.0%} {way}"


def since(onset: float, now: float) -> str:
    """When a change began. With the date, because an alert may be read days later."""
    if EPOCH_TIMES[0] <= onset < EPOCH_TIMES[1]:
        return f"since about {datetime.fromtimestamp(onset, UTC):%H:%M UTC on %Y-%m-%d}"
    digits = min(max(1 - math.floor(math.log10(abs(now - onset) or 1.0)), 0), 12)
    return f"since about {onset:,.{digits}f} s on the samples' clock"
