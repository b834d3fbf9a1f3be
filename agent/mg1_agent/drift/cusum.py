"""From evidence to firing and back: one CUSUM for each change, under one threshold.

Theory of operation. A CUSUM adds up the log-likelihood ratios of one change, and never goes under zero, so
it is the evidence since the moment at which that change most likely began. A change may have to beat
several *rivals*, such as the reference and a change too small to matter. It then has a sum against each,
and its *level* is the least of them.

The set fires when a level passes the threshold, and goes on while any CUSUM is *raised*: has passed it, or
is near it. A CUSUM *clears* when it has fallen from its peak by more than chance allows a sum that rose as
it did. Then the set stops firing, unless a raised CUSUM is still rising: service has changed again, but
not back.
"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from mg1_agent.arrays import Bools, Floats

TRIES_A_STEP = 0.2
"""With no change, a CUSUM passes the threshold h at most this many times in e^h steps. For normal steps of
variance σ² the number is ν(σ)²σ²/2, with Siegmund's correction ν for the overshoot, and this is its largest
value."""
LEAST_THRESHOLD = 4.0
"""Under this threshold an alarm would mean nothing, however many false ones are allowed."""
MOST_A_STEP = 0.51
"""One step adds at most this share of the threshold, so one step cannot fire the alarm, and two can."""
MOST_LEAD = 0.5
"""A sum may run ahead of its level by this share of the threshold, so any rival can soon pull it down."""
NEAR = 1 / 4
"""A CUSUM at this share of the threshold may soon fire again, so it keeps the alarm firing."""
CLEARANCE = 12.0
"""A change that goes on clears in about one of e^CLEARANCE dips."""
LEAST_STEADINESS, MOST_STEADINESS = 0.1, 1.5
"""True log-likelihood ratios have a steadiness of 1. A few steps may show far more or less by chance."""
LUCK = 0.75
"""A CUSUM at its peak has been lucky, so its rise counts as this many standard errors less."""
FALLING = 2.5
"""The alarm resolves only when every raised CUSUM has fallen this far from its peak."""


def threshold_for(false_alarms: float, step: float, changes: float) -> float:
    """The threshold at which CUSUMs of this many changes fire once in `false_alarms` seconds, or less often.

    `step` is the mean number of seconds from one update to the next.
    """
    return max(math.log(TRIES_A_STEP * changes * false_alarms / step), LEAST_THRESHOLD)


class Cusum(msgspec.Struct, frozen=True):
    """One CUSUM as it is stored."""

    sums: tuple[float, ...] = ()
    """It has one sum against each rival."""
    age: int = 0
    """The steps since its level was zero."""
    onset: float = 0.0
    """The time at which it left zero."""
    squares: float = 0.0
    """The sum of its squared steps."""
    peak: float = 0.0
    steadiness: float = 0.0
    """2μ/σ² of its steps up to the peak, once that has passed the threshold. A sum of such steps dips by x
    with the chance exp(−2μx/σ²)."""


class CusumsState(msgspec.Struct, frozen=True):
    firing: bool = False
    cusums: dict[str, Cusum] = {}
    """The CUSUMs by name. Those that are missing are zero."""


class Cusums:
    """`threshold` may be set again between updates."""

    def __init__(
        self, names: Sequence[str], threshold: float, state: CusumsState | None = None, *, rivals: int = 1
    ) -> None:
        state = state or CusumsState()
        self.names, self.threshold, self.firing = names, threshold, state.firing
        cusums = [state.cusums.get(name, Cusum()) for name in names]
        self._sums = np.array([c.sums or (0.0,) * rivals for c in cusums], order="F").T
        self.levels: Floats = self._sums.min(axis=0)
        tallies = [(c.age, c.onset, c.squares, c.peak, c.steadiness) for c in cusums]
        self._tallies = np.array(tallies, float, order="F").T
        self._age, self._onset, self._squares, self._peak, self._steadiness = self._tallies

    def state(self) -> CusumsState:
        cusums = {name: self._cusum(i) for i, name in enumerate(self.names) if self._sums[:, i].any()}
        return CusumsState(self.firing, cusums)

    @property
    def score(self) -> float:
        """The strongest evidence as a share of the threshold."""
        return float(self.levels.max()) / self.threshold

    @property
    def longest_age(self) -> int:
        """No change is thought to have begun more than this many steps ago."""
        return int(self._age[self._age.argmax()])

    def passed(self, among: Bools) -> Bools:
        """Which of these CUSUMs have passed the threshold, and not cleared since."""
        return np.asarray(among & (self._steadiness > 0))

    def leader(self, preferred: Bools | None = None) -> tuple[int, Cusum]:
        """Of the CUSUMs with strong evidence, the one that rose most steeply, and its index.

        If any of `preferred` has passed the threshold, it is one of those.
        """
        levels = self.levels
        if preferred is not None and (passed := self.passed(preferred)).any():
            levels = levels * passed
        strong = levels >= levels.max() / 2
        index = int(np.argmax(strong * levels**2 / np.maximum(self._age, 1)))
        return index, self._cusum(index)

    def update(self, log_ratios: Floats, time: float) -> None:
        """Take the step that began at `time`: [rival, change], or [change] where there is one rival."""
        most = MOST_A_STEP * self.threshold
        sums = np.maximum(self._sums + np.minimum(np.maximum(log_ratios, -most), most), 0.0)
        before, levels = self.levels, np.minimum.reduce(sums)
        self._sums = np.minimum(sums, levels + MOST_LEAD * self.threshold)
        self.levels = levels
        self._onset[before == 0.0] = time
        self._age += 1.0
        self._squares += np.square(levels - before)
        rises = levels[levels.argmax()] >= self.threshold and self._note_rises()
        np.maximum(self._peak, levels, out=self._peak)
        self.firing = self._goes_on() if self.firing else bool(rises)
        self._tallies *= np.sign(levels)

    def _note_rises(self) -> bool:
        """Whether any CUSUM is past the threshold and above its peak. Those get a new steadiness."""
        rising = (self.levels > self._peak) & (self.levels >= self.threshold)
        levels = self.levels[rising]
        scatter = self._squares[rising] - levels**2 / (self._age[rising] + 1)
        surely = levels - LUCK * np.sqrt(scatter)
        self._steadiness[rising] = np.clip(2 * surely / scatter, LEAST_STEADINESS, MOST_STEADINESS)
        return len(levels) > 0

    def _goes_on(self) -> bool:
        """Whether a raised CUSUM is left after those that have cleared are set to zero."""
        raised = (self.levels >= NEAR * self.threshold) | ((self._steadiness > 0) & (self.levels > 0))
        fall = self._peak - self.levels
        cleared = self._steadiness * fall >= CLEARANCE
        if not (raised & ~cleared).any() or (
            cleared.any() and (fall[raised] * np.maximum(self._steadiness[raised], 1) > FALLING).all()
        ):
            cleared[:] = True
        self._sums[:, cleared] = self.levels[cleared] = 0
        return not cleared.all()

    def _cusum(self, i: int) -> Cusum:
        age, *rest = self._tallies[:, i].tolist()
        return Cusum(tuple(self._sums[:, i].tolist()), int(age), *rest)
