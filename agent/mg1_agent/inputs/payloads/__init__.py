"""MQTT payloads, to samples.

A format is a module with `read(content, message) -> bool`, which returns False, and leaves the
message alone, if the content is not in that format. One line below registers it.
"""

from collections.abc import Callable, Mapping
from math import isnan
from types import MappingProxyType
from typing import NamedTuple

import msgspec

from mg1_agent.inputs.payloads import (
    bare_number,
    collectd_json,
    collectd_text,
    documents,
    line_protocol,
    plain_json,
    senml,
    telegraf_json,
)
from mg1_agent.inputs.payloads.message import DROP_REASONS, MAX_BYTES, MAX_SAMPLES, Message
from mg1_agent.inputs.values import SECONDS_END

__all__ = ["DROP_REASONS", "Decoded", "Decoder"]

TEXT_FORMATS: tuple[Callable[[str, Message], bool], ...] = (
    bare_number.read,
    collectd_text.read,
    line_protocol.read,
)
JSON_FORMATS: tuple[Callable[[list[object], Message], bool], ...] = (
    telegraf_json.read,
    collectd_json.read,
    senml.read,
    plain_json.read,  # last, since it takes any document
)

_NO_DROPS: Mapping[str, int] = MappingProxyType({})


class Decoded(NamedTuple):
    """A message's samples, with NaN for a time that it does not give, and its drops by reason."""

    times: list[float]
    workloads: list[float]
    dropped: Mapping[str, int]


class _Native(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """Our own sample or batch, with nothing wrong in it: nearly every message."""

    t: float | list[float]
    w: float | list[float]


_decode_native = msgspec.json.Decoder(_Native).decode


class Decoder:
    """Reads a payload in any known format. `value` and `time` name fields where there are several."""

    def __init__(self, value: str | None = None, time: str | None = None) -> None:
        self._value, self._time = value, time
        self._takes_native = value in (None, "w") and time in (None, "t")

    def decode(self, payload: bytes, received: float | None = None) -> Decoded:
        """Never raises. `received`, by default now, anchors the times that SenML gives as relative."""
        if len(payload) > MAX_BYTES:
            return Decoded([], [], {"too_large": 1})
        if decoded := self.decode_native(payload):
            return decoded
        message = Message(self._value, self._time, received)
        read_payload(payload, message)
        return _finished(message)

    def decode_native(self, payload: bytes) -> Decoded | None:
        """The quick way, or None if the payload needs the general one, which would give the same."""
        if not self._takes_native:
            return None
        try:
            native = _decode_native(payload)
        except ValueError:
            return None
        t, w = native.t, native.w
        if type(t) is float and type(w) is float:
            return Decoded([t], [w], _NO_DROPS) if t < SECONDS_END else None
        if type(t) is list and type(w) is list and _is_plain_batch(t, w):
            return Decoded(t, w, _NO_DROPS)
        return None


def _is_plain_batch(times: list[float], workloads: list[float]) -> bool:
    return 0 < len(times) == len(workloads) <= MAX_SAMPLES and max(times) < SECONDS_END


def read_payload(payload: bytes, message: Message) -> None:
    """Adds the payload's samples and drops to the message."""
    # A stray byte in a label must not cost the sample; in a number it fails like any other letter.
    text = payload.decode(errors="replace").strip("\ufeff\0 \t\r\n")
    if not text:
        return  # this is how a retained message is cleared
    if text[0] in '{["':
        records = documents.records(text, message)
        known = not records or any(read(records, message) for read in JSON_FORMATS)
    else:
        known = any(read(text, message) for read in TEXT_FORMATS)
    if not known:
        message.drop("unreadable")


def _finished(message: Message) -> Decoded:
    times, workloads = message.times, message.workloads
    if len(times) > MAX_SAMPLES:
        message.drop("batch_too_long", len(times))
        times, workloads = [], []
    elif len(message.series) > 1 and times:
        message.drop("ambiguous", len(times))
        times, workloads = [], []
    elif len(times) > 1 and (untimed := sum(map(isnan, times))):
        # The time of receipt can stand in for one sample's time, but not for those of a batch.
        message.drop("bad_time", untimed)
        workloads = [w for t, w in zip(times, workloads, strict=True) if not isnan(t)]
        times = [t for t in times if not isnan(t)]
    return Decoded(times, workloads, message.dropped)
