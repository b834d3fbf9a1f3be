"""Cuts the samples into stretches of a few hundred jobs, the unit in which all else is done.

Where a stretch ends depends on the samples alone, so batching changes nothing.
"""

from collections.abc import Iterator

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.signals import Signal, signal_of
from mg1_agent.samples import ALL_COUNTERS, GAUGES, Samples
from mg1_agent.stream.windows import LONGEST_OUTAGE

STRETCH_JOBS = 256
"""Fewer would spend more time around the sampler than in it; more would delay estimates and alarms."""
SERVICE_TIMES = 32
"""A stretch also lasts so many mean service times, so that few of its jobs cross an edge."""
LEAST_SAMPLES, MOST_SAMPLES = 32, 4096
MOST_GROWTH = 4
"""A stretch has at most so many times the samples of the last, so that a queue that stalls is soon seen."""
LEAD_SHARE = 1 / 6
"""So much of a stretch is read again with the next, to show how old the jobs then in service are."""
PIECE = 2 * MOST_SAMPLES
"""A long batch is taken in pieces of so many samples, which bounds the copying."""
JOB_COUNTERS = ("completed", "started", "arrived")
"""The first of these that is sent counts a stretch's jobs. Without one, the falls of the gauges do."""


class Stretch(msgspec.Struct, frozen=True):
    """Its first `lead` intervals belong to the stretch before. A counter is held as its increments."""

    times: Floats
    fields: dict[str, Floats]
    lead: int
    samples: int

    @property
    def signal(self) -> Signal | None:
        return signal_of(self.fields)

    @property
    def seconds(self) -> float:
        return elapsed(self.times[self.lead :])


def elapsed(times: Floats) -> float:
    """The time that has passed, without the steps by which a clock was set."""
    steps = np.diff(times)
    return float(steps[(steps > 0) & (steps <= LONGEST_OUTAGE)].sum())


def _compact(values: Floats) -> Floats:
    """In half the memory, if that loses nothing."""
    with np.errstate(over="ignore"):
        small: Floats = values.astype(np.float32)
    return small if np.array_equal(small, values) else values


class Cutter(msgspec.Struct):
    """Holds the last stretch's end, `kept` samples, and then those that are in no stretch yet."""

    times: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    fields: dict[str, Floats] = {}
    kept: int = 0
    jobs: float = STRETCH_JOBS
    """What the next stretch is to hold, unless it reaches `most_samples` first."""
    most_samples: int = MOST_SAMPLES // MOST_GROWTH

    @property
    def waiting_samples(self) -> int:
        return len(self.times) - self.kept

    @property
    def waiting_seconds(self) -> float:
        return elapsed(self.times[max(self.kept - 1, 0) :])

    def cut(self, samples: Samples) -> Iterator[Stretch]:
        """The caller may set `jobs` after each stretch."""
        if samples.fields.keys() != self.fields.keys():
            if self.waiting_samples:
                yield self._take(len(self.times))
            self.times, self.fields, self.kept = np.empty(0), dict.fromkeys(samples.fields, np.empty(0)), 0
        for start in range(0, len(samples.times), PIECE):
            piece = slice(start, start + PIECE)
            self.times = np.concatenate([self.times, samples.times[piece]])
            self.fields = {n: np.concatenate([v, samples.fields[n][piece]]) for n, v in self.fields.items()}
            while self.waiting_samples >= LEAST_SAMPLES and (end := self._next_end()) <= len(self.times):
                yield self._take(end)

    def _next_end(self) -> int:
        first = max(self.kept - 1, 0)
        counter = next((name for name in JOB_COUNTERS if name in self.fields), None)
        gauges = (values for name, values in self.fields.items() if name in GAUGES)
        values = self.fields[counter] if counter else -sum(gauges, np.zeros(1))
        jobs = np.cumsum(np.fmax(np.diff(np.nan_to_num(values[first : first + MOST_SAMPLES], neginf=0)), 0))
        reached = first + 2 + int(jobs.searchsorted(self.jobs))
        return min(max(reached, self.kept + LEAST_SAMPLES), self.kept + self.most_samples)

    def so_far(self) -> Stretch:
        """The samples that are in no stretch yet, as if one ended now."""
        return self._stretch(len(self.times))

    def _stretch(self, end: int) -> Stretch:
        times = self.times[:end]
        distinct = np.diff(times, prepend=np.nan) != 0  # of samples with one time, the first is nearest to it
        fields = {
            name: (np.diff(values[:end][distinct]) if name in ALL_COUNTERS else values[:end][distinct])
            for name, values in self.fields.items()
        }
        lead = max(int(distinct[: self.kept].sum()) - 1, 0)
        return Stretch(times[distinct], {n: _compact(v) for n, v in fields.items()}, lead, end - self.kept)

    def _take(self, end: int) -> Stretch:
        stretch = self._stretch(end)
        self.most_samples = min(MOST_GROWTH * max(stretch.samples, LEAST_SAMPLES), MOST_SAMPLES)
        self.kept = 1 + int(LEAD_SHARE * (stretch.samples - 1))
        self.times = self.times[end - self.kept :].copy()
        self.fields = {name: values[end - self.kept :].copy() for name, values in self.fields.items()}
        return stretch
