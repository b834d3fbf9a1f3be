"""Reads the samples in an MQTT payload.

A format is a module with `read(content, message) -> bool`, which returns False, and leaves the
message alone, if the content is not in that format. One line below registers it.
"""

import codecs
from collections.abc import Callable, Mapping
from itertools import compress, islice
from math import isnan
from types import MappingProxyType

import msgspec

from mg1_agent.inputs.labels import series_name
from mg1_agent.inputs.payloads import (
    bare_number,
    collectd_json,
    collectd_text,
    json_text,
    line_protocol,
    native,
    plain_json,
    senml,
    telegraf_json,
)
from mg1_agent.inputs.payloads.message import DROP_REASONS, MAX_BYTES, Message
from mg1_agent.inputs.selection import Selection
from mg1_agent.inputs.units import scaled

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

_SERIES_NAMED = 4
_NO_DROPS: Mapping[str, int] = MappingProxyType({})


class Decoded(msgspec.Struct, frozen=True, gc=False):
    """A message's samples, with NaN for a time that it does not give, and its drops by reason."""

    times: list[float]
    fields: dict[str, list[float]]
    """`workload`, or some fields of jobs. Empty if there are no samples."""
    dropped: Mapping[str, int]
    series: str = ""
    """The message's labels. A message with several series gives no samples, and this names those series."""


class Decoder:
    """Reads a payload in any known format. The arguments are those of `Selection`."""

    def __init__(
        self,
        value: str | None = None,
        time: str | None = None,
        fields: Mapping[str, str] | None = None,
        counts: bool = False,
        drain_rate: float | None = 1.0,
        duration_unit: str | None = None,
    ) -> None:
        self._selection = Selection(
            value=value,
            time=time,
            fields=fields or {},
            counts=counts,
            drain_rate=drain_rate,
            duration_unit=duration_unit,
        )
        self._read_native = native.reader(self._selection)

    def decode(self, payload: bytes, received: float | None = None) -> Decoded:
        """Never raises. `received`, by default now, anchors the times that SenML gives as relative."""
        if len(payload) > MAX_BYTES:
            return Decoded([], {}, {"too_large": 1})
        if samples := self._read_native(payload):
            decoded = Decoded(samples[0], samples[1], _NO_DROPS)
        else:
            message = Message(self._selection, received)
            read_payload(payload, message)
            decoded = _finished(message)
        for name, size in self._selection.duration_sizes.items():
            if name in decoded.fields:
                decoded.fields[name] = [scaled(value, size) for value in decoded.fields[name]]
        return decoded


def read_payload(payload: bytes, message: Message) -> None:
    """Adds the payload's samples and drops to the message."""
    # A stray byte in a label must not cost the sample; in a number it fails like any other letter.
    encoding = "utf-16" if payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
    text = payload.decode(encoding, errors="replace").strip("\ufeff\0 \t\r\n")
    if not text:
        return  # this is how a retained message is cleared
    if text[0] in '{["':
        records = json_text.records(text, message)
        known = not records or any(read(records, message) for read in JSON_FORMATS)
    else:
        known = any(read(text, message) for read in TEXT_FORMATS)
    if not known:
        message.drop("unreadable")


def _finished(message: Message) -> Decoded:
    series = dict.fromkeys([labels for labels, _ in message.batches])
    if len(series) != 1:
        message.drop("ambiguous", message.samples)
        named = islice(series or dict.fromkeys(message.rivals), _SERIES_NAMED)
        return Decoded(
            [], {}, message.dropped, " and ".join(series_name(labels) or "no labels" for labels in named)
        )
    times, fields = max(message.batches.values(), key=lambda batch: (len(batch.times), len(batch.fields)))
    message.drop("missing_field", message.samples - len(times))  # they lack a field that the others have
    if len(times) > 1 and (untimed := sum(map(isnan, times))):
        # The time of receipt can stand in for one sample's time, but not for those of a batch.
        message.drop("bad_time", untimed)
        timed = [not isnan(time) for time in times]
        times = list(compress(times, timed))
        fields = {name: list(compress(column, timed)) for name, column in fields.items() if times}
    return Decoded(times, fields, message.dropped, series_name(*series))
