"""What every payload format works with: the fields asked for, and the samples found so far."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import isnan, nan
from typing import NamedTuple

from mg1_agent.inputs.names import WORKLOAD_NAMES
from mg1_agent.inputs.values import moment, number

MAX_BYTES = 2 << 20
MAX_NESTING = 32
MAX_SAMPLES = 50_000
_LONGEST_NAME = 200

DROP_REASONS = {
    "unreadable": "the message is in no known format",
    "too_large": f"the message is larger than {MAX_BYTES >> 20} MiB",
    "too_deep": f"the JSON is nested more than {MAX_NESTING} levels deep",
    "batch_too_long": f"the message holds more than {MAX_SAMPLES:,} samples",
    "missing_field": "the message has no workload, or lacks the field that `value` or `time` names",
    "ambiguous": "the message holds several numbers or series: name one with `value`",
    "bad_value": "the workload is not a finite number",
    "bad_time": "the time cannot be read, or a sample in a batch has none",
}


class Reading(NamedTuple):
    """One value of a format that may carry several series in a message."""

    series: str
    names: tuple[str, ...]
    """What `value` may call it."""
    time: object
    value: object


@dataclass(slots=True)
class Message:
    """One payload while it is read. `value` and `time` are the user's names of fields."""

    value: str | None
    time: str | None
    received: float | None = None
    max_samples: float = MAX_SAMPLES
    times: list[float] = field(default_factory=list)
    workloads: list[float] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    series: set[str] = field(default_factory=set)
    """What the samples say that they are of. Two series, mixed, would pass for one wild queue."""

    def add(self, time: object, value: object) -> None:
        """Takes a sample as it was written, or drops it. `time` is None where there is none."""
        workload = number(value)
        seconds = nan if time is None else moment(time)
        if isnan(workload):
            self.drop("bad_value")
        elif time is not None and isnan(seconds):
            self.drop("bad_time")
        else:
            self.times.append(seconds)
            self.workloads.append(workload)

    def drop(self, reason: str, samples: int = 1) -> None:
        self.dropped[reason] = self.dropped.get(reason, 0) + samples

    def has_room(self, samples: int) -> bool:
        """Whether so many more are within the limit. If not, they are dropped without being read."""
        if len(self.times) + samples <= self.max_samples:
            return True
        self.drop("batch_too_long", samples)
        return False

    def choose(self, readings: Sequence[Reading]) -> None:
        """Takes the one series that is meant."""
        if self.value is not None:
            readings = _called(readings, [self.value])
        else:
            readings = _called(readings, WORKLOAD_NAMES) or readings
        per_series = Counter(reading.series for reading in readings)
        if len(per_series) > 1:
            self.drop("ambiguous", max(per_series.values()))
        elif not readings:
            self.drop("missing_field")
        elif self.has_room(len(readings)):
            self.series.update(per_series)
            for reading in readings:
                self.add(reading.time, reading.value)


def bounded(name: str) -> str:
    """A name that is cheap to repeat for each of many values. Different names stay different."""
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…{hash(name)}"


def _called(readings: Sequence[Reading], names: Iterable[str]) -> list[Reading]:
    wanted = set(names)
    return [reading for reading in readings if not wanted.isdisjoint(reading.names)]
