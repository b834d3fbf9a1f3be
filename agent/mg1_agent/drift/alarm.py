"""From evidence to firing and back: one CUSUM for each change, under one alarm.

A CUSUM is the evidence since the moment at which its change most likely began. The alarm fires when one
passes the threshold, and goes on while any is *raised*: has passed it, or is near it. A CUSUM *clears*
when it has fallen from its peak by more than chance allows a sum that rose as it did. Then the alarm
resolves, unless a raised CUSUM is still rising: service has changed again, but not back.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Floats

THRESHOLD = 12.0
MOST_A_STRIDE = 0.51 * THRESHOLD
"""No incident within one stride can fire the alarm by itself."""
CLEARANCE = 12.0
"""A change that goes on clears in about one of e^CLEARANCE dips."""
MOST_STEADINESS = 1.5
MOST_LEAD = THRESHOLD / 2
"""Of a CUSUM's sum against one rival over its level, so that any rival can soon pull it down."""
RIVALS = 3

# `add` runs for every stride on a few dozen numbers, where converting a Python float costs as much as a sum.
_ZERO, _ONE, _LEAST, _MOST, _LEAD = map(np.array, (0.0, 1.0, -MOST_A_STRIDE, MOST_A_STRIDE, MOST_LEAD))


class Cusum(msgspec.Struct, frozen=True):
    """One CUSUM as it is stored."""

    sums: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Against each rival. The least of them is its *level*."""
    age: int = 0
    """The strides since its level was zero."""
    onset: float = 0.0
    """The time at which it left zero."""
    squares: float = 0.0
    """The sum of its squared steps."""
    peak: float = 0.0
    steadiness: float = 0.0
    """2μ/σ² of its steps up to the peak. A sum of such steps dips by x with the chance exp(−2μx/σ²)."""


class AlarmState(msgspec.Struct, frozen=True):
    firing: bool = False
    cusums: dict[str, Cusum] = {}
    """By name. Those that are missing are zero."""


class Alarm:
    def __init__(self, names: Sequence[str], state: AlarmState) -> None:
        self.firing = state.firing
        self._names = names
        cusums = [state.cusums.get(name, Cusum()) for name in names]
        self._sums = np.array([c.sums for c in cusums], order="F").T
        self.levels: Floats = self._sums.min(axis=0)
        tallies = [(c.age, c.onset, c.squares, c.peak, c.steadiness) for c in cusums]
        self._tallies = np.array(tallies, float, order="F").T
        self._age, self._onset, self._squares, self._peak, self._steadiness = self._tallies

    def state(self) -> AlarmState:
        cusums = {name: self._cusum(i) for i, name in enumerate(self._names) if self._sums[:, i].any()}
        return AlarmState(self.firing, cusums)

    @property
    def score(self) -> float:
        """The strongest evidence as a share of the threshold."""
        return float(self.levels.max()) / THRESHOLD

    @property
    def longest_age(self) -> int:
        return int(self._age[self._age.argmax()])

    def leader(self) -> tuple[int, Cusum]:
        """Of the CUSUMs with strong evidence, the one that rose most steeply, and its index."""
        strong = self.levels >= self.levels.max() / 2
        index = int(np.argmax(strong * self.levels**2 / np.maximum(self._age, 1)))
        return index, self._cusum(index)

    def add(self, evidence: Floats, time: float) -> None:
        """`evidence` is [rival, change], of the stride that began at `time`."""
        sums = np.maximum(self._sums + np.minimum(np.maximum(evidence, _LEAST), _MOST), _ZERO)
        before, levels = self.levels, np.minimum(np.minimum(sums[0], sums[1]), sums[2])
        self._sums = np.minimum(sums, levels + _LEAD)
        self.levels = levels
        self._onset[before == _ZERO] = time
        self._age += _ONE
        self._squares += np.square(levels - before)
        rises = levels[levels.argmax()] >= THRESHOLD and self._note_rises()
        np.maximum(self._peak, levels, out=self._peak)
        self.firing = self._goes_on() if self.firing else bool(rises)
        self._tallies *= np.sign(levels)

    def _note_rises(self) -> bool:
        """Whether any CUSUM is past the threshold and above its peak. Those get a new steadiness."""
        rising = (self.levels > self._peak) & (self.levels >= THRESHOLD)
        levels = self.levels[rising]
        scatter = self._squares[rising] - levels**2 / (self._age[rising] + 1)
        self._steadiness[rising] = np.minimum(2 * levels / scatter, MOST_STEADINESS)
        return len(levels) > 0

    def _goes_on(self) -> bool:
        """Whether a raised CUSUM is left after those that have cleared are set to zero."""
        raised = (self.levels >= THRESHOLD * 2 / 3) | ((self._peak >= THRESHOLD) & (self.levels > 0))
        fall = self._peak - self.levels
        cleared = self._steadiness * fall >= CLEARANCE
        if not (raised & ~cleared).any() or (cleared.any() and (fall[raised] > 1).all()):
            cleared[:] = True
        self._sums[:, cleared] = self.levels[cleared] = 0
        return not cleared.all()

    def _cusum(self, i: int) -> Cusum:
        age, *rest = self._tallies[:, i].tolist()
        return Cusum(tuple(self._sums[:, i].tolist()), int(age), *rest)
