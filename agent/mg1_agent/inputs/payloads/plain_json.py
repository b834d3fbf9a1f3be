"""Any other JSON: a sample `{"t": 1797855382.25, "w": 0.42}`, a batch of columns, or a list of either.

A source is a path. A list of samples may lie in an envelope, whose labels, unit and number of
workers then hold for each.
"""

from collections.abc import Iterable
from itertools import islice
from math import isnan
from typing import Any, NamedTuple

from mg1_agent.inputs import names
from mg1_agent.inputs.labels import MAX_LABELS, Labels, as_labels
from mg1_agent.inputs.literals import UNLIMITED, is_calendar_time, is_missing, moment, number
from mg1_agent.inputs.payloads.bare_number import take_unnamed
from mg1_agent.inputs.payloads.message import Message, NoSampleError
from mg1_agent.inputs.payloads.paths import MISSING, leaves, value_at
from mg1_agent.inputs.selection import Selection
from mg1_agent.samples import ALL_COUNTERS, DURATION_SUM, GAUGES, WORKERS, WORKLOAD

_NESTED = frozenset((list, dict))
_LABEL_GROUPS = ("tags.", "labels.")


class Place(NamedTuple):
    """Where a record has the time, the fields and the unit, as paths."""

    time: str | None
    fields: dict[str, str]
    unit: str | None
    labels: Labels = ()
    """Where the workload is just the only number, its path is a label: another record's may differ."""


def read(records: list[object], message: Message) -> bool:
    if not message.has_room(len(records)):
        return True
    sources = message.selection.sources
    if sources and any(_is_by_position(records, path) for path in sources.values()):
        records = [records]
    for record in records:
        try:
            _read_record(record, message)
        except NoSampleError as reason:
            message.drop(str(reason))
    return True


def locate(record: dict[str, Any], selection: Selection) -> Place:
    """Raises `NoSampleError`. Whether the paths that the user named lead anywhere is not checked."""
    keys = {key.lower(): key for key in reversed(record)}
    time = selection.time or _first(keys, names.TIME_NAMES) or _clock_key(record)
    unit = _first(keys, names.UNIT_NAMES)
    named = _first(keys, selection.workload_names)
    if workload := selection.sources.get(WORKLOAD) or (
        None if isinstance(record.get(named or ""), dict) else named
    ):
        return Place(time, {WORKLOAD: workload}, _unit_beside(workload, record) or unit)
    numbers = [
        (path, key)
        for path, key, value in (leaves(record[named], f"{named}.") if named else leaves(record))
        if path != time and path.lower() not in names.TIME_NAMES and _may_be_sample(key, value)
    ]
    fields = dict(selection.sources)
    counts = selection.counts_among(key for path, key in numbers if path not in fields.values())
    for path, key in numbers:
        if names.folded(key) in counts and fields.setdefault(names.folded(key), path) != path:
            raise NoSampleError("ambiguous")
    if fields:
        summed = fields.get(DURATION_SUM)
        return Place(time, fields, summed and (_unit_beside(summed, record) or unit))
    if len(numbers) > 1:
        raise NoSampleError("ambiguous")
    if not numbers or selection.counts or names.is_status_name(numbers[0][1]):
        raise NoSampleError("missing_field")
    path = numbers[0][0]
    return Place(time, {WORKLOAD: path}, _unit_beside(path, record) or unit, as_labels([("field", path)]))


def is_label(path: str, value: object) -> bool:
    """Whether a field, such as `"queue": "a"`, says whose sample this is."""
    key = path.rpartition(".")[2]
    if isinstance(value, str):
        return names.is_series_name(key) or path.startswith(_LABEL_GROUPS)
    return type(value) in (int, float) and names.is_series_number_name(key)


def envelope_fields(envelope: dict[str, Any]) -> dict[str, object]:
    """The envelope's labels, unit and number of workers, which apply to each sample within it."""
    shared = (
        (path, value)
        for path, _, value in leaves(envelope)
        if path.lower() == WORKERS
        or is_label(path, value)
        or (isinstance(value, str) and isnan(moment(value)))
    )
    return dict(islice(shared, MAX_LABELS))


def _first(keys: dict[str, str], wanted: Iterable[str]) -> str | None:
    for name in wanted:
        if name in keys:
            return keys[name]
    return None


def _clock_key(record: dict[str, Any]) -> str | None:
    for key, value in record.items():
        if names.is_clock_name(key) and is_calendar_time(
            value[0] if isinstance(value, list) and value else value
        ):
            return key
    return None


def _unit_beside(path: str, record: dict[str, Any]) -> str | None:
    """As in `{"backlog": {"value": 420, "unit": "ms"}}`."""
    parent = path.rpartition(".")[0]
    if not parent:
        return None
    beside = (f"{parent}.{name}" for name in names.UNIT_NAMES)
    return next((unit for unit in beside if isinstance(value_at(record, unit), str)), None)


def _may_be_sample(key: str, value: object) -> bool:
    """A null counts as a sample. Otherwise a counter beside a missing workload would be taken for it."""
    if value is None or value == UNLIMITED:
        return (names.folded(key) == WORKERS) == (value is not None)
    if isinstance(value, str) and is_missing(value):
        return names.folded(key) in (*GAUGES, *ALL_COUNTERS)
    if names.is_series_number_name(key) or (names.is_event_name(key) and is_calendar_time(value)):
        return False
    return isinstance(value, float | list) or not isnan(number(value))


def _is_by_position(records: list[object], path: str) -> bool:
    """Whether the path starts with an index into the outermost list, as `1` does in `[time, work]`."""
    first = path.partition(".")[0]
    return first.isdecimal() and not any(
        isinstance(record, list) or (isinstance(record, dict) and first in record) for record in records
    )


def _read_record(record: object, message: Message) -> None:
    selection = message.selection
    if isinstance(record, list):
        if not selection.sources:  # nothing says which item is the time
            raise NoSampleError("ambiguous")
        record = {str(i): item for i, item in enumerate(record)}
    if not isinstance(record, dict):
        if selection.time is not None:
            raise NoSampleError("missing_field")
        take_unnamed(record, message)
    elif inside := _unwrapped(record, selection):
        read(inside, message)
    else:
        _read_fields(record, locate(record, selection), message)


def _unwrapped(record: dict[str, Any], selection: Selection) -> list[object]:
    """If the record is an envelope, returns its samples, each with the envelope's shared fields."""
    if _NESTED.isdisjoint(map(type, record.values())):
        return []
    if any(value_at(record, path) is not MISSING for path in selection.sources.values()):
        return []
    found = list(leaves(record))
    lists = [(key, v) for _, key, v in found if isinstance(v, list) and any(isinstance(i, dict) for i in v)]
    if len(lists) != 1:
        return []
    (list_key, items), *_ = lists
    others = {names.folded(key) for _, key, value in found if key != list_key and _may_be_sample(key, value)}
    if others - {WORKERS, *names.TIME_NAMES} and list_key.lower() not in selection.workload_names:
        return []
    shared = envelope_fields(record)
    return [shared | item if isinstance(item, dict) else item for item in items]


def _read_fields(record: dict[str, Any], place: Place, message: Message) -> None:
    time = None if place.time is None else value_at(record, place.time)
    values = {name: value_at(record, path) for name, path in place.fields.items()}
    if time is MISSING or MISSING in values.values():
        raise NoSampleError("missing_field")
    lengths = [len(value) for value in values.values() if isinstance(value, list)]
    rows = max(lengths or [1])
    columns = {
        name: value if isinstance(value, list) else [value] * (rows if name == WORKERS else 1)
        for name, value in values.items()
    }
    times = time if isinstance(time, list) else [time] * (rows if time is None or not rows else 1)
    if set(map(len, columns.values())) != {len(times)}:
        message.drop("bad_time", max(rows, 1))
        return
    unit = value_at(record, place.unit) if place.unit else None
    message.take(_labels(record, place, message.hints), times, columns, unit, place.time or "")


def _labels(record: dict[str, Any], place: Place, hints: set[str] | None) -> Labels:
    taken = set(map(names.folded, (place.time or "", place.unit or "", *place.fields.values())))
    found = []
    for path, _, value in leaves(record):
        if names.folded(path) in taken:
            continue
        if is_label(path, value):
            found.append((path, value))
        elif hints is not None and isinstance(value, str):
            found.append((path, value))
            hints.add(path)
    return as_labels(found) + place.labels
