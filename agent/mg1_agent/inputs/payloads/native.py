"""The fast path for faultless messages in our own formats, which is nearly all of them.

It gives the same result as the general reader, or else leaves the message to that reader.
"""

from collections.abc import Callable
from math import nan

import msgspec
from msgspec import UNSET, UnsetType

from mg1_agent.inputs.literals import MILLISECONDS_END, SECONDS_END
from mg1_agent.inputs.payloads.message import MAX_SAMPLES
from mg1_agent.inputs.selection import Selection
from mg1_agent.samples import FIELDS, JOB_FIELDS, WORKERS, WORKLOAD

_Found = tuple[list[float], dict[str, list[float]]] | None


class _Columns(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    t: float | list[float]
    w: float | list[float]


class _Sample(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    t: float
    w: float


_Counts = msgspec.defstruct(
    "_Counts",
    [("t", float | list[float]), *((name, float | list[float] | UnsetType, UNSET) for name in JOB_FIELDS)],
    forbid_unknown_fields=True,
    gc=False,
)

_parse_workloads = msgspec.json.Decoder(_Columns | list[_Sample] | float).decode
_parse_counts = msgspec.json.Decoder(_Counts).decode


def reader(selection: Selection) -> Callable[[bytes], _Found]:
    """The function that gives a payload's times and fields, or None."""
    if selection.fields or selection.value is not None or selection.time is not None or selection.time_unit:
        return lambda _: None
    if selection.counts:
        return lambda payload: _read_counts(payload, fewest=1)
    return _read_either


def _read_either(payload: bytes) -> _Found:
    try:
        parsed = _parse_workloads(payload)
    except ValueError:
        return _read_counts(payload, fewest=2)
    if type(parsed) is float:
        return [nan], {WORKLOAD: [parsed]}
    if type(parsed) is list:
        return _batch([sample.t for sample in parsed], {WORKLOAD: [sample.w for sample in parsed]})
    t, w = parsed.t, parsed.w
    if type(t) is float and type(w) is float:
        return ([t], {WORKLOAD: [w]}) if t < SECONDS_END else _batch([t], {WORKLOAD: [w]})
    return _batch(t, {WORKLOAD: w}) if type(t) is list and type(w) is list and len(t) == len(w) else None


def _read_counts(payload: bytes, fewest: int) -> _Found:
    try:
        t, *columns = msgspec.structs.astuple(_parse_counts(payload))
    except ValueError:
        return None
    times = t if type(t) is list else [t]
    fields = {}
    for name, column in zip(JOB_FIELDS, columns, strict=True):
        if column is UNSET:
            continue
        if type(column) is float:
            column = [column] * (len(times) if name == WORKERS else 1)
        if len(column) != len(times) or (FIELDS[name].whole and not all(map(float.is_integer, column))):
            return None
        fields[name] = column
    return _batch(times, fields) if len(fields) >= fewest and list(fields) != [WORKERS] else None


def _batch(times: list[float], fields: dict[str, list[float]]) -> _Found:
    if not 0 < len(times) <= MAX_SAMPLES:
        return None
    latest = max(times)
    if latest < SECONDS_END:
        return times, fields
    if latest < MILLISECONDS_END and min(times) >= SECONDS_END:
        return [time / 1000 for time in times], fields
    return None
