"""Telegraf's data model, which its line protocol and its JSON share."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from mg1_agent.inputs.labels import as_labels, bounded
from mg1_agent.inputs.literals import UNLIMITED
from mg1_agent.inputs.names import UNIT_NAMES
from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.payloads.readings import Reading, take_readings
from mg1_agent.inputs.selection import Selection


class Metric(NamedTuple):
    """The fields of one measurement at one time."""

    name: str
    tags: Mapping[str, object]
    fields: Mapping[str, object]
    time: object


def take_metrics(metrics: Iterable[Metric], message: Message) -> None:
    """A source is `FIELD` or `MEASUREMENT.FIELD`. `time` may name a field that replaces the timestamp."""
    take_readings([reading for metric in metrics for reading in readings(metric, message.selection)], message)


def readings(metric: Metric, selection: Selection) -> Iterator[Reading]:
    name, tags, fields, time = metric
    time_field = time_field_of(selection)
    if time_field is not None:
        time = fields.get(time_field, "")
    name, labels = bounded(name), as_labels(tags.items())
    unit = None
    for key in UNIT_NAMES:
        unit = unit or fields.get(key) or tags.get(key)
    for key, value in fields.items():
        # Words and flags are never samples, unless the user says so.
        if key != time_field and (
            selection.sources or value == UNLIMITED or not isinstance(value, str | bool)
        ):
            yield Reading(labels, (f"{name}.{key}", key, f"fields.{key}"), time, value, unit)


def time_field_of(selection: Selection) -> str | None:
    """The field that holds the time, or None if the metric's own timestamp does."""
    return None if selection.time in (None, "timestamp") else str(selection.time).removeprefix("fields.")
