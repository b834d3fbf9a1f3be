"""The quick way through our own formats, for messages with nothing wrong in them: nearly all.

It gives what the general way would give, or else leaves the message to that.
"""

from math import nan

import msgspec

from mg1_agent.inputs.payloads.message import MAX_SAMPLES
from mg1_agent.inputs.values import MILLISECONDS_END, SECONDS_END


class _Columns(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    t: float | list[float]
    w: float | list[float]


class _Sample(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    t: float
    w: float


_parse = msgspec.json.Decoder(_Columns | list[_Sample] | float).decode


def read(payload: bytes) -> tuple[list[float], list[float]] | None:
    """The times and the workloads."""
    try:
        parsed = _parse(payload)
    except ValueError:
        return None
    if type(parsed) is float:
        return [nan], [parsed]
    if type(parsed) is list:
        return _batch([sample.t for sample in parsed], [sample.w for sample in parsed])
    t, w = parsed.t, parsed.w
    if type(t) is float and type(w) is float:
        return ([t], [w]) if t < SECONDS_END else _batch([t], [w])
    return _batch(t, w) if type(t) is list and type(w) is list else None


def _batch(times: list[float], workloads: list[float]) -> tuple[list[float], list[float]] | None:
    if not 0 < len(times) == len(workloads) <= MAX_SAMPLES:
        return None
    latest = max(times)
    if latest < SECONDS_END:
        return times, workloads
    if latest < MILLISECONDS_END and min(times) >= SECONDS_END:
        return [time / 1000 for time in times], workloads
    return None
