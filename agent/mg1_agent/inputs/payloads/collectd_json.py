"""collectd's JSON: a list of value lists, each with `values`, `dsnames`, `time` and an identifier.

A source is a data source's name, a type instance, or `PLUGIN[-INSTANCE]/TYPE[-INSTANCE]`, alone or
followed by `.SOURCE`.
"""

from collections.abc import Iterator
from typing import Any, TypeGuard

from mg1_agent.inputs.labels import as_labels, bounded
from mg1_agent.inputs.literals import number
from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.payloads.readings import Reading, take_readings

_SAME_READ = 0.1
"""Each value list has its own time. Those within this share of the interval are of one sample."""


def read(records: list[object], message: Message) -> bool:
    lists = [record for record in records if _is_value_list(record)]
    if not lists:
        return False
    if len(lists) < len(records):
        message.drop("unreadable", len(records) - len(lists))
    readings: list[Reading] = []
    time: object = None
    for record in lists:
        if not abs(number(record.get("time")) - number(time)) < _SAME_READ * number(record.get("interval")):
            time = record.get("time")
        readings += _readings(record, time)
    take_readings(readings, message)
    return True


def _is_value_list(record: object) -> TypeGuard[dict[str, Any]]:
    return (
        isinstance(record, dict)
        and isinstance(record.get("values"), list)
        and isinstance(record.get("dsnames"), list)
        and len(record["values"]) == len(record["dsnames"])
    )


def _readings(record: dict[str, Any], time: object) -> Iterator[Reading]:
    identifier = bounded(f"{_part(record, 'plugin')}/{_part(record, 'type')}")
    labels = as_labels([("host", record["host"])] if "host" in record else [])
    instance = bounded(str(record.get("type_instance", "")))
    for source, value in zip(map(str, record["dsnames"]), record["values"], strict=True):
        names = (f"{identifier}.{source}", source, instance, identifier)
        yield Reading(labels, names, time, value)


def _part(record: dict[str, Any], key: str) -> str:
    instance = record.get(f"{key}_instance")
    return f"{record.get(key)}-{instance}" if instance else str(record.get(key))
