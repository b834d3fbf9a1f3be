"""From evidence to firing and back: one CUSUM for each change, under one alarm.

A CUSUM is the evidence since the moment at which its change most likely began. One that passes the
threshold is *raised*, and the alarm fires while any is. A raised CUSUM has *cleared* when it has fallen
from its peak by more than chance allows a sum that rose as this one did. Then the alarm resolves, unless
another raised CUSUM is still rising: service has then changed again, but not back.
"""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Floats

THRESHOLD = 12.0
MOST_A_STRIDE = 0.45 * THRESHOLD
"""No incident within two strides can fire the alarm."""
CLEARANCE = 12.0
"""A change that goes on clears about once in e^CLEARANCE dips."""
RIVALS = 3


class Cusum(msgspec.Struct, frozen=True):
    """One CUSUM as it is stored."""

    sums: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Against each rival; the least of them counts."""
    squares: float = 0.0
    """The sum of its squared steps."""
    peak: float = 0.0
    squares_at_peak: float = 0.0
    age: int = 0
    """The strides since it was last zero."""
    onset: float = 0.0
    """The time at which it left zero."""


class Alarm:
    def __init__(self, names: Sequence[str], stored: Mapping[str, Cusum]) -> None:
        self._names = names
        cusums = [stored.get(name, Cusum()) for name in names]
        self._sums = np.array([c.sums for c in cusums]).T
        rest = [(c.squares, c.peak, c.squares_at_peak, c.age, c.onset) for c in cusums]
        self._tallies = np.array(rest, float).T
        self._squares, self._peak, self._squares_at_peak, self._age, self._onset = self._tallies

    def state(self) -> dict[str, Cusum]:
        return {name: self._cusum(i) for i, name in enumerate(self._names) if self._age[i]}

    @property
    def firing(self) -> bool:
        return bool(self._peak.max() >= THRESHOLD)

    @property
    def score(self) -> float:
        """The strongest evidence as a share of the threshold."""
        return float(self._sums.min(axis=0).max()) / THRESHOLD

    @property
    def longest_age(self) -> int:
        return int(self._age.max())

    def leader(self) -> tuple[int, Cusum]:
        """The index of the change with the most evidence, and its CUSUM."""
        index = int(self._sums.min(axis=0).argmax())
        return index, self._cusum(index)

    def add(self, evidence: Floats, time: float) -> None:
        """`evidence` is [rival, change], of the stride that began at `time`."""
        before = self._sums.min(axis=0)
        self._sums = np.maximum(self._sums + np.clip(evidence, -MOST_A_STRIDE, MOST_A_STRIDE), 0)
        level = self._sums.min(axis=0)
        self._onset[before == 0] = time
        self._age += 1
        self._squares += (level - before) ** 2
        rising = level > self._peak
        self._peak[rising], self._squares_at_peak[rising] = level[rising], self._squares[rising]
        if self.firing:
            self._clear(level)
        self._tallies[:, level == 0] = 0

    def _clear(self, level: Floats) -> None:
        raised, fall = self._peak >= THRESHOLD, self._peak - level
        # Steps of mean μ and variance σ² dip by x with the chance exp(−2μx/σ²).
        steadiness = np.minimum(2 * self._peak / np.maximum(self._squares_at_peak, 1e-9), 1.5)
        cleared = raised & ((steadiness * fall >= CLEARANCE) | (level == 0))
        if cleared.any() and (fall[raised] > 1).all():
            cleared[:] = True
        self._sums[:, cleared] = level[cleared] = 0

    def _cusum(self, i: int) -> Cusum:
        squares, peak, squares_at_peak, age, onset = self._tallies[:, i].tolist()
        return Cusum(tuple(self._sums[:, i].tolist()), squares, peak, squares_at_peak, int(age), onset)
