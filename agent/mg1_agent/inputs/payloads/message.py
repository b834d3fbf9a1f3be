"""What every payload format works with: the fields asked for, and the samples found so far.

A format that has rows, with all of a sample's fields in each, calls `Message.take`. One that has a
record for each single value goes through `readings`. Samples are kept apart by their labels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan, nan
from typing import NamedTuple

from mg1_agent.inputs.labels import Labels
from mg1_agent.inputs.literals import moment, number, reader_of
from mg1_agent.inputs.names import time_unit
from mg1_agent.inputs.selection import Selection
from mg1_agent.inputs.units import TIME_UNITS, UNITS, scaled
from mg1_agent.samples import FIELDS, TIME_COUNTERS, WORKLOAD

MAX_BYTES = 2 << 20
MAX_NESTING = 32
MAX_SAMPLES = 50_000

DROP_REASONS = {
    "unreadable": "the message is in no known format",
    "too_large": f"the message is larger than {MAX_BYTES >> 20} MiB",
    "too_deep": f"the JSON is nested more than {MAX_NESTING} levels deep",
    "batch_too_long": f"the message holds more than {MAX_SAMPLES:,} samples",
    "missing_field": "the message has no workload or counts, or lacks what `value`, `fields` or `time` names",
    "ambiguous": "the message holds several series, or numbers to choose from with `fields` or `value`",
    "bad_value": "a value is not a finite number, or a count is not a whole number",
    "bad_time": "the time cannot be read, or a sample in a batch has none",
}

_READERS = {name: reader_of(name) for name in FIELDS}


class Batch(NamedTuple):
    times: list[float]
    fields: dict[str, list[float]]

    def extend_with(self, other: "Batch") -> None:
        self.times.extend(other.times)
        for name, column in other.fields.items():
            self.fields[name].extend(column)


class NoSampleError(Exception):
    """Its argument is the reason for the drop."""


@dataclass(slots=True)
class Message:
    """One payload while it is read."""

    selection: Selection
    received: float | None = None
    max_samples: float = MAX_SAMPLES
    hints: set[str] | None = None
    """For files. If it is a set, all text beside a sample becomes a label, and the doubtful ones go here."""
    batches: dict[tuple[Labels, tuple[str, ...]], Batch] = field(default_factory=dict)
    """The samples so far, keyed by their labels and the names of their fields."""
    dropped: dict[str, int] = field(default_factory=dict)
    samples: int = 0
    rivals: Sequence[Labels] = ()
    """The series of an ambiguous message, to name in the log."""

    def take(
        self,
        labels: Labels,
        times: Sequence[object],
        columns: Mapping[str, Sequence[object]],
        unit: object = None,
        time_name: str = "",
    ) -> None:
        """Takes samples as they were written, or drops them. A time is None where there is none."""
        if not self.has_room(len(times)):
            return
        ticks = self.selection.time_unit or (time_name and time_unit(time_name))
        seconds = [nan if time is None else moment(time, ticks) for time in times]
        fields = {name: list(map(_READERS[name], columns[name])) for name in sorted(columns)}
        if WORKLOAD in fields and isinstance(unit, str) and (size := UNITS.get(unit.strip(), 1)) != 1:
            if self.selection.drain_rate == 1:
                fields[WORKLOAD] = [number(scaled(value, size)) for value in fields[WORKLOAD]]
            else:
                labels = tuple(dict((*labels, ("unit", unit.strip()))).items())
        elif isinstance(unit, str) and not self.selection.duration_sizes:
            for name in fields.keys() & TIME_COUNTERS:
                size = TIME_UNITS.get(unit.strip(), 1) ** FIELDS[name].time_power
                fields[name] = [number(scaled(value, size)) for value in fields[name]]
        if isnan(sum(map(sum, fields.values())) + sum(seconds)):  # one quick test for any NaN
            self._drop_bad(times, seconds, fields)
        if seconds:
            batch = self.batches.setdefault((labels, tuple(fields)), Batch(seconds, fields))
            if batch.times is not seconds:
                batch.extend_with(Batch(seconds, fields))
            self.samples += len(seconds)

    def _drop_bad(
        self, times: Sequence[object], seconds: list[float], fields: dict[str, list[float]]
    ) -> None:
        bad_values = {row for column in fields.values() for row, value in enumerate(column) if isnan(value)}
        bad = bad_values | {row for row, time in enumerate(seconds) if isnan(time) and times[row] is not None}
        self.drop("bad_value", len(bad_values))
        self.drop("bad_time", len(bad) - len(bad_values))
        for column in (seconds, *fields.values()) if bad else ():
            column[:] = [value for row, value in enumerate(column) if row not in bad]

    def drop(self, reason: str, samples: int = 1) -> None:
        if samples:
            self.dropped[reason] = self.dropped.get(reason, 0) + samples

    def has_room(self, samples: int) -> bool:
        """Whether this many more samples fit the limit. If not, they are counted as dropped."""
        if self.samples + samples <= self.max_samples:
            return True
        self.drop("batch_too_long", samples)
        return False
