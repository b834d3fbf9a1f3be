"""SenML in JSON (RFC 8428): `[{"bn": "spool", "bt": 1797855382, "v": 3}, {"t": 0.5, "v": 2.5}]`.

A base field holds for its record and all later ones, until it is given again. A source is a record's
name, with or without the base name.
"""

import re
import time
from typing import Any

from mg1_agent.inputs.labels import bounded
from mg1_agent.inputs.literals import number
from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.payloads.readings import Reading, take_readings

VERSION = 10
RELATIVE_BELOW = 2**28
"""A smaller time counts from now."""

_BASE_FIELDS = frozenset(("bn", "bt", "bu", "bv", "bs", "bver"))
_SEPARATOR = re.compile("[:/]")
_OTHER_VALUES = frozenset(("vs", "vb", "vd", "s"))


def read(records: list[object], message: Message) -> bool:
    pack = [record for record in records if isinstance(record, dict)]
    if not is_senml(pack):
        return False
    if any(map(_needs_more_than_we_know, pack)):
        message.drop("unreadable", len(records))
        return True
    if len(pack) < len(records):
        message.drop("unreadable", len(records) - len(pack))
    take_readings(_anchored(_resolved(pack), message), message)
    return True


def is_senml(pack: list[dict[str, Any]]) -> bool:
    """SenML requires a name, and that tells it from a home-made `{"t": 12.5, "v": 3}`."""
    if not pack or "w" in pack[0]:
        return False
    named = any(isinstance(record.get("n", record.get("bn")), str) for record in pack)
    return (named or "bt" in pack[0]) and any("v" in record or "bv" in record for record in pack)


def _needs_more_than_we_know(record: dict[str, Any]) -> bool:
    """A reader must refuse a newer version, and an unknown field whose name ends in an underscore."""
    return number(record.get("bver")) > VERSION or any(key.endswith("_") for key in record)


def _resolved(pack: list[dict[str, Any]]) -> list[tuple[float, Reading]]:
    """Each numeric record, with the base fields applied, and its time."""
    base: dict[str, Any] = {}
    resolved = []
    for record in pack:
        for key in _BASE_FIELDS & record.keys():
            base[key] = bounded(str(record[key])) if key in ("bn", "bu") else number(record[key])
        only_base_value = "bv" in base and _OTHER_VALUES.isdisjoint(record) and record.keys() - _BASE_FIELDS
        if "v" in record or only_base_value:
            name = str(record.get("n", ""))
            full_name = f"{base.get('bn', '')}{name}"
            # Where the base name ends means nothing in SenML, so the owner is told from the full name.
            source = _SEPARATOR.split(full_name)[-1]
            owner = full_name.removesuffix(source)
            labels = (("name", bounded(owner)),) if owner else ()
            value = base.get("bv", 0.0) + number(record.get("v", 0.0))
            reading = Reading(labels, (source, full_name, name), None, value, record.get("u", base.get("bu")))
            resolved.append((base.get("bt", 0.0) + number(record.get("t", 0.0)), reading))
    return resolved


def _anchored(resolved: list[tuple[float, Reading]], message: Message) -> list[Reading]:
    if not any(seconds for seconds, _ in resolved):
        return [reading for _, reading in resolved]
    now = time.time() if message.received is None else message.received
    return [
        reading._replace(time=now + seconds if seconds < RELATIVE_BELOW else seconds)
        for seconds, reading in resolved
    ]
