"""A stretch's figures as the polls gave them, with the intervals in which they can be believed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.jobs.signals import Signal, with_all_gauges
from mg1_agent.kinds.jobs.stretches import Stretch
from mg1_agent.samples import COUNTERS

LONGEST_STEP, MOST_JOBS_MISSED = 8, 24
"""Missed polls only make one interval longer. It is an outage if it lasts so many steps, and so many jobs."""
MOST_LAG = 3
"""A counter made of figures that are read a moment apart can fall by a few. A larger fall is a reset."""
LEAP, LEAST_LEAP = 30, 300
"""So many times the usual ends in one interval, and so many more, are another server's counter."""


@dataclass(frozen=True)
class Polls:
    """Gauges are at each poll; everything else is for each interval."""

    signal: Signal
    times: Floats
    lead: int
    fields: dict[str, Floats]

    @classmethod
    def of(cls, stretch: Stretch, signal: Signal) -> "Polls":
        fields = with_all_gauges({name: values.astype(np.float64) for name, values in stretch.fields.items()})
        if "started" in fields and signal.counter and signal.counter not in fields:
            shift = -fields["busy"] if signal.counter == "completed" else fields["waiting"]
            fields[signal.counter] = fields["started"] + np.diff(shift)
        return cls(signal, stretch.times, stretch.lead, fields)

    @property
    def gauge(self) -> Floats:
        return self.fields[self.signal.gauge]

    @cached_property
    def steps(self) -> Floats:
        return np.diff(self.times)

    @cached_property
    def interval(self) -> float:
        return float(np.median(np.abs(self.steps)))

    @cached_property
    def ends(self) -> Floats:
        """Negative where figures disagree. With no counter it is a rough guess: the gauge's variance."""
        change = np.diff(self.gauge)
        if not self.signal.counter:
            return np.minimum(change, 0) ** 2
        counted = self.fields[self.signal.counter]
        return counted if self.signal.counter == "completed" else counted - change

    @cached_property
    def arrivals(self) -> Floats:
        return self.fields.get("arrived", self.ends + np.diff(self.gauge))

    @cached_property
    def resets(self) -> Bools:
        """A counter has gone back, wrapped or leapt."""
        resets = self.ends > LEAP * np.sort(np.abs(self.ends))[len(self.ends) * 9 // 10] + LEAST_LEAP
        for name in self.fields.keys() & COUNTERS:
            resets |= self.fields[name] < -MOST_LAG
        return np.asarray(resets)

    @cached_property
    def usable(self) -> Bools:
        sound = (self.steps > 0) & ~self.resets
        usual = sound & (self.steps <= LONGEST_STEP * self.interval)
        jobs, seconds = max(self.ends[usual].sum(), MOST_JOBS_MISSED), self.steps[usual].sum()
        return np.asarray(usual | sound & (self.steps * jobs <= MOST_JOBS_MISSED * seconds))

    @cached_property
    def counted(self) -> Bools:
        """Usable, and this stretch's own."""
        return self.usable & (np.arange(len(self.steps)) >= self.lead)

    def area(self, gauge: Floats) -> Floats:
        """A gauge's integral over each interval, by the trapezoid rule."""
        return (gauge[1:] + gauge[:-1]) / 2 * self.steps
