"""MQTT payloads, to samples.

A format is a module with `read(content, message) -> bool`, which returns False, and leaves the
message alone, if the content is not in that format. One line below registers it.
"""

import codecs
from collections.abc import Callable, Mapping
from math import isnan
from types import MappingProxyType
from typing import NamedTuple

from mg1_agent.inputs.payloads import (
    bare_number,
    collectd_json,
    collectd_text,
    documents,
    line_protocol,
    native,
    plain_json,
    senml,
    telegraf_json,
)
from mg1_agent.inputs.payloads.message import DROP_REASONS, MAX_BYTES, Message

__all__ = ["DROP_REASONS", "Decoded", "Decoder", "read_payload"]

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


class Decoder:
    """Reads a payload in any known format. `value` and `time` name fields where there are several."""

    def __init__(self, value: str | None = None, time: str | None = None) -> None:
        self._value, self._time = value, time
        self._takes_native = value is None and time is None

    def decode(self, payload: bytes, received: float | None = None) -> Decoded:
        """Never raises. `received`, by default now, anchors the times that SenML gives as relative."""
        if len(payload) > MAX_BYTES:
            return Decoded([], [], {"too_large": 1})
        if self._takes_native and (samples := native.read(payload)):
            return Decoded(samples[0], samples[1], _NO_DROPS)
        message = Message(self._value, self._time, received)
        read_payload(payload, message)
        return _finished(message)


def read_payload(payload: bytes, message: Message) -> None:
    """Adds the payload's samples and drops to the message."""
    # A stray byte in a label must not cost the sample; in a number it fails like any other letter.
    encoding = "utf-16" if payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
    text = payload.decode(encoding, errors="replace").strip("\ufeff\0 \t\r\n")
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
    if len(message.series) > 1 and times:
        message.drop("ambiguous", len(times))
        times, workloads = [], []
    elif len(times) > 1 and (untimed := sum(map(isnan, times))):
        # The time of receipt can stand in for one sample's time, but not for those of a batch.
        message.drop("bad_time", untimed)
        workloads = [w for t, w in zip(times, workloads, strict=True) if not isnan(t)]
        times = [t for t in times if not isnan(t)]
    return Decoded(times, workloads, message.dropped)
