"""Consecutive samples side by side, as calibration studies them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mg1_agent.arrays import Bools, Floats

SURE = 4.0
"""A finding is sure at this many standard errors, which chance reaches once in 30,000 times."""


@dataclass(frozen=True)
class Steps:
    """Step k takes the backlog from `start[k]` to `end[k]` in `elapsed[k]` seconds."""

    elapsed: Floats
    start: Floats
    end: Floats

    @classmethod
    def between(cls, times: Floats, work: Floats) -> Self:
        return cls(np.diff(times), work[:-1], work[1:])

    def __len__(self) -> int:
        return len(self.elapsed)

    def __getitem__(self, chosen: Bools | slice) -> Self:
        if not isinstance(chosen, slice) and chosen.all():
            return self
        index = chosen if isinstance(chosen, slice) else np.flatnonzero(chosen)  # faster than a mask
        return type(self)(self.elapsed[index], self.start[index], self.end[index])

    @cached_property
    def fall(self) -> Floats:
        return self.start - self.end

    @cached_property
    def busy(self) -> Self:
        """The steps with a backlog at both ends."""
        return self[(self.start > 0) & (self.end > 0)]

    @cached_property
    def joined(self) -> Bools:
        """Whether step k + 1 begins where step k ends."""
        return np.asarray(self.end[:-1] == self.start[1:])

    def lasting(self, interval: float) -> Self:
        """The same steps, taken to last exactly one interval."""
        return type(self)(np.full(len(self), interval), self.start, self.end)

    def increments(self, drain_rate: float) -> Floats:
        """X = ΔW + Δt, in seconds."""
        return self.elapsed - self.fall / drain_rate


def rank_value(values: Floats, level: float) -> float:
    """A quantile without interpolation, several times cheaper than numpy's."""
    rank = min(int(level * len(values)), len(values) - 1)
    return float(np.partition(values, rank)[rank])
