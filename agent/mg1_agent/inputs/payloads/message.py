"""What every payload format works with: the fields asked for, and the samples found so far.

A format hands over its numbers in one of two ways. One that has rows, with all of a sample's fields
in each, calls `take`. One that has a record for each single value lists them as readings and calls
`choose`, which picks those that are meant and joins them into rows by their times.

Samples are kept apart by their labels, since two series, mixed, would pass for one wild queue.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import isnan, nan
from typing import NamedTuple
from zlib import crc32

from mg1_agent.inputs.names import folded, time_unit
from mg1_agent.inputs.scalars import count, moment, number, pool_size
from mg1_agent.inputs.selection import Selection
from mg1_agent.inputs.units import UNITS, scaled
from mg1_agent.samples import WORKERS, WORKLOAD

MAX_BYTES = 2 << 20
MAX_NESTING = 32
MAX_SAMPLES = 50_000
MAX_LABELS = 32
"""Each value repeats its record's labels, so their number and length bound the cost of a message."""
_LONGEST_NAME = 200

DROP_REASONS = {
    "unreadable": "the message is in no known format",
    "too_large": f"the message is larger than {MAX_BYTES >> 20} MiB",
    "too_deep": f"the JSON is nested more than {MAX_NESTING} levels deep",
    "batch_too_long": f"the message holds more than {MAX_SAMPLES:,} samples",
    "missing_field": "the message has no workload or counts, or lacks what `value`, `fields` or `time` names",
    "ambiguous": "the message holds several series, or numbers to choose from with `fields` or `value`",
    "bad_value": "the workload is not a finite number, or a count is not a whole number",
    "bad_time": "the time cannot be read, or a sample in a batch has none",
}

_READERS = {WORKLOAD: number, WORKERS: pool_size}

Labels = tuple[tuple[str, str], ...]
"""What samples say that they are of, such as `(("host", "a"),)`."""


class Reading(NamedTuple):
    """One value of a format that has a record for each."""

    labels: Labels
    """Whose it is. The fields of one queue share these."""
    source: str
    """Which of its owner's figures it is."""
    names: tuple[str, ...]
    """What the user may call it."""
    time: object
    value: object
    unit: object = None


class Batch(NamedTuple):
    times: list[float]
    fields: dict[str, list[float]]


class NoSampleError(Exception):
    """Its argument is the reason for the drop."""


@dataclass(slots=True)
class Message:
    """One payload while it is read."""

    selection: Selection
    received: float | None = None
    max_samples: float = MAX_SAMPLES
    hints: set[str] | None = None
    """If it is a set, all text beside a sample becomes a label, and those that may be none are put here."""
    batches: dict[tuple[Labels, tuple[str, ...]], Batch] = field(default_factory=dict)
    """By series and fields."""
    dropped: dict[str, int] = field(default_factory=dict)
    samples: int = 0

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
        ticks = self.selection.time_unit or time_unit(time_name)
        seconds = [nan if time is None else moment(time, ticks) for time in times]
        fields = {name: list(map(_READERS.get(name, count), columns[name])) for name in sorted(columns)}
        if WORKLOAD in fields and isinstance(unit, str) and (size := UNITS.get(unit.strip(), 1)) != 1:
            if self.selection.drain_rate == 1:
                fields[WORKLOAD] = [number(scaled(value, size)) for value in fields[WORKLOAD]]
            else:
                labels = tuple(dict((*labels, ("unit", unit.strip()))).items())
        bad_values = {row for column in fields.values() for row, value in enumerate(column) if isnan(value)}
        bad = bad_values | {row for row, time in enumerate(seconds) if isnan(time) and times[row] is not None}
        if bad:
            self.drop("bad_value", len(bad_values))
            self.drop("bad_time", len(bad) - len(bad_values))
            for column in (seconds, *fields.values()):
                column[:] = [value for row, value in enumerate(column) if row not in bad]
        if seconds:
            batch = self.batches.setdefault((labels, tuple(fields)), Batch([], {name: [] for name in fields}))
            batch.times.extend(seconds)
            for name, column in fields.items():
                batch.fields[name].extend(column)
            self.samples += len(seconds)

    def drop(self, reason: str, samples: int = 1) -> None:
        if samples:
            self.dropped[reason] = self.dropped.get(reason, 0) + samples

    def has_room(self, samples: int) -> bool:
        """Whether so many more are within the limit. If not, they are dropped without being read."""
        if self.samples + samples <= self.max_samples:
            return True
        self.drop("batch_too_long", samples)
        return False

    def choose(self, readings: Sequence[Reading]) -> None:
        """Takes the readings that are meant, and passes over the others."""
        owners: dict[Labels, dict[str, list[Reading]]] = defaultdict(lambda: defaultdict(list))
        for reading in readings:
            owners[reading.labels][reading.source].append(reading)
        named: list[tuple[Labels, dict[str, list[Reading]]]] = []
        unnamed, refused = named.copy(), Counter[str]()
        for labels, sources in owners.items():
            offered = {source: {name for r in sources[source] for name in r.names} for source in sources}
            try:
                chosen, by_name = choose_sources(offered, self.selection)
            except NoSampleError as reason:
                refused[str(reason)] += max(map(len, sources.values()))
                continue
            (named if by_name else unnamed).append((labels, {name: sources[chosen[name]] for name in chosen}))
        if "ambiguous" in refused and (self.selection.sources or not named):
            self.drop("ambiguous", refused["ambiguous"])
            return
        for labels, columns in named or unnamed:
            if WORKLOAD in columns:
                self._take_workloads(columns[WORKLOAD])
            else:
                self._take_counts(labels, columns)
        if not named and not unnamed:
            self.drop("missing_field")

    def _take_workloads(self, readings: list[Reading]) -> None:
        for _, run in groupby(readings, lambda reading: reading.unit):
            same = list(run)
            labels = (*same[0].labels, ("field", bounded(same[0].source)))
            self.take(labels, [r.time for r in same], {WORKLOAD: [r.value for r in same]}, same[0].unit)

    def _take_counts(self, labels: Labels, columns: dict[str, list[Reading]]) -> None:
        # Times may be too coarse to tell samples apart, so the second reading at a time joins the second.
        rows: dict[tuple[str, int], dict[str, Reading]] = defaultdict(dict)
        for name, readings in columns.items():
            seen = Counter[str]()
            for reading in readings:
                seen[time := str(reading.time)] += 1
                rows[time, seen[time]][name] = reading
        whole = [row for row in rows.values() if len(row) == len(columns)]
        self.drop("missing_field", len(rows) - len(whole))
        times = [next(iter(row.values())).time for row in whole]
        self.take(labels, times, {name: [row[name].value for row in whole] for name in columns})


def choose_sources(
    offered: Mapping[str, Collection[str]], selection: Selection
) -> tuple[dict[str, str], bool]:
    """The source of each field, and whether a name told. Each source goes by several names.

    Raises `NoSampleError`.
    """

    def called(*wanted: str) -> list[str]:
        exact = [source for source, names in offered.items() if any(name in names for name in wanted)]
        loose = set(map(folded, wanted))
        return exact or [
            source for source, names in offered.items() if loose.intersection(map(folded, names))
        ]

    chosen = {name: called(source) for name, source in selection.sources.items()}
    workloads = called(*selection.workload_names)
    counts = selection.counts_among(name for names in offered.values() for name in names)
    if counts and len(workloads) != 1:  # in collectd each of several counts is also a `value`
        chosen |= {name: called(name) for name in counts}
    elif workloads:
        chosen[WORKLOAD] = workloads
    by_name = bool(chosen)
    if not by_name:
        chosen[WORKLOAD] = [] if selection.expects_counts else list(offered)
    if not all(chosen.values()):
        raise NoSampleError("missing_field")
    if any(len(sources) > 1 for sources in chosen.values()):
        raise NoSampleError("ambiguous")
    return {name: sources[0] for name, sources in chosen.items()}, by_name


def as_labels(pairs: Iterable[tuple[str, object]]) -> Labels:
    """In one order and one Unicode form, however they were written."""
    labels = sorted((bounded(key), label_text(value)) for key, value in pairs)
    if len(labels) > MAX_LABELS:
        labels[MAX_LABELS:] = [("…", bounded(str(labels[MAX_LABELS:])))]
    return tuple(labels)


def label_text(value: object) -> str:
    text = f"{value:.15g}" if isinstance(value, float) else "" if value is None else str(value)
    return bounded(unicodedata.normalize("NFC", text))


def series_name(labels: Iterable[tuple[str, str]]) -> str:
    return ",".join(f"{key}={text}" for key, text in labels)


def bounded(name: str) -> str:
    """A name that is cheap to repeat for each of many values. Different names stay different."""
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[:_LONGEST_NAME]}…{crc32(name.encode(errors='surrogatepass')):08x}"
