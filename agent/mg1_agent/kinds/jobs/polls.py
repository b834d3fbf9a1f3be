"""A stretch's figures as the polls gave them, with the intervals in which they can be believed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.jobs.signals import Signal, with_all_gauges
from mg1_agent.kinds.jobs.stretches import Stretch
from mg1_agent.samples import COUNTERS, GAUGES

LONGEST_STEP, MOST_JOBS_MISSED = 8, 24
"""Missed polls only make one interval longer. It is an outage if it lasts so many steps, and so many jobs."""
MOST_LAG = 3
"""A counter made of figures that are read a moment apart can fall by a few. A larger fall is a reset."""
LEAP, LEAST_LEAP = 30, 300
"""So many times the usual ends in one interval, and so many more, are another server's counter."""
SPIKE, LEAST_SPIKE = 10, 20
"""A reading is absurd if it differs from both neighbours by so many times the gauge's large changes, and so
many more, beyond all that the counter explains."""


@dataclass(frozen=True)
class Polls:
    """Gauges are at each poll; everything else is for each interval."""

    signal: Signal
    times: Floats
    lead: int
    fields: dict[str, Floats]

    @classmethod
    def of(cls, stretch: Stretch, signal: Signal, stuck: int = 0) -> "Polls":
        """`stuck` jobs never end, and are taken out of the gauges."""
        fields = with_all_gauges({name: values.astype(np.float64) for name, values in stretch.fields.items()})
        if "started" in fields and signal.counter and signal.counter not in fields:
            shift = -fields["busy"] if signal.counter == "completed" else fields["waiting"]
            fields[signal.counter] = fields["started"] + np.diff(shift)
        for name in fields.keys() & {"busy", "present"}:
            fields[name] = (fields[name] - stuck).clip(0)
        return cls(signal, stretch.times, stretch.lead, fields)._without_spikes()

    def _without_spikes(self) -> "Polls":
        """Leave out each poll with an absurd reading, as if it had been missed."""
        counted = np.abs(self.fields[self.signal.counter]) if self.signal.counter else 0 * self.steps
        explained = np.r_[0, counted] + np.r_[counted, 0]
        absurd = np.zeros(len(self.times), np.bool_)
        for name in self.fields.keys() & GAUGES if len(self.steps) > 2 else ():
            change = np.diff(self.fields[name])
            rise, fall = np.r_[-change[0], change], -np.r_[change, -change[-1]]
            usual = np.sort(np.abs(change))[len(change) * 9 // 10 - 1]
            absurd |= (rise * fall > 0) & (
                np.minimum(np.abs(rise), np.abs(fall)) > SPIKE * usual + LEAST_SPIKE + explained
            )
        kept = np.flatnonzero(~absurd)
        if not absurd.any() or len(kept) < 2:
            return self
        fields = {
            name: np.add.reduceat(values[: kept[-1]], kept[:-1]) if name in COUNTERS else values[kept]
            for name, values in self.fields.items()
        }
        return Polls(self.signal, self.times[kept], max(int((kept <= self.lead).sum()) - 1, 0), fields)

    @property
    def gauge(self) -> Floats:
        return self.fields[self.signal.gauge]

    @cached_property
    def steps(self) -> Floats:
        return np.diff(self.times)

    @cached_property
    def interval(self) -> float:
        """The median step outside outages, weighted by time so that a close pair of polls counts as one."""
        steps = np.sort(np.abs(self.steps))
        passed = np.cumsum(steps[steps <= LONGEST_STEP * steps[len(steps) * 3 // 4]])
        return float(steps[passed.searchsorted(passed[-1] / 2)])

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
