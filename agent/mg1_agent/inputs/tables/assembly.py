"""Sorts a recording into a table for each of its queues.

First the rows are sorted into series. In a long table, several of those are the fields of one queue,
and a label names the field: they are joined on their other labels and their times.
"""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Ints
from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Labelled, Queue, Series, join_labels, join_times
from mg1_agent.inputs.labels import series_name
from mg1_agent.inputs.names import folded
from mg1_agent.inputs.prometheus import scrapes
from mg1_agent.inputs.prometheus.selector import NAME, NotASelector, Selector
from mg1_agent.inputs.selection import NAME_THE_COUNTS, Selection
from mg1_agent.inputs.tables.file_options import NO_TIME, Options
from mg1_agent.inputs.tables.recording import MOST_SERIES, Recording
from mg1_agent.inputs.tables.separation import separate, stretches
from mg1_agent.inputs.tables.skipped import excerpt
from mg1_agent.inputs.tables.times import spread
from mg1_agent.inputs.units import scaled
from mg1_agent.samples import DURATION_SQUARES, FIELDS, GAUGES, TIME_COUNTERS, WORKERS, WORKLOAD, Samples


class Table(NamedTuple):
    """One queue's samples, in the file's order."""

    name: str
    """Its labels, as in `host=a`; empty if the file has no other."""
    samples: Samples
    notes: list[str]
    """What was skipped or assumed, for the user to see. The first table has the whole file's notes too."""


def assemble(recording: Recording, options: Options) -> list[Table]:
    timed = options.time != NO_TIME and not np.isnan(recording.times).all()
    if not timed and options.interval is None:
        raise InputError("the samples have no times: give the seconds between them with --interval")
    if timed and not (usable := recording.has_values() & ~np.isnan(recording.times)).all():
        recording = recording.subset(np.flatnonzero(usable))
    if not recording.has_values().any():
        raise InputError("it holds no samples")
    notes = recording.notes
    if not options.periodic:
        recording.labels = {
            name: label
            for name, label in recording.labels.items()
            if label.sure or name in recording.must_be_labels
        }
    series, keys = _series(recording, timed)
    queues = [
        queue
        for rows in series
        if (queue := _queue(recording, rows, None if timed else options.interval)).fields
    ]
    if recording.wanted:
        queues = _pivoted(queues, keys, recording.wanted, notes, recording.scraped)
    queues = [Queue({key: labels[key] for key in keys if key in labels}, fields) for labels, fields in queues]
    return tables_of(queues, options, notes)


def tables_of(queues: list[Queue], options: Options, notes: list[str]) -> list[Table]:
    """Makes a table of each queue, named by the labels in which the queues differ."""
    keys = [key for key in queues[0].labels if len({queue.labels.get(key) for queue in queues}) > 1]
    tables = [_table(queue, keys, options) for queue in queues]
    tables[0].notes[:0] = notes
    return tables


def _series(recording: Recording, timed: bool) -> tuple[list[Ints | slice], list[str]]:
    labels = recording.labels
    if not labels and not recording.must_be_labels:
        return [slice(None)], []
    if not timed:  # without times, nothing shows that one stretch continues the last
        labels = {
            name: label._replace(sure=label.sure or stretches(label) > 1) for name, label in labels.items()
        }
    series, keys = separate(
        recording.times if timed else np.arange(len(recording.times), dtype=np.float64), labels
    )
    if len(series) > MOST_SERIES:
        raise InputError(f"it holds over {MOST_SERIES:,} series: choose among them with --where")
    for name, error in recording.must_be_labels.items():
        if name not in keys and (name not in labels or np.ptp(labels[name].codes)):
            raise InputError(error)
    for name, label in labels.items():
        if not keys and 1 < stretches(label) <= len(label.codes) / 2:
            first, last = (label.texts[code] for code in label.codes[[0, -1]])
            recording.notes.append(
                f"{excerpt(name)} goes from {excerpt(first)} to {excerpt(last)} with no break in time, "
                f"so all is read as one queue; if it is not, give --where {excerpt(f'{name}={first}')}"
            )
    return list(series), keys


def _queue(recording: Recording, rows: Ints | slice, interval: float | None) -> Queue:
    times = recording.times[rows]
    if interval is not None:
        times = np.arange(len(times), dtype=np.float64) * interval
    fields = {}
    for name, column in recording.fields.items():
        values = column[rows]
        if (given := ~np.isnan(values)).any():
            fields[name] = Series(times, values) if given.all() else Series(times[given], values[given])
    codes = {name: label.codes[rows] for name, label in recording.labels.items()}
    labels = {name: recording.labels[name].texts[own[0]] for name, own in codes.items() if not np.ptp(own)}
    return Queue(labels, fields)


def _pivoted(
    queues: list[Queue], keys: list[str], wanted: Selection, notes: list[str], scraped: bool
) -> list[Queue]:
    """Joins the series that are fields of one queue. If there are none, each is a queue."""
    plain = [queue for queue in queues if WORKLOAD in queue.fields]
    by_own_name = {field: [queue for queue in plain if _can_be(field, queue)] for field in FIELDS}
    own_names = wanted.counts_among(field for field, some in by_own_name.items() if some)
    found = {field: _chosen(plain, source) for field, source in wanted.sources.items()}
    found |= {field: by_own_name[field] for field in sorted(own_names)}
    for field, source in wanted.sources.items():
        if not found[field]:
            known = ", ".join(excerpt(series_name(queue.labels.items())) for queue in queues[:6])
            raise InputError(
                f"{wanted.flag}: there is no column or series {excerpt(source)} (there are {known})"
            )
    if not found:
        if wanted.counts:
            raise InputError(NAME_THE_COUNTS)
        return queues
    labelled = {
        field: [
            Labelled({key: re.sub(rf"[./]{field}$", "", labels[key]) for key in keys}, fields[WORKLOAD])
            for labels, fields in some
        ]
        for field, some in found.items()
    }
    if scraped:
        labelled = scrapes.with_absences(labelled, [], notes)
    for field, source in wanted.sources.items():
        with suppress(NotASelector):
            labelled[field] = scrapes.summed(
                labelled[field], Selector.parse(source, strict=False), field, found
            )
    used = {id(queue) for some in found.values() for queue in some}
    if others := [queue for queue in plain if id(queue) not in used and not wanted.sources]:
        example = excerpt(series_name(others[0].labels.items()))
        notes.append(f"passed over {len(others):,} series that are not counts of jobs, such as {example}")
    return join_labels(labelled, notes) + [queue for queue in queues if WORKLOAD not in queue.fields]


def _can_be(field: str, queue: Queue) -> bool:
    """Whether a series has this field's name, and values that the field can have."""
    return field in _names(queue) and not (FIELDS[field].whole and np.any(queue.fields[WORKLOAD].values % 1))


def _chosen(queues: list[Queue], source: str) -> list[Queue]:
    """The series that a source chooses, as a name or as a selector."""
    found = [queue for queue in queues if folded(source) in _names(queue)]
    with suppress(NotASelector, re.error):
        selector = Selector.parse(source, strict=False)
        return found or [queue for queue in queues if NAME in queue.labels and selector.matches(queue.labels)]
    return found


def _names(queue: Queue) -> set[str]:
    """What a series may be called: any of its labels, or the last part of a topic or of a dotted name."""
    return {folded(name) for text in queue.labels.values() for name in (text, re.split("[./]", text)[-1])}


def _brief_totals(queue: Queue) -> list[str]:
    """The totals that the queue can do without, and that would cost it most of its samples in the join."""
    spans = {field: np.ptp(series.times) for field, series in queue.fields.items()}
    optional = (DURATION_SQUARES,) if spans.keys().isdisjoint(GAUGES) else TIME_COUNTERS
    return [field for field in optional if field in spans and spans[field] < max(spans.values()) / 2]


def _table(queue: Queue, keys: list[str], options: Options) -> Table:
    name = series_name((key, queue.labels[key]) for key in keys if queue.labels.get(key))
    of = f"{excerpt(name)}: " if name else ""
    if WORKLOAD in queue.fields and len(queue.fields) > 1:
        raise InputError(f"{of}it has both workloads and counts of jobs: choose with --value or --field")
    if list(queue.fields) == [WORKERS]:
        raise InputError(f"{of}it has a number of workers, and no count of jobs")
    notes = []
    for field in _brief_totals(queue):
        del queue.fields[field]
        notes.append(f"{of}left out {field}, which covers under half of the time")
    times, fields = join_times(queue.fields)
    if not len(times):
        raise InputError(f"{of}{', '.join(queue.fields)} were never read at the same time")
    if lost := max(len(series.times) for field, series in queue.fields.items() if field != WORKERS) - len(
        times
    ):
        notes.append(f"{of}skipped {lost:,} times at which not all of {', '.join(fields)} were read")
    if options.periodic:
        try:
            times, note = spread(times, list(fields.values()), options.interval)
        except InputError as error:
            raise InputError(f"{of}{error}") from None
        notes += [of + note] if note else []
    sizes = options.selection().duration_sizes
    fields = {
        field: scaled(column, sizes[field]) if field in sizes else column for field, column in fields.items()
    }
    return Table(name, Samples(times, fields), notes)
