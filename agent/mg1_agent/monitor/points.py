"""The service times at which reports give the CDF, where the settings name none.

They become label values, so they are round, and change only when they have ceased to be of use.
"""

import math

import msgspec
import numpy as np

from mg1_agent.monitor.answer import Answer

MOST_POINTS = 12
FAR = 4.0
"""The points are picked again once the typical job is this many times longer or shorter."""
CURVE_POINTS = 60

_LADDERS = (
    (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8),
    (1, 1.5, 2, 3, 5, 7),
    (1, 2, 3, 5),
    (1, 2, 5),
    (1, 3),
    (1,),
)


class RoundPoints(msgspec.Struct):
    """Shared by a queue's windows and estimators, so that their series line up."""

    points: tuple[float, ...] = ()
    typical: float | None = None
    """The first report's typical job when the points were picked; None if another report picked them."""

    def follow(self, answer: Answer, *, leads: bool) -> tuple[float, ...]:
        """The points for this answer. Only one answer leads, so that two cannot pull them to and fro."""
        if (leads or not self.points) and (extent := _extent(answer)):
            low, typical, high = extent
            if self.typical is None or not (
                self.typical / FAR <= typical <= self.typical * FAR
                and self.points[0] <= typical <= self.points[-1]
            ):
                self.points = round_points(min(low, typical / 2), max(high, typical * 2))
                self.typical = typical if leads else None
        return self.points


def round_points(low: float, high: float) -> tuple[float, ...]:
    """The finest ladder of round numbers that spans `low` to `high` in at most `MOST_POINTS`."""
    decades = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    for ladder in _LADDERS:
        rungs = [float(f"{rung}e{decade}") for decade in decades for rung in ladder]
        points = rungs[np.searchsorted(rungs, low, "right") - 1 : np.searchsorted(rungs, high) + 1]
        if len(points) <= MOST_POINTS:
            break
    return tuple(points[-MOST_POINTS:])


def curve_points(answer: Answer) -> list[float]:
    """Points that are evenly spaced on a logarithmic axis, and span nearly all jobs."""
    if not (extent := _extent(answer)):
        return []
    low, _, high = extent
    return [float(w) for w in np.geomspace(low / 3, high * 1.5, CURVE_POINTS)]


def _extent(answer: Answer) -> tuple[float, float, float] | None:
    """A short, a typical and a long job; guessed where the answer has no quantile for them."""
    known = {each.p: each.value for each in answer.quantiles((0.1, 0.5, 0.9, 0.99)) if each.value > 0}
    typical = known.get(0.5) or answer.mean
    if not typical:
        return None
    return known.get(0.1, typical / 10), typical, known.get(0.99, 2 * known.get(0.9, 2.5 * typical))
