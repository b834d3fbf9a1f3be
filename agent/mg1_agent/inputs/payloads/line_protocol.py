"""InfluxDB's line protocol, Telegraf's default: `spool,host=a backlog=1200i,files=3i 1797855382250000000`.

A backslash escapes a comma, a space or an equals sign in a name. A string field is quoted, and may
hold all of those and line breaks. The timestamp's precision is told from its size.
"""

import re

from mg1_agent.inputs.literals import number
from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.payloads.telegraf import Metric, take_metrics

_MEASUREMENT = r"(?:\\.|[^\\, \n])++"
_NAME = r"(?:\\.|[^\\,= \n])++"
_VALUE = r'"(?:\\[\s\S]|[^"\\])*+"|[^", \r\n]*+'
_LINE = re.compile(
    rf"""[ \t\r]*+(?:
        (?:\#.*+)?
        | (?P<name>{_MEASUREMENT}) (?P<tags>(?:,{_NAME}={_NAME})*+)
          [ ]++ (?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)
          (?:[ ]++ (?P<time>[^ \r\n]++))? [ \t\r]*+
        | (?P<broken>.++)
    )(?:\n|\Z)""",
    re.VERBOSE,
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_INTEGER = re.compile(r"-?[0-9]++i|[0-9]++u")
_ESCAPE = re.compile(r"\\([,= ])")
_BOOLEANS = frozenset(("t", "T", "true", "True", "TRUE", "f", "F", "false", "False", "FALSE"))


def read(text: str, message: Message) -> bool:
    if "=" not in text:
        return False
    if not message.has_room(text.count("\n") + 1):
        return True
    metrics, broken = parse(text)
    if metrics:
        message.drop("unreadable", broken)
        take_metrics(metrics, message)
    return bool(metrics)


def parse(text: str) -> tuple[list[Metric], int]:
    """The metrics, and the number of broken lines."""
    metrics, broken = [], 0
    for line in _LINE.finditer(text):
        if line["name"]:
            fields = {_unescaped(key): _value(value) for key, value in _FIELD.findall(line["fields"])}
            tags = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(line["tags"])}
            metrics.append(Metric(_unescaped(line["name"]), tags, fields, line["time"]))
        elif line["broken"]:
            broken += 1
    return metrics, broken


def _unescaped(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> object:
    if text.startswith('"'):
        return text[1:-1]
    if text in _BOOLEANS:
        return text[0] in "tT"
    return number(text[:-1] if _INTEGER.fullmatch(text) else text)
