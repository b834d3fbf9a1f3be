"""The result of calibration. It is part of stored state."""

import math

import msgspec

from mg1_agent.findings import Refusal

ROUNDING_REACH = 1.5
"""Rounding moves an increment by up to this many quanta: one for the two readings, and a half for spreading
them over their quantum."""
STILL_BY_CHANCE = 8
"""Arrivals balance the drain in this many intervals in a row with a chance of at most 1 in 3,000."""
_SAME = 0.01
"""Intervals and rates within this share of each other are the same to every estimate."""
_BEYOND_NOISE = 1.5
"""Noise reaches a little further than any record has shown."""
_UNSEEN_SLIP = 1 / 8
"""Another drain rate may add this share of the resolution to an increment and leave it hidden."""
_FINER, _COARSER = 1 / 1.5, 1.2
"""A resolution that is too coarse only hides jobs, but one that is too fine invents them."""
_SAME_QUANTUM, _SAME_CEILING, _SAME_MEMORY, _SAME_LEVEL = 1.1, 1.05, 3, 1.1
"""Factors by which these differ between calibrations of one unchanged queue."""
_SAME_RESTLESSNESS = 0.015
"""This much moves a bound on the CDF by about a hundredth."""


class Traffic(msgspec.Struct, frozen=True):
    """How to tell busy spells from quiet ones; `rate_classes.py` explains the terms."""

    level: float = 1.0
    """The mean activity of a pair."""
    memory: float = 1000.0
    """The number of pairs over which activity is averaged."""
    band: float = math.inf
    """While the average is within this many octaves of `level`, traffic counts as steady."""
    crowding: float = 0.0
    """Roughly, the jobs in one interval of a busy spell."""
    typical_gain: float = 1.0
    """The median work that arrives in an active pair, in sampling intervals."""
    bursty: bool = False
    """Arrivals depend on each other in ways that the average cannot follow."""
    restlessness: float = 0.0
    """The variance of the arrival rate that the average cannot follow, over that of a pair's activity."""


class Calibration(msgspec.Struct, frozen=True):
    """How to read one queue's samples. Times are seconds; work is in the sender's unit."""

    interval: float
    drain_rate: float
    resolution: float
    """Increments up to this many seconds are zero."""
    refusal: Refusal | None = None
    """Why these samples support no estimate at all."""
    on_beat: bool = False
    """Readings are more evenly spaced than their timestamps, so a pair lasts exactly `interval`."""
    quantum: float = 0.0
    """Readings are multiples of this much work; 0 if they are not rounded."""
    noise: float = 0.0
    """How many seconds noise and rounding can take off an increment."""
    longest_still: int = STILL_BY_CHANCE
    """How many pairs in a row may keep one positive value by chance."""
    ceiling: float | None = None
    """The work that the backlog runs into and never passes."""
    doubtful_stalls: bool = False
    """The resolution covers many tiny increments, which may be either stalls of the server or jobs."""
    traffic: Traffic = Traffic()
    digits: int = 0
    """Readings have this many significant digits, and `quantum` is their largest usable step; 0 if not."""

    @property
    def glitch(self) -> float:
        """An increment further below zero than this many seconds comes from a wrong reading."""
        return _BEYOND_NOISE * (self.noise or self.resolution)

    @property
    def only_rounded(self) -> bool:
        """Whether rounding alone sets the resolution, and no noise or stalls."""
        return self.resolution <= (1 + _SAME) * ROUNDING_REACH * self.quantum / self.drain_rate

    def serves_for(self, fresh: "Calibration") -> bool:
        """Whether `fresh` differs from this one by no more than chance, so that this one may stay."""
        slip = abs(fresh.drain_rate / self.drain_rate - 1)
        steady = self.traffic.band > 0
        return (
            self._findings() == fresh._findings()
            and _within(self.interval, fresh.interval, 1 + _SAME)
            and slip < _SAME
            and slip * self.interval <= _UNSEEN_SLIP * self.resolution
            and _FINER <= fresh.resolution / self.resolution <= _COARSER
            and _within(self.quantum, fresh.quantum, _SAME_QUANTUM)
            and _within(self.ceiling or 0, fresh.ceiling or 0, _SAME_CEILING)
            and abs(self.traffic.restlessness - fresh.traffic.restlessness) <= _SAME_RESTLESSNESS
            and steady == (fresh.traffic.band > 0)
            and _within(self.traffic.memory, fresh.traffic.memory, _SAME_MEMORY)
            and (not steady or _within(self.traffic.level, fresh.traffic.level, _SAME_LEVEL))
        )

    def _findings(self) -> tuple[object, ...]:
        return self.refusal, self.on_beat, self.doubtful_stalls, self.traffic.bursty, self.digits


def _within(a: float, b: float, factor: float) -> bool:
    return max(a, b) <= factor * min(a, b)
