"""Builds samples for the formats that have a separate record for each value.

Readings are grouped by their owner, such as a host. Among each owner's figures, names tell which are
meant. Counts are then joined into samples by their times.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from mg1_agent.inputs.labels import MAX_LABELS, Labels, bounded
from mg1_agent.inputs.names import folded
from mg1_agent.inputs.payloads.message import Message, NoSampleError
from mg1_agent.inputs.selection import Selection
from mg1_agent.samples import DURATION_SUM, WORKLOAD

_LONGEST_REMEMBERED = 4000
"""A sender repeats its names in every message, so the choice is cached, up to this many characters."""


class Reading(NamedTuple):
    labels: Labels
    """The owner's labels, which all the fields of one queue share."""
    names: tuple[str, ...]
    """What the user may call it. The first tells it from its owner's other figures."""
    time: object
    value: object
    unit: object = None


_Figures = dict[tuple[str, ...], list[Reading]]


def take_readings(readings: Sequence[Reading], message: Message) -> None:
    """Takes the readings that the selection chooses, and ignores the others."""
    owners: dict[Labels, _Figures] = {}
    for reading in readings:
        owners.setdefault(reading.labels, {}).setdefault(reading.names, []).append(reading)
    found: dict[bool, list[dict[str, list[Reading]]]] = {True: [], False: []}
    ambiguous = 0
    for figures in owners.values():
        try:
            chosen, by_name = choose_sources(tuple(figures), message.selection)
            found[by_name].append({field: _of_source(figures, source) for field, source in chosen.items()})
        except NoSampleError as reason:
            ambiguous += max(map(len, figures.values())) if str(reason) == "ambiguous" else 0
    if ambiguous and (message.selection.sources or not found[True]):
        message.drop("ambiguous", ambiguous)
        message.rivals = list(map(_series, readings[:MAX_LABELS]))
    elif not found[True] and not found[False]:
        message.drop("missing_field")
    else:
        for columns in found[True] or found[False]:
            if WORKLOAD in columns:
                _take_workloads(columns[WORKLOAD], message)
            else:
                _take_counts(columns, message)


def choose_sources(offered: tuple[tuple[str, ...], ...], selection: Selection) -> tuple[dict[str, str], bool]:
    """Returns the first name of the figure chosen for each field, and whether it was chosen by name.

    Raises `NoSampleError`.
    """
    is_short = sum([len(name) + 1 for names in offered for name in names]) <= _LONGEST_REMEMBERED
    return (_choose if is_short else _choose.__wrapped__)(offered, selection)


@lru_cache(maxsize=256)
def _choose(offered: tuple[tuple[str, ...], ...], selection: Selection) -> tuple[dict[str, str], bool]:
    def called(*wanted: str) -> set[str]:
        loose = set(map(folded, wanted))
        exact = {names[0] for names in offered if any(name in names for name in wanted)}
        return exact or {names[0] for names in offered if not loose.isdisjoint(map(folded, names))}

    chosen = {field: called(source) for field, source in selection.sources.items()}
    workloads = called(*selection.workload_names)
    counts = selection.counts_among(name for names in offered for name in names)
    if counts and len(workloads) != 1:  # in collectd each of several counts is also a `value`
        chosen |= {field: called(field) for field in counts}
    elif workloads:
        chosen[WORKLOAD] = workloads
    by_name = bool(chosen)
    if not by_name:
        chosen[WORKLOAD] = set() if selection.expects_counts else {names[0] for names in offered}
    if not all(chosen.values()):
        raise NoSampleError("missing_field")
    if any(len(sources) > 1 for sources in chosen.values()):
        raise NoSampleError("ambiguous")
    return {field: sources.pop() for field, sources in chosen.items()}, by_name


def _of_source(figures: _Figures, source: str) -> list[Reading]:
    return [reading for names, readings in figures.items() if names[0] == source for reading in readings]


def _series(reading: Reading) -> Labels:
    return (*reading.labels, ("field", bounded(reading.names[0])))


def _take_workloads(readings: list[Reading], message: Message) -> None:
    for unit, run in groupby(readings, attrgetter("unit")):
        _, _, times, values, _ = zip(*run, strict=True)
        message.take(_series(readings[0]), times, {WORKLOAD: values}, unit)


def _take_counts(columns: dict[str, list[Reading]], message: Message) -> None:
    # Times may be too coarse to tell samples apart, so the second reading at a time joins the second.
    rows: dict[tuple[str, int], dict[str, Reading]] = defaultdict(dict)
    for field, readings in columns.items():
        seen: Counter[str] = Counter()
        for reading in readings:
            seen[time := str(reading.time)] += 1
            rows[time, seen[time]][field] = reading
    whole = [row for row in rows.values() if len(row) == len(columns)]
    message.drop("missing_field", len(rows) - len(whole))
    first = min(columns)
    for unit, same in groupby(whole, lambda row: row[DURATION_SUM].unit if DURATION_SUM in row else None):
        run = list(same)
        values = {field: [row[field].value for row in run] for field in columns}
        message.take(run[0][first].labels, [row[first].time for row in run], values, unit)
