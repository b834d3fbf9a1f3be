"""The changes of the service-time law that the detector weighs against "no change".

A real change need not be one of them: it only has to lie more than about halfway towards one.
Each is a function from the reference law to the CDF of the changed law at the same sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mg1_agent.arrays import Floats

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


@dataclass(frozen=True)
class Change:
    name: str
    """Names its evidence in stored state."""
    words: str
    """What an alert says while there are too few jobs to give figures."""
    apply: Callable[[Law], Floats]
    factor: float | None = None
    """Where the change only multiplies every service time: by how much."""
    lengthens: bool = False
    """Whether it is a change that cutting off long jobs, as a full buffer does, cannot mimic."""


def changes(min_change: float) -> list[Change]:
    """The same names in the same order, whatever `min_change` is."""
    step, share = 1 + min_change, min(min_change / 2, 0.4)
    scales = [
        Change(f"{word} {power}", f"jobs are {word}", partial(scaled, factor=factor), factor, factor > 1)
        for power in (1, 2, 5)
        for word, factor in (("longer", step**power), ("shorter", step**-power))
    ]
    shapes = [
        Change(f"wave {order}", "service times have another shape", partial(_waved, order=order, size=size))
        for size in [min(4 * min_change, 1)]
        for order in (1, -1, 2, -2, 3, -3, 4, -4)
    ]
    return [
        *scales,
        Change(
            "heavier tail",
            "more jobs take very long",
            partial(_some_scaled, share=share, factor=LARGEST_FACTOR),
            lengthens=True,
        ),
        Change("lighter tail", "fewer jobs take very long", partial(_thinned, share=2 * share)),
        Change("quick jobs", "more jobs end very soon", partial(_some_scaled, share=2 * share, factor=1 / 8)),
        Change("strays", "some jobs take unusual times", partial(_with_strays, share=share)),
        *shapes,
    ]


def scaled(law: Law, factor: float) -> Floats:
    return law.at(law.sizes / factor)


def _some_scaled(law: Law, share: float, factor: float) -> Floats:
    return (1 - share) * law.cdf + share * scaled(law, factor)


def _thinned(law: Law, share: float) -> Floats:
    """The longest `share` of the jobs become ever rarer, down to none of the very longest."""
    beyond = np.maximum(law.cdf - (1 - share), 0)
    return (law.cdf - beyond**2 / (2 * share)) / (1 - share / 2)


def _with_strays(law: Law, share: float) -> Floats:
    """Some jobs lie anywhere in log size: between the modes of the reference, or outside them all."""
    low, high = law.quantile(0.05) / LARGEST_FACTOR, law.quantile(0.99) * LARGEST_FACTOR
    strays = np.log(np.clip(law.sizes, low, high) / low) / np.log(high / low)
    return np.asarray((1 - share) * law.cdf + share * strays)


def _waved(law: Law, order: int, size: float) -> Floats:
    """The density times 1 ± size·cos(order·π·rank). Order 2 is a wider or a narrower law."""
    return np.asarray(law.cdf + size * np.sin(order * np.pi * law.cdf) / (abs(order) * np.pi))
