"""The changes of the service times that the detector weighs against "no change".

A real change need not be one of them: it only has to lie more than about halfway towards one.
Each is a function from the reference law to the CDF of the changed law at the same sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Self

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift.cusum import threshold_for
from mg1_agent.drift.description import Direction
from mg1_agent.drift.detector import FINEST_CHANGE
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.drift.blocks import BLOCK
from mg1_agent.kinds.workload.estimators.likelihood.burst_bias import ON_MEAN, bias_of_bursts
from mg1_agent.settings import DriftSettings

DEGREES = {"a little": (1,), "clearly": (2,), "much": range(3, 10)}
"""How many times `min_change` all jobs grow or shrink by."""
LONGER_SHARES, SHORTER_SHARES, TAIL_SHARE, RARE_SHARE = (0.06, 0.4, 0.02), (0.03, 0.25, 0.01), 0.12, 0.01
"""Parts of the false alarms allowed, the first two by degree. A tenth of the part adds 2.3 to a threshold."""
LARGEST_FACTOR = 4.0
"""No change puts many jobs further than this beyond the reference's."""


@dataclass(frozen=True)
class Law:
    """A CDF at rising sizes, from 0."""

    sizes: Floats
    cdf: Floats

    def at(self, sizes: Floats) -> Floats:
        return np.interp(sizes, self.sizes, self.cdf)

    def quantile(self, level: float) -> float:
        return float(np.interp(level, self.cdf, self.sizes))

    def distance(self, cdf: Floats) -> float:
        """The most by which a quantile of `cdf` differs from this law's, as the logarithm of their ratio."""
        levels = np.linspace(0.02, 0.98, 49)
        own, other = (np.interp(levels, c, self.sizes) for c in (self.cdf, cdf))
        return float(abs(np.log(other / own)).max())


@dataclass(frozen=True)
class Change:
    name: str
    """Names its evidence in stored state."""
    words: str
    """What an alert says while there are too few jobs to give figures."""
    apply: Callable[[Law], Floats]
    factor: float | None = None
    """The typical factor, for a change that only multiplies every service time."""
    share: float = RARE_SHARE
    """Its part of the false alarms allowed. The commonest changes get the most, and so fire soonest."""
    lengthens: bool = False
    """Whether it is a change that cutting off long jobs, as a full buffer does, cannot mimic."""

    @property
    def direction(self) -> Direction:
        return "slower" if self.lengthens else "faster" if self.factor else "shape"


@dataclass(frozen=True)
class Sensitivity:
    """What the settings ask for, and what a reference's traffic allows."""

    min_change: float
    false_alarms: float
    interval: float
    burst_floor: float = 0.0
    """The share by which bursts like the reference's make jobs seem longer. It varies with the traffic."""

    @classmethod
    def of(cls, settings: DriftSettings, reference: Calibration) -> Self:
        floor = ON_MEAN * bias_of_bursts(reference.traffic.restlessness, reference.traffic.crowding)
        rounded = round(min(floor, 1), 2)  # so that queues share their changes
        return cls(
            max(settings.min_change, FINEST_CHANGE), settings.false_alarms, reference.interval, rounded
        )

    @property
    def sought(self) -> float:
        """The size of the least change of the jobs that is looked for."""
        return max(self.min_change, self.burst_floor)

    @property
    def changes(self) -> tuple[Change, ...]:
        return changes(self.sought)

    @property
    def thresholds(self) -> Floats:
        """The threshold of each change."""
        total = sum(change.share for change in self.changes)
        return np.array(
            [threshold_for(self.false_alarms, BLOCK * self.interval, total / c.share) for c in self.changes]
        )


@lru_cache(maxsize=128)
def changes(min_change: float) -> tuple[Change, ...]:
    """The same names in the same order, whatever `min_change` is."""
    step, part = 1 + min_change, min(min_change / 2, 0.4)
    scales = []
    for word, factor, shares in (
        ("longer", step, LONGER_SHARES),
        ("shorter", 1 / step, SHORTER_SHARES),
    ):
        for (name, powers), share in zip(DEGREES.items(), shares, strict=True):
            apply = partial(_some_scaled, share=1.0, factors=[factor**power for power in powers])
            typical = factor ** float(np.mean(powers))
            scales.append(Change(f"{name} {word}", f"jobs seem {word}", apply, typical, share, factor > 1))
    shapes = [
        Change(
            f"wave {order}",
            "service times have another shape",
            partial(_waved, order=order, size=min(4 * min_change, 1)),
        )
        for order in (1, -1, 2, -2, 3, -3, 4, -4)
    ]
    heavier = partial(_some_scaled, share=part, factors=np.geomspace(2.5, 8, 12).tolist())
    quick = partial(_some_scaled, share=2 * part, factors=[1 / 5, 1 / 8, 1 / 12])
    return (
        *scales,
        Change("heavier tail", "more jobs seem to take very long", heavier, share=TAIL_SHARE, lengthens=True),
        Change(
            "lighter tail",
            "fewer jobs seem to take very long",
            partial(_thinned, share=2 * part),
        ),
        Change("quick jobs", "more jobs seem to end very soon", quick),
        Change("strays", "some jobs take unusual times", partial(_with_strays, share=part)),
        *shapes,
    )


def scaled(law: Law, factor: float) -> Floats:
    return law.at(law.sizes / factor)


def _some_scaled(law: Law, share: float, factors: list[float]) -> Floats:
    """A share of the jobs is multiplied, each by one of the factors."""
    return np.asarray((1 - share) * law.cdf + share * np.mean([scaled(law, f) for f in factors], axis=0))


def _thinned(law: Law, share: float) -> Floats:
    """The longest `share` of the jobs become ever rarer, down to none of the very longest."""
    beyond = np.maximum(law.cdf - (1 - share), 0)
    return np.asarray((law.cdf - beyond**2 / (2 * share)) / (1 - share / 2))


def _with_strays(law: Law, share: float) -> Floats:
    """Some jobs lie anywhere in log size: between the modes of the reference, or outside them all."""
    low, high = law.quantile(0.05) / LARGEST_FACTOR, law.quantile(0.99) * LARGEST_FACTOR
    strays = np.log(np.clip(law.sizes, low, high) / low) / np.log(high / low)
    return np.asarray((1 - share) * law.cdf + share * strays)


def _waved(law: Law, order: int, size: float) -> Floats:
    """The density times 1 ± size·cos(order·π·rank). Order 2 is a wider or a narrower law."""
    return np.asarray(law.cdf + size * np.sin(order * np.pi * law.cdf) / (abs(order) * np.pi))
