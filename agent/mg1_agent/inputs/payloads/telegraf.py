"""Telegraf's data model, which its line protocol and its JSON share."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mg1_agent.inputs.payloads.message import Message, Reading, bounded


class Metric(NamedTuple):
    """The fields of one measurement at one time."""

    name: str
    tags: Mapping[str, object]
    fields: Mapping[str, object]
    time: object


def choose_field(metrics: Iterable[Metric], message: Message) -> None:
    """`value` is `FIELD` or `MEASUREMENT.FIELD`. `time` may name a field that replaces the timestamp."""
    time_field = None if message.time == "timestamp" else message.time
    readings = []
    for name, tags, fields, time in metrics:
        if time_field is not None:
            time = fields.get(time_field.removeprefix("fields."), "")
        name = bounded(name)
        series = bounded(",".join([name, *(f"{tag}={tags[tag]}" for tag in sorted(tags))]))
        for key, value in fields.items():
            # Words and flags are never the workload, unless the user says so.
            if key != time_field and (message.value is not None or not isinstance(value, str | bool)):
                names = (key, f"{name}.{key}", f"fields.{key}")
                readings.append(Reading(f"{series} {key}", names, time, value))
    message.choose(readings)
