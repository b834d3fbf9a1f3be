"""What changed: one line for the person who is paged, and whether anyone should be."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from mg1_agent.findings import format_time
from mg1_agent.report import Quantile

Direction = Literal["slower", "faster", "shape"]

MEAN, TAIL = "mean", "95th percentile"
QUANTILES = {"median": 0.5, TAIL: 0.95, "99th percentile": 0.99, "10th percentile": 0.1}
"""The figures other than the mean, by name, with their levels."""
MOST_FAMILIAR_FIRST = ("median", MEAN, TAIL, "99th percentile", "10th percentile")
WORTH_A_PAGE = (MEAN, TAIL, "99th percentile")
"""Jobs are slower when one of these has risen."""
CLEAR = 2.5
"""Standard errors by which a figure must have moved to count. Five figures are tried."""
Z95 = 1.96
EPOCH_TIMES = (1e9, 1e10)
"""A sample clock in this range is taken to tell the date."""


class Figure(NamedTuple):
    seconds: float
    error: float
    """The standard error of its logarithm."""


Figures = Mapping[str, Figure]
"""The keys are `MEAN` and the names in `QUANTILES`. Any may be missing."""


class Suspect(NamedTuple):
    """The change that the evidence points to. It decides what too few jobs leave open."""

    direction: Direction
    words: str = ""
    """Such as `jobs seem longer`."""
    measured: bool = False
    """Whether `words` are a fact that stands beside the figures, and not a guess in their place."""


class Description(NamedTuple):
    summary: str
    change: Direction
    onset: float
    ratio: float | None
    """The mean after over the mean before."""
    mean: float | None
    """The mean after."""
    measured: bool
    """False where the summary is only a guess."""
    nearly_slower: bool
    """Whether a figure that is worth a page seems to have risen by half of `min_change`."""
    ratio_error: float = 0.0
    """The standard error of the logarithm of `ratio`."""
    traffic_ratio: float | None = None


def figures_of(mean: tuple[float, float], quantiles: Iterable[Quantile]) -> dict[str, Figure]:
    """From a mean with the error of its logarithm, and those of `QUANTILES` that an estimate shows."""
    figures, names = {MEAN: Figure(*mean)}, {level: name for name, level in QUANTILES.items()}
    for each in quantiles:
        if each.lower and each.upper and math.isfinite(each.upper):
            figures[names[each.p]] = Figure(each.value, math.log(each.upper / each.lower) / (2 * Z95))
    return figures


def describe(
    before: Figures, after: Figures, suspect: Suspect, *, min_change: float, onset: float, now: float
) -> Description:
    """`before` is of the reference, and `after` of the jobs since the onset."""
    moves = {n: _Move(n, before[n], after[n]) for n in MOST_FAMILIAR_FIRST if n in before and n in after}
    facts = [suspect.words] * suspect.measured + _what_moved(moves, min_change)
    guess = "service times have changed" + (f" ({suspect.words})" if suspect.words else "")
    least = math.log1p(min_change)
    return Description(
        summary=f"{'; '.join(facts) or guess}, since about {when_of(onset, now)}",
        change=_direction(moves, suspect, least),
        onset=onset,
        ratio=math.exp(moves[MEAN].size) if MEAN in moves else None,
        mean=after[MEAN].seconds if MEAN in after else None,
        measured=bool(facts),
        nearly_slower=any(moves[name].size >= least / 2 for name in WORTH_A_PAGE if name in moves),
        ratio_error=moves[MEAN].error if MEAN in moves else 0.0,
    )


def when_of(onset: float, now: float) -> str:
    """When a change began. With the date, because an alert may be read days later."""
    if EPOCH_TIMES[0] <= onset < EPOCH_TIMES[1]:
        return f"{datetime.fromtimestamp(onset, UTC):%H:%M UTC on %Y-%m-%d}"
    digits = min(max(1 - math.floor(math.log10(abs(now - onset) or 1.0)), 0), 12)
    return f"{onset:,.{digits}f} s on the samples' clock"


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

    def reaches(self, size: float) -> bool:
        """Whether it has clearly moved in the direction of `size`, and as far, to within one error."""
        return self.size * math.copysign(1, size) >= max(CLEAR * self.error, abs(size) - self.error)

    def __str__(self) -> str:
        before, after = self.before.seconds, self.after.seconds
        way = "up" if after > before else "down"
        change = abs(after / before - 1)
        return f"{self.name} {way} {change:,.0%}, from {format_time(before)} to {format_time(after)}"


def _what_moved(moves: Mapping[str, _Move], min_change: float) -> list[str]:
    """The most familiar figure that has clearly moved, another if it tells a different story, and `TAIL`."""
    clear = [move for move in moves.values() if abs(move.size) >= max(CLEAR * move.error, min_change / 2)]
    if not clear:
        return []
    named = [clear[0]]
    tail = moves.get(TAIL)
    if tail and tail in clear[1:]:
        named.append(tail)

    def novelty(move: _Move) -> float:
        if min(other.size for other in named) <= move.size <= max(other.size for other in named):
            return 0.0
        return min(
            abs(move.size - other.size) / max(CLEAR * math.hypot(move.error, other.error), min_change)
            for other in named
        )

    if novelty(other := max(clear, key=novelty)) > 1:
        named.append(other)
    parts = [str(move) for move in named]
    if tail and tail not in named:
        parts.append(
            f"{TAIL} about {format_time(tail.after.seconds)}, was {format_time(tail.before.seconds)}"
        )
    return parts


def _direction(moves: Mapping[str, _Move], suspect: Suspect, least: float) -> Direction:
    """`least` is the logarithm of the smallest ratio that matters."""
    if any(moves[name].reaches(least) for name in WORTH_A_PAGE if name in moves):
        return "slower"
    mean = moves.get(MEAN)
    if not mean or suspect.measured:
        return suspect.direction
    if mean.reaches(-least):
        return "faster"
    # An alarm often comes before the mean is known well. Most jobs may have moved plainly by then.
    median = moves.get("median")
    for direction, sign in (("slower", 1), ("faster", -1)):
        is_suspected = suspect.direction == direction or (median and median.reaches(sign * least))
        if is_suspected and sign * mean.size >= max(least - mean.error, 0):
            return "slower" if sign > 0 else "faster"
    return "shape"
