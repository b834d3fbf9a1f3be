"""SenML in JSON (RFC 8428): `[{"bn": "spool", "bt": 1797855382, "v": 3}, {"t": 0.5, "v": 2.5}]`.

A base field holds for its record and all later ones, until it is given again. `value` is a record's
name, with or without the base name.
"""

import time
from typing import Any

from mg1_agent.inputs.payloads.message import Message, Reading, bounded
from mg1_agent.inputs.values import number

VERSION = 10
RELATIVE_BELOW = 2**28
"""A smaller time counts from now."""

_BASE_FIELDS = frozenset(("bn", "bt", "bu", "bv", "bs", "bver"))
_OTHER_VALUES = frozenset(("vs", "vb", "vd", "s"))


def read(records: list[object], message: Message) -> bool:
    pack = [record for record in records if isinstance(record, dict)]
    if not _is_senml(pack):
        return False
    if any(map(_needs_more_than_we_know, pack)):
        message.drop("unreadable", len(records))
        return True
    if len(pack) < len(records):
        message.drop("unreadable", len(records) - len(pack))
    message.choose(_anchored(_resolved(pack), message))
    return True


def _is_senml(pack: list[dict[str, Any]]) -> bool:
    """SenML requires a name, and that tells it from a home-made `{"t": 12.5, "v": 3}`."""
    if not pack or "w" in pack[0]:
        return False
    named = any(isinstance(record.get("n", record.get("bn")), str) for record in pack)
    return (named or "bt" in pack[0]) and any("v" in record or "bv" in record for record in pack)


def _needs_more_than_we_know(record: dict[str, Any]) -> bool:
    """A reader must refuse a newer version, and an unknown field whose name ends in an underscore."""
    return number(record.get("bver")) > VERSION or any(key.endswith("_") for key in record)


def _resolved(pack: list[dict[str, Any]]) -> list[tuple[str, str, float, float]]:
    """The full name, the short name, the time and the value of each numeric record."""
    base: dict[str, Any] = {}
    resolved = []
    for record in pack:
        for key in _BASE_FIELDS & record.keys():
            base[key] = bounded(str(record[key])) if key == "bn" else number(record[key])
        only_base_value = "bv" in base and _OTHER_VALUES.isdisjoint(record) and record.keys() - _BASE_FIELDS
        if "v" in record or only_base_value:
            name = str(record.get("n", ""))
            seconds = base.get("bt", 0.0) + number(record.get("t", 0.0))
            value = base.get("bv", 0.0) + number(record.get("v", 0.0))
            resolved.append((f"{base.get('bn', '')}{name}", name, seconds, value))
    return resolved


def _anchored(resolved: list[tuple[str, str, float, float]], message: Message) -> list[Reading]:
    timed = any(seconds != 0 for _, _, seconds, _ in resolved)
    now = time.time() if message.received is None else message.received
    readings = []
    for full_name, name, seconds, value in resolved:
        absolute = now + seconds if seconds < RELATIVE_BELOW else seconds
        readings.append(Reading(full_name, (full_name, name), absolute if timed else None, value))
    return readings
