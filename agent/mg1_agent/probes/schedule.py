"""When a probe polls next.

Counts of jobs give the mean only if the polls see the queue at typical moments. Polls on a steady beat can
fall in step with jobs that come on a schedule, so each step is drawn at random around the interval. The
estimators for unfinished work need a steady beat, and get one.
"""

import random
from collections.abc import Mapping

from mg1_agent.probes.pacing import AutoInterval
from mg1_agent.probes.pairs import Pairing
from mg1_agent.probes.reader import BaseReader, Reading
from mg1_agent.samples import DURATION_SUM

JITTER = 0.25
"""The share of the interval by which a step may be longer or shorter."""


class Schedule:
    def __init__(self, reader: BaseReader) -> None:
        self._reader, self._draw = reader, random.Random()
        self._fixed = reader.probe.interval or reader.fixed_interval
        self._counts, self._totals = AutoInterval(), Pairing(self._draw)
        self.interval = self._fixed or self._counts.interval
        """The mean time between polls, or between pairs of them."""
        self.held_back = False
        """Whether the cost of a poll sets the interval, and not the jobs."""

    def step(self) -> float:
        steady = self._reader.fixed_interval is not None
        return self.interval if steady else self.interval * self._draw.uniform(1 - JITTER, 1 + JITTER)

    def gap(self) -> float | None:
        """Seconds between the two polls of the next pair; None for a single poll."""
        return self._totals.gap(self.interval)

    def observe(self, time: float, readings: Mapping[str, Reading], took: float) -> None:
        """Takes one poll, and the seconds that it took."""
        totals = {name: each.fields["completed"] for name, each in readings.items() if has_totals(each)}
        self._totals.observe(time, totals)
        if self._fixed:
            return
        counts = {name: (each.time, each.fields) for name, each in readings.items() if name not in totals}
        self._counts.observe(counts, self._reader.cost or took)
        for_jobs, for_server = self._counts.for_jobs, self._counts.for_server
        if totals:
            for_jobs = min(self._totals.ideal(), for_jobs) if counts else self._totals.ideal()
            for_server = self._counts.cost / self._reader.budget
            for_server *= 2 if self._totals.crowded(max(for_jobs, for_server)) else 1
        for_jobs = min(for_jobs, self._reader.longest_interval)
        self.interval, self.held_back = max(for_jobs, for_server), for_server > for_jobs

    def interrupt(self) -> None:
        """After a failed poll."""
        self._counts.interrupt()


def has_totals(reading: Reading) -> bool:
    return DURATION_SUM in reading.fields and "completed" in reading.fields
