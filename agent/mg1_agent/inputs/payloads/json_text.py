"""Parses JSON text into the records that the JSON formats read."""

import json
import re
from itertools import accumulate

from mg1_agent.inputs.literals import integer
from mg1_agent.inputs.payloads.message import MAX_NESTING, Message

# Python's parser accepts the NaN and Infinity that Python senders write, so only those samples are lost.
_parse = json.JSONDecoder(parse_int=integer).decode
_NOT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


def records(text: str, message: Message) -> list[object]:
    """Returns a list's items, or a single document, or the documents of a text that has one on each line."""
    if _too_deep(text):
        message.drop("too_deep")
        return []
    try:
        items = _items(_parse(text))
        return items if message.has_room(len(items)) else []
    except ValueError:
        return _records_by_line(text, message)


def _records_by_line(text: str, message: Message) -> list[object]:
    lines = [line for line in text.split("\n") if line.strip()]
    # Lines of one broken, indented document are not documents, though some of them may parse.
    if not all(line[0] in "{[" for line in lines[1:-1]):
        message.drop("unreadable")
        return []
    if not message.has_room(len(lines)):
        return []
    found: list[object] = []
    for line in lines:
        try:
            if _too_deep(line):
                message.drop("too_deep")
            else:
                found += _items(_parse(line))
        except ValueError:
            message.drop("unreadable")
    return found if message.has_room(len(found)) else []


def _items(document: object) -> list[object]:
    return document if isinstance(document, list) else [document]


def _too_deep(text: str) -> bool:
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return False
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in _NOT_BRACKETS.sub("", text))
    return any(depth > MAX_NESTING for depth in depths)
