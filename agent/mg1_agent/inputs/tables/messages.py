"""A file of messages, one a line (JSON Lines, line protocol), or of one JSON document, to samples."""

import json
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain
from math import inf, isnan, nan

import numpy as np

from mg1_agent.errors import InputError
from mg1_agent.inputs.payloads import DROP_REASONS, Decoded, native, read_payload
from mg1_agent.inputs.payloads.message import Message
from mg1_agent.inputs.tables.table import NO_TIME, Options, Skipped, Table, excerpt
from mg1_agent.inputs.tables.timeline import in_seconds, spaced

_JSON = re.compile(r'\{\s*"|\[\s*[\[{]|\[\s*[-0-9][-+.eE0-9]*\s*,')
_LINE_PROTOCOL = re.compile(r"(?:\\.|[^ \n])++ [^ =\n]++=[^\n]* [0-9]{10,19}$", re.MULTILINE)
_COMMENTS = re.compile(r"(?:\s++|#.*+)*+")
_UNTIMED = "the time is missing"


def holds_messages(first: str) -> bool:
    """Whether a file that begins so is for `read_messages`. The first line may have been cut."""
    comments = _COMMENTS.match(first)
    start = comments.end() if comments else 0
    starts = (start, first.find("\n", start) + 1)
    return any(form.match(first, at) for form in (_JSON, _LINE_PROTOCOL) for at in starts)


def read_messages(first: str, rest: Iterable[str], options: Options) -> Table:
    """Takes a file's first block of lines, and the others."""
    if options.where:
        raise InputError("--where chooses among the rows of a table, and this is a file of messages")
    times, values, skipped = array("d"), array("d"), Skipped()
    untimed: tuple[int, str] | None = None
    for line, text, decoded in _decoded(_messages(first, rest), options):
        times.extend(decoded.times)
        values.extend(decoded.workloads)
        if untimed is None and any(map(isnan, decoded.times)):
            untimed = line, text
        for reason, count in decoded.dropped.items():
            skipped.add(_explained(reason), line, text, count)
            times.extend([nan] * count)  # so that rows without times keep their places
            values.extend([nan] * count)
    kept, timed = ~np.isnan(values), ~np.isnan(times)
    if sum(skipped.counts.values()) > kept.sum():
        raise InputError(f"it has {skipped.describe(max(skipped.counts, key=skipped.counts.__getitem__))}")
    if not kept.any():
        raise InputError("it holds no samples")
    if options.time == NO_TIME or not timed.any():
        rows = np.flatnonzero(kept).astype(np.float64)
        return Table(spaced(rows, options), np.asarray(values)[kept], skipped.notes())
    if untimed:
        skipped.add(_UNTIMED, *untimed, rows=int(np.count_nonzero(kept & ~timed)))
    seconds = np.asarray(times)[timed]
    if seconds.max() < 1e9:  # the decoder has already made seconds of epoch times
        seconds = in_seconds(seconds, options.time or "", options)
    return Table(seconds, np.asarray(values)[timed], skipped.notes())


def _decoded(messages: Iterable[tuple[int, str]], options: Options) -> Iterator[tuple[int, str, Decoded]]:
    """As the daemon reads them; but a file has no limit on its size, and its samples need no times."""
    time = None if options.time == NO_TIME else options.time
    series: set[str] = set()
    for line, text in messages:
        payload = text.encode()
        if options.value is None and time is None and (samples := native.read(payload)):
            decoded = Decoded(*samples, {})
        else:
            message = Message(options.value, time, received=0.0, max_samples=inf, series=series)
            read_payload(payload, message)
            decoded = Decoded(message.times, message.workloads, message.dropped)
        if len(series) > 1:
            both = " and ".join(map(excerpt, sorted(series)[:2]))
            raise InputError(
                f"by line {line} it holds both {both}: keep one, with grep or jq, or use --value"
            )
        yield line, text, decoded


def _explained(reason: str) -> str:
    return re.sub("`(value|time)`", r"--\1", DROP_REASONS[reason])


def _messages(first: str, rest: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each message, with the number of its line."""
    if _is_one_document(first):
        yield 1, _valid_json(first + "".join(rest))
        return
    lines = (line for block in chain([first], rest) for line in block.removesuffix("\n").split("\n"))
    for number, line in enumerate(lines, 1):
        if (text := line.strip().removesuffix(",")) and not text.startswith("#"):
            yield number, text


def _valid_json(text: str) -> str:
    try:
        json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not JSON: {error.msg.lower()}") from None
    except RecursionError:
        raise InputError(DROP_REASONS["too_deep"]) from None
    return text


def _is_one_document(first: str) -> bool:
    """Whether a document opens on the first line and goes on past the second."""
    opening = "\n".join(first.lstrip().split("\n", 2)[:2])
    try:
        json.loads(opening)
    except json.JSONDecodeError as error:
        return opening[0] in "[{" and error.pos == len(opening)
    except (ValueError, RecursionError):
        return False
    return "\n" in opening.strip()
