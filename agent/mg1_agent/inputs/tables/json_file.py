"""Reads a file that is one JSON document."""

import json
import re
from contextlib import suppress
from itertools import islice

import msgspec

from mg1_agent.errors import InputError
from mg1_agent.inputs.payloads import DROP_REASONS
from mg1_agent.inputs.payloads.plain_json import envelope_fields
from mg1_agent.inputs.payloads.senml import is_senml
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.inputs.tables.message_file import HEAD_MESSAGES, JSON_START, MessageReader, read_messages
from mg1_agent.inputs.tables.recording import Recording
from mg1_agent.inputs.tables.skipped import Skipped

_NOT_JSON = re.compile(rb"(?<=[\s:,\[])(?:NaN|-?Infinity)(?=\s*[,\]}])")
_OBJECT, _OBJECTS = re.compile(rb'\{\s*"'), re.compile(rb"\[\s*\{")
_RECORDS_A_BLOCK = 20_000

_parse_outermost = msgspec.json.Decoder(list[msgspec.Raw] | dict[str, msgspec.Raw]).decode


def is_one_document(first: str) -> bool:
    """Whether JSON opens on the first line, and the next line is not a document of its own."""
    opening = [line[0] for line in islice(re.finditer(r"\S.*", first), 2)]
    if not re.match(JSON_START, first.lstrip()):
        return False
    if len(opening) < 2:
        return True
    try:
        json.loads("\n".join(opening), parse_int=float)
    except json.JSONDecodeError as error:
        return error.pos == len("\n".join(opening))
    except RecursionError:
        return False
    return True


def read_document(document: bytes | bytearray, options: Options) -> Recording:
    """A list of samples is read a block at a time, since as Python objects it is ten times its size."""
    records, opening = _listed_records(document, options)

    def texts(start: int, count: int) -> list[str]:
        return [opening + str(record, "utf-8")[1:] for record in records[start : start + count]]

    if records:
        reader = MessageReader(texts(0, HEAD_MESSAGES), options, Skipped("record"))
        for start in range(0, len(records), _RECORDS_A_BLOCK):
            block = texts(start, _RECORDS_A_BLOCK)
            reader.read(block, range(start + 1, start + 1 + len(block)))
        return reader.finish()
    text = document.decode()
    if "\n" in text.strip() and not is_one_document(text):  # its first line was too long to tell
        return read_messages(text, (), options)
    reader = MessageReader([], options, Skipped())
    reader.read([_valid_json(text)], [1])
    return reader.finish()


def _listed_records(document: bytes | bytearray, options: Options) -> tuple[list[msgspec.Raw], str]:
    """Returns a list's objects, and the JSON text that opens each with the fields of any envelope."""
    try:
        try:
            outer = _parse_outermost(document)
        except msgspec.DecodeError:
            outer = _parse_outermost(_NOT_JSON.sub(b"null", document))  # Python writes NaN
        records, shared = _opened(outer, options) if isinstance(outer, dict) else (outer, {})
        first = msgspec.json.decode(records[0], type=dict) if len(records) > 1 else None
    except (ValueError, RecursionError):
        return [], ""
    if (
        first is None or is_senml([first]) or "dsnames" in first
    ):  # one record means nothing without the others
        return [], ""
    if not all(_OBJECT.match(record) for record in records):
        return [], ""
    return records, json.dumps(shared)[:-1] + ("," if shared else "")


def _opened(
    envelope: dict[str, msgspec.Raw], options: Options
) -> tuple[list[msgspec.Raw], dict[str, object]]:
    lists = [key for key, raw in envelope.items() if _OBJECTS.match(raw)]
    paths = [options.time or "", *options.selection().sources.values()]
    if len(lists) != 1 or any(path.startswith(f"{lists[0]}.") for path in paths):
        return [], {}
    records = msgspec.json.decode(envelope.pop(lists[0]), type=list[msgspec.Raw])
    return records, envelope_fields({name: msgspec.json.decode(raw) for name, raw in envelope.items()})


def _valid_json(text: str) -> str:
    with suppress(ValueError, RecursionError):
        msgspec.json.decode(text, type=msgspec.Raw)
        return text
    try:
        json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not JSON: {error.msg.lower()}") from None
    except RecursionError:
        raise InputError(DROP_REASONS["too_deep"]) from None
    return text
