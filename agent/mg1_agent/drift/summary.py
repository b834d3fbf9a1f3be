"""What changed, in one line for the person who is paged."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from mg1_agent.estimators.base import Estimate
from mg1_agent.findings import spoken
from mg1_agent.report import Bounded

QUANTILES = {0.5: "median", 0.9: "90th percentile", 0.99: "99th percentile", 0.1: "10th percentile"}
EPOCH_TIMES = (1e9, 1e10)
"""A sample clock in this range is taken to tell the date."""
CLEAR = 2.5
"""Standard errors by which a figure must have moved to be named."""

Figures = dict[str, Bounded]


def figures_of(estimate: Estimate) -> Figures:
    """The figures that a summary may name, the most familiar first."""
    figures = {
        QUANTILES[q.p]: Bounded(q.value, q.lower, q.upper) for q in estimate.quantiles(list(QUANTILES))
    }
    return {"median": Bounded(), "mean": estimate.mean} | figures


@dataclass(frozen=True)
class _Move:
    name: str
    before: float
    after: float
    error: float
    """Of `size`."""

    @property
    def size(self) -> float:
        return math.log(self.after / self.before)

    @property
    def clarity(self) -> float:
        return abs(self.size) / self.error

    def __str__(self) -> str:
        way = "up" if self.after > self.before else "down"
        change = abs(self.after / self.before - 1)
        return f"{self.name} {way} {change:,.0%}, from {spoken(self.before)} to {spoken(self.after)}"


def what_moved(before: Figures, after: Figures, min_change: float) -> str | None:
    """The most familiar figure that has clearly moved, and another if it tells a different story."""
    moves = [move for name in before if (move := _move(name, before[name], after.get(name, Bounded())))]
    clear = [move for move in moves if move.clarity >= CLEAR and abs(move.size) >= math.log1p(min_change / 2)]
    if not clear:
        return None
    first = clear[0]
    others = [
        move
        for move in clear
        if abs(move.size - first.size) > max(CLEAR * math.hypot(move.error, first.error), min_change)
    ]
    return f"{first}; {max(others, key=lambda move: abs(move.size - first.size))}" if others else str(first)


def drain_moved(before: float, after: float) -> str:
    way = "more slowly" if after < before else "faster"
    return f"the server drains {abs(after / before - 1):,.0%} {way}"


def since(onset: float, now: float) -> str:
    """When a change began, as precisely as is worth saying."""
    if not EPOCH_TIMES[0] <= onset < EPOCH_TIMES[1]:
        digits = min(max(2 - math.floor(math.log10(abs(now - onset) or 1.0)), 0), 12)
        return f"since about {onset:,.{digits}f} s on the samples' clock"
    # An alert may be read days later, and then a time alone would mislead.
    return f"since about {datetime.fromtimestamp(onset, UTC):%H:%M UTC on %Y-%m-%d}"


def _move(name: str, before: Bounded, after: Bounded) -> _Move | None:
    errors = _error(before), _error(after)
    if not (before.value and after.value and math.isfinite(sum(errors))):
        return None
    return _Move(name, before.value, after.value, max(math.hypot(*errors), 1e-9))


def _error(figure: Bounded) -> float:
    """The standard error of the figure's logarithm."""
    return math.log(figure.upper / figure.lower) / (2 * 1.96) if figure.lower and figure.upper else math.inf
