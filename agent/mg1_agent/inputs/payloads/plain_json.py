"""Any other JSON: a sample `{"t": 1797855382.25, "w": 0.42}`, a batch of columns, or a list of either.

`value` and `time` are paths such as `tx.backlog` or `lanes.1.backlog`. A key may itself hold dots,
and a path that meets a list without an index goes through each of its items. Without `value`, the
workload is the field with a usual name, or else the only number.
"""

from collections.abc import Iterable, Iterator
from math import isnan
from typing import Any

from mg1_agent.inputs.names import TIME_NAMES, WORKLOAD_NAMES, is_series_name
from mg1_agent.inputs.payloads.message import Message, bounded
from mg1_agent.inputs.values import number

_MISSING = object()


def read(records: list[object], message: Message) -> bool:
    if not message.has_room(len(records)):
        return True
    if message.value is not None and _is_by_position(records, message.value):
        _read_record({str(i): item for i, item in enumerate(records)}, message)
    else:
        for record in records:
            _read_record(record, message)
    return True


def _is_by_position(records: list[object], path: str) -> bool:
    """Whether the path starts with an index into the outermost list, as `1` does in `[time, work]`."""
    first = path.partition(".")[0]
    return first.isdecimal() and not any(
        isinstance(record, list) or (isinstance(record, dict) and first in record) for record in records
    )


def _read_record(record: object, message: Message) -> None:
    if message.value is not None:
        value = _at(record, message.value)
    elif isinstance(record, dict):
        candidates = _workloads(record, message.time)
        if len(candidates) > 1:
            message.drop("ambiguous")
            return
        value = candidates[0] if candidates else _MISSING
    elif isinstance(record, list):  # a pair, in who knows which order
        message.drop("ambiguous")
        return
    else:
        value = record
    if message.value is None and isinstance(value, list) and any(isinstance(v, dict) for v in value):
        read(value, message)  # a list of samples in an envelope
        return
    time = _at(record, message.time) if message.time is not None else _named(record, TIME_NAMES, None)
    if value is _MISSING or time is _MISSING:
        message.drop("missing_field")
        return
    if isinstance(record, dict) and (series := _series(record, value)):
        message.series.add(series)
    if isinstance(value, list):
        _read_columns(time, value, message)
    else:
        message.add(time, value)


def _series(record: dict[str, Any], workload: object) -> str:
    """The labels, such as `"queue": "a"`, that say whose sample this is."""
    labels = [(key, v) for key, v in record.items() if isinstance(v, str) and v is not workload]
    return ",".join(sorted(f"{key}={text}" for key, text in labels if is_series_name(key)))


def _read_columns(times: object, values: list[object], message: Message) -> None:
    if not isinstance(times, list):
        times = [None] * len(values) if times is None or not values else [times]
    if len(times) != len(values):
        message.drop("bad_time", max(len(values), 1))
    elif message.has_room(len(values)):
        for time, value in zip(times, values, strict=True):
            message.add(time, value)


def _workloads(record: dict[str, Any], time_path: str | None) -> list[object]:
    """The fields that may be the workload."""
    named = _named(record, WORKLOAD_NAMES, _MISSING)
    if isinstance(named, dict):
        return list(_numbers(named, "", None))
    return [named] if named is not _MISSING else list(_numbers(record, "", time_path))


def _numbers(record: dict[str, Any], prefix: str, time_path: str | None) -> Iterator[object]:
    """A null counts: if it did not, a counter beside a missing workload would be taken in its place."""
    for key, value in record.items():
        if prefix + key == time_path or (not prefix and key.lower() in TIME_NAMES):
            continue
        if isinstance(value, dict):
            yield from _numbers(value, bounded(f"{prefix}{key}."), time_path)
        elif isinstance(value, float | list | None) or not isnan(number(value)):
            yield value


def _named(record: object, names: Iterable[str], default: object) -> object:
    if not isinstance(record, dict):
        return default
    lowered = {key.lower(): value for key, value in record.items()}
    for name in names:
        if name in lowered:
            return record.get(name, lowered[name])
    return default


def _at(node: object, path: str) -> object:
    if isinstance(node, list):
        index, _, rest = path.partition(".")
        if not index.isdecimal():
            column = [_at(item, path) for item in node]
            return column if any(value is not _MISSING for value in column) else _MISSING
        if int(index) >= len(node):
            return _MISSING
        return _at(node[int(index)], rest) if rest else node[int(index)]
    if isinstance(node, dict):
        if path in node:
            return node[path]
        for key, child in node.items():
            if path.startswith(key + ".") and (found := _at(child, path[len(key) + 1 :])) is not _MISSING:
                return found
    return _MISSING
