"""The fast path for a file of messages: those with the same keys are read as the columns of a table.

The first message of each shape shows, by the rules for any message, where the time and the fields
are. Messages that hold batches, or that are odd in any way, are left to the general reader.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from mg1_agent.inputs.names import UNIT_NAMES, folded
from mg1_agent.inputs.payloads import line_protocol, plain_json, senml, telegraf
from mg1_agent.inputs.payloads.message import MAX_NESTING, NoSampleError
from mg1_agent.inputs.payloads.readings import choose_sources
from mg1_agent.inputs.payloads.telegraf_json import is_metric
from mg1_agent.inputs.selection import Selection
from mg1_agent.samples import DURATION_SUM, WORKLOAD

_parse_object = msgspec.json.Decoder(dict).decode


class Alike(NamedTuple):
    """Messages of one shape, as they were written."""

    rows: list[int]
    times: Sequence[object] | None
    time_name: str
    fields: dict[str, Sequence[object]]
    units: Sequence[object] | None
    labels: dict[str, Sequence[object]]
    """A value for each message, or one for all."""
    sure: set[str]


def sort_by_shape(texts: Sequence[str], selection: Selection) -> tuple[list[Alike], list[int]]:
    """The messages that can be read as columns, and the positions of the others."""
    try:
        records: list[Any] = list(map(_parse_object, texts))
        keys: Iterable[Hashable] = map(tuple, records)
    except (ValueError, RecursionError):
        found = list(map(_shape, texts))
        keys, records = [key for key, _ in found], [record for _, record in found]
    shapes = _groups(range(len(texts)), keys)
    alike, others = [], shapes.pop(None, [])
    for shape, rows in shapes.items():
        is_telegraf = not isinstance(shape, str) and is_metric(records[rows[0]])
        for same in _by_series(rows, records) if is_telegraf else [rows]:
            try:
                read = _lines if isinstance(shape, str) else _documents
                alike.append(read(same, [records[row] for row in same], texts[same[0]], selection))
            except NoSampleError:
                others += same
    return alike, sorted(others)


def _groups(rows: Iterable[int], keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for row, key in zip(rows, keys, strict=True):
        groups[key].append(row)
    return groups


def _shape(text: str) -> tuple[Hashable, Any]:
    """Returns a key that messages of one layout share, and the parsed message; or None for each."""
    if text[:1] == "{":
        try:
            record = _parse_object(text)
        except (ValueError, RecursionError):
            return None, None
        return tuple(record), record
    words = text.split(" ")
    if len(words) == 3 and '"' not in text and "\\" not in text:
        parts = words[1].replace("=", ",").split(",")
        if len(parts) == 2 * words[1].count("="):
            return f"{words[0]} {' '.join(parts[::2])}", [words[2], *parts[1::2]]
    return None, None


def _by_series(rows: list[int], records: list[Any]) -> Iterable[list[int]]:
    """Telegraf's records all have the same keys, whatever they measure."""
    some = [records[row] for row in rows]
    names, tags, fields = ([record.get(key) for record in some] for key in ("name", "tags", "fields"))
    if names.count(names[0]) == tags.count(tags[0]) == len(rows) and set(map(type, fields)) == {dict}:
        return _groups(rows, map(tuple, fields)).values()
    keys = [type(one) is dict and [*one] for one in fields]
    return _groups(rows, map(str, zip(names, tags, keys, strict=True))).values()


def _lines(rows: list[int], records: list[Any], example: str, selection: Selection) -> Alike:
    metrics, _ = line_protocol.parse(example)
    times, *values = zip(*records, strict=True)
    if len(metrics) != 1 or len(metrics[0].fields) != len(values):
        raise NoSampleError("unreadable")
    columns = {
        key: [text.rstrip("iu") for text in column]
        for key, column in zip(metrics[0].fields, values, strict=True)
    }
    return _metrics(rows, metrics[0], times, columns, selection)


def _documents(rows: list[int], records: list[Any], _: str, selection: Selection) -> Alike:
    first = records[0]
    if is_metric(first):
        metric = telegraf.Metric(first["name"], first.get("tags") or {}, first["fields"], None)
        values = {key: [record["fields"][key] for record in records] for key in first["fields"]}
        return _metrics(rows, metric, [record.get("timestamp") for record in records], values, selection)
    columns = dict(_columns(records))
    if senml.is_senml([first]):
        raise NoSampleError("unreadable")
    place = plain_json.locate(first, selection)
    if DURATION_SUM in place.fields and place.unit:
        raise NoSampleError("unreadable")
    if any(plain_json.locate(records[at], selection) != place for at in (len(records) // 2, -1)):
        raise NoSampleError("ambiguous")  # a bad value has hidden a field
    spelled = {folded(path): path for path in columns} | {path: path for path in columns}

    def column(path: str) -> list[object]:
        found = columns.get(spelled.get(path) or spelled.get(folded(path), ""))
        if found is None:
            raise NoSampleError("missing_field")
        return found

    times = column(place.time) if place.time else None
    fields: dict[str, Sequence[object]] = {name: column(path) for name, path in place.fields.items()}
    units = column(place.unit) if place.unit else None
    taken = [id(found) for found in (times, units, *fields.values())]
    labels: dict[str, Sequence[object]] = {
        path: found for path, found in columns.items() if id(found) not in taken
    }
    sure = {path for path, found in labels.items() if plain_json.is_label(path, found[0])}
    labels |= {name: [text] for name, text in place.labels}
    return Alike(rows, times, place.time or "", fields, units, labels, sure | dict(place.labels).keys())


def _columns(records: list[Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, list[object]]]:
    """Yields each path's column. Raises `NoSampleError` if the records nest differently, or hold lists."""
    if depth >= MAX_NESTING or (depth and len(set(map(tuple, records))) > 1):
        raise NoSampleError("unreadable")
    for key in records[0]:
        column = [record[key] for record in records]
        types = set(map(type, column))
        if types == {dict}:
            yield from _columns(column, f"{prefix}{key}.", depth + 1)
        elif dict in types or list in types:
            raise NoSampleError("unreadable")
        else:
            yield prefix + key, column


def _metrics(
    rows: list[int],
    first: telegraf.Metric,
    times: Iterable[object],
    columns: dict[str, Any],
    selection: Selection,
) -> Alike:
    readings = {reading.names[0]: reading for reading in telegraf.readings(first, selection)}
    if not columns.keys().isdisjoint(UNIT_NAMES):
        raise NoSampleError("unreadable")
    chosen, _ = choose_sources(tuple(reading.names for reading in readings.values()), selection)
    if time_field := telegraf.time_field_of(selection):
        times = columns.get(time_field, [""] * len(rows))
    example = readings[next(iter(chosen.values()))]
    if DURATION_SUM in chosen and example.unit:
        raise NoSampleError("unreadable")
    labels = dict(example.labels) | ({"field": example.names[0]} if WORKLOAD in chosen else {})
    fields = {field: columns[readings[source].names[1]] for field, source in chosen.items()}
    return Alike(
        rows, list(times), "", fields, [example.unit], {k: [v] for k, v in labels.items()}, set(labels)
    )
