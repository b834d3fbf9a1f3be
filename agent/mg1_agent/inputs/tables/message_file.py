"""Reads a file with one message on each line, perhaps after a topic and a time.

They are read as the daemon reads them; but a file's limits are higher, and its samples need no times.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from math import inf
from typing import NamedTuple, cast

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.errors import InputError
from mg1_agent.inputs import file_limits, literals, names
from mg1_agent.inputs.labels import Labels
from mg1_agent.inputs.payloads import DROP_REASONS, collectd_text, native, read_payload
from mg1_agent.inputs.payloads.message import Batch, Message
from mg1_agent.inputs.selection import Selection
from mg1_agent.inputs.tables.dates import DateColumn, is_date
from mg1_agent.inputs.tables.file_options import NO_TIME, Options
from mg1_agent.inputs.tables.recording import Recorder, Recording
from mg1_agent.inputs.tables.shapes import Alike, sort_by_shape
from mg1_agent.inputs.tables.skipped import Skipped
from mg1_agent.inputs.tables.times import in_seconds
from mg1_agent.inputs.units import UNITS, scaled
from mg1_agent.samples import FIELDS, WORKERS, WORKLOAD

JSON_START = r'\{\s*"|\[\s*[\[{]|\[\s*[-0-9][-+.eE0-9]*\s*,'
_LINE_PROTOCOL = r"(?:\\.|[^ \n])++ [^ =\n]++=[^\n]* [0-9]{10,19}[ \t]*+$"
_RECEIVED = r"[0-9]{10}(?:\.[0-9]++)?|[0-9]{4}-[0-9]{2}-[0-9]{2}T[-+:.0-9Z]++"
_PAYLOAD = rf"{JSON_START}|{_LINE_PROTOCOL}|[-+.:0-9eE]++\x00?$"
# `mosquitto_sub -v` puts the topic before each message, and with `-F '%U %t %p'` the time before that.
_TOPIC = r"[^\W\d][^\n/,;\t{=]*+/[^\n,;\t{=]*?|[$/][^\n,;\t{=]*?|[\w-]++(?= \{)"
_PREFIX = re.compile(rf"(?:({_RECEIVED}) )?({_TOPIC}) (?={_PAYLOAD})", re.MULTILINE)
_MESSAGE = re.compile(f"{JSON_START}|{_LINE_PROTOCOL}|{collectd_text.VALUES.pattern}[\0 \t]*+$", re.MULTILINE)
_JOBS_TOPIC = re.compile("mg1/[^/]+/jobs")
_COMMENTS = re.compile(r"(?:\s++|#.*+)*+")
_UNTIMED = "the time is missing"
_HEAD_LINES = 10
HEAD_MESSAGES = 200
_HOPELESS = 10_000
"""After so many messages without one sample, the rest of a file is not read."""


def holds_messages(first: str) -> bool:
    """Whether a file that begins so is for `read_messages`. The first line may have been cut."""
    comments = _COMMENTS.match(first)
    start = comments.end() if comments else 0
    return any(_MESSAGE.match(first, at) for at in (start, first.find("\n", start) + 1)) or _is_log(first)


def read_messages(first: str, rest: Iterable[str], options: Options) -> Recording:
    """Takes a file's first block of lines, and the others."""
    line, is_log = 1, _is_log(first)
    head = [text.strip().removesuffix(",") for text in first.split("\n", HEAD_MESSAGES)[:HEAD_MESSAGES]]
    if is_log:
        head = [text[prefix.end() :] for text in head if (prefix := _PREFIX.match(text))]
    reader = MessageReader(head, options, Skipped())
    for block in chain([first], rest):
        texts = [text.strip().removesuffix(",") for text in block.removesuffix("\n").split("\n")]
        numbers = [number for number, text in enumerate(texts, line) if text and text[0] != "#"]
        (reader.read_log if is_log else reader.read)([texts[number - line] for number in numbers], numbers)
        line += len(texts)
    return reader.finish()


def _is_log(first: str) -> bool:
    lines = [line.strip() for line in first.split("\n", _HEAD_LINES)[:_HEAD_LINES] if line.strip()]
    return sum(bool(_PREFIX.match(line[:1000])) for line in lines) > len(lines) / 3


class MessageReader:
    """`head` is the first few messages, which settle how all are read."""

    def __init__(self, head: Sequence[str], options: Options, skipped: Skipped) -> None:
        self._options, self._skipped = options, skipped
        _check_sizes(head)
        wanted = options.selection()
        if wanted.time is None and options.interval is None:
            wanted = replace(wanted, time=_advancing_key(head[:_HEAD_LINES]))
        # In a long file each message has one number, and a label or the topic says which field it is.
        plain = replace(wanted, value=None, fields={}, counts=False)
        is_named = bool(wanted.sources or wanted.counts)
        is_long = not is_named or (not _gives_samples(head, wanted) and _gives_samples(head, plain))
        self._selection = plain if is_long else wanted
        self._wanted = wanted if is_long else None
        self._recorder = Recorder(where=options.where)
        self._dates = DateColumn(options.date_order)
        self._untimed = Skipped()
        self._taken = self._timed = 0
        self._last_labels: Labels = ()

    def read_log(self, lines: Sequence[str], numbers: Sequence[int]) -> None:
        topics: dict[str, list[tuple[str, int, str | None]]] = defaultdict(list)
        for line, number in zip(lines, numbers, strict=True):
            topic, _, text = line.partition(" ")
            if topic in topics and text[:1] == "{":  # as nearly all are
                topics[topic].append((text, number, None))
            elif prefix := _PREFIX.match(line):
                topics[prefix[2]].append((line[prefix.end() :], number, prefix[1]))
            else:
                self._skipped.count(_explained("unreadable"), number, line)
        for topic, messages in topics.items():
            texts, numbers, received = zip(*messages, strict=True)
            self.read(texts, numbers, topic, self._moments(received, "", numbers) if any(received) else None)

    def read(
        self, texts: Sequence[str], numbers: Sequence[int], topic: str = "", received: Floats | None = None
    ) -> None:
        _check_sizes(texts)
        selection = replace(self._selection, counts=True) if _JOBS_TOPIC.fullmatch(topic) else self._selection
        block = _Block(
            texts, np.array(numbers, dtype=np.int64), (("topic", topic),) if topic else (), received
        )
        shapes, others = sort_by_shape(texts, selection)
        for alike in shapes:
            self._read_alike(alike, block)
        self._read_each(others, block, selection)
        if not self._taken and sum(self._skipped.counts.values()) > _HOPELESS:
            self.finish()

    def finish(self) -> Recording:
        counts = self._skipped.counts
        if sum(counts.values()) > self._taken:
            raise InputError(f"it has {self._skipped.describe(max(counts, key=counts.__getitem__))}")
        recording = self._recorder.finish()
        recording.notes = self._skipped.notes()
        if self._timed and self._options.time != NO_TIME:
            recording.notes += self._untimed.notes()
        recording.wanted = self._wanted
        return recording

    def _read_alike(self, alike: Alike, block: "_Block") -> None:
        rows = np.array(alike.rows)
        fields = {name: _numbers(column, name) for name, column in alike.fields.items()}
        labels, sure = dict(alike.labels), alike.sure
        if WORKLOAD in fields and alike.units:
            units = [unit.strip() if isinstance(unit, str) else "" for unit in alike.units]
            if self._options.drain_rate != 1:
                labels["unit"], sure = (
                    [unit if UNITS.get(unit, 1) != 1 else "" for unit in units],
                    sure | {"unit"},
                )
            elif any(UNITS.get(unit, 1) != 1 for unit in set(units)):
                sizes = np.broadcast_to([UNITS.get(unit, 1) for unit in units], len(rows))
                fields[WORKLOAD] = np.array(list(map(scaled, fields[WORKLOAD].tolist(), sizes.tolist())))
        stamps = alike.times or [None] * len(rows)
        times = self._moments(stamps, alike.time_name, block.numbers[rows].tolist())
        bad_value = np.isnan(list(fields.values())).any(axis=0)
        bad_time = np.isnan(times) & ~bad_value
        bad_time[bad_time] = [stamps[at] is not None for at in np.flatnonzero(bad_time).tolist()]
        for reason, bad in ("bad_value", bad_value), ("bad_time", bad_time):
            block.skip(self._skipped, _explained(reason), rows[bad])
        self._recorder.sure |= sure
        fields = {name: np.where(bad_value | bad_time, np.nan, column) for name, column in fields.items()}
        self._append(block, rows, times, fields, labels)

    def _read_each(self, rows: list[int], block: "_Block", selection: Selection) -> None:
        read_native = native.reader(selection)
        found: dict[tuple[Labels, tuple[str, ...]], tuple[list[int], Batch]] = {}
        hints: set[str] = set()
        for row in rows:
            message = Message(selection, received=0.0, max_samples=inf, hints=hints)
            payload = block.texts[row].encode(errors="replace")
            if samples := read_native(payload):
                message.batches[(), tuple(samples[1])] = Batch(*samples)
            else:
                read_payload(payload, message)
            for reason, count in message.dropped.items():
                self._skipped.count(_explained(reason), block.numbers[row], block.texts[row], count)
            if lost := sum(message.dropped.values()):  # so that rows without times keep their places
                message.batches[self._last_labels, ()] = Batch([np.nan] * lost, {})
            for key, batch in message.batches.items():
                self._last_labels = key[0]
                places, whole = found.setdefault(key, ([], Batch([], {name: [] for name in batch.fields})))
                places += [row] * len(batch.times)
                whole.extend_with(batch)
        for (labels, _), (places, (times, fields)) in found.items():
            self._recorder.sure |= dict(labels).keys() - hints
            columns = {name: np.array(column) for name, column in fields.items()}
            self._append(block, np.array(places), np.array(times), columns, {k: [v] for k, v in labels})

    def _append(
        self,
        block: "_Block",
        rows: Ints,
        times: Floats,
        fields: dict[str, Floats],
        labels: dict[str, Sequence[object]],
    ) -> None:
        if block.received is not None:
            times = np.where(np.isnan(times), block.received[rows], times)
        taken = ~np.isnan(next(iter(fields.values()))) if fields else np.zeros(len(rows), dtype=np.bool_)
        block.skip(self._untimed, _UNTIMED, rows[taken & np.isnan(times)])
        self._taken += int(taken.sum())
        self._timed += int(np.count_nonzero(taken & ~np.isnan(times)))
        self._recorder.sure.add("topic")
        self._recorder.append(times, fields, labels | {k: [v] for k, v in block.labels}, block.numbers[rows])

    def _moments(self, stamps: Sequence[object], name: str, numbers: Sequence[int]) -> Floats:
        """Reads times as `literals.moment` does, and also dates in any spelling."""
        times = _numbers(stamps, "")
        if (given := ~np.isnan(times)).any():
            times[times >= literals.EPOCH_UNITS[-1][0]] = np.nan
            given = ~np.isnan(times)
            times[given] = in_seconds(times[given], name, self._options) if given.any() else []
        dated = [at for at in np.flatnonzero(~given).tolist() if isinstance(stamps[at], str)]
        times[dated] = self._dates.read(
            [str(stamps[at]).strip() for at in dated], [numbers[at] for at in dated]
        )
        return times


class _Block(NamedTuple):
    """Messages of one topic, with their line numbers, and the times of receipt if the file has them."""

    texts: Sequence[str]
    numbers: Ints
    labels: Labels
    received: Floats | None

    def skip(self, skipped: Skipped, reason: str, rows: Ints) -> None:
        if len(rows):
            skipped.count(reason, self.numbers[rows[0]], self.texts[rows[0]], len(rows))


def _check_sizes(texts: Sequence[str]) -> None:
    most = file_limits.MESSAGE_VALUES.most
    for text in texts if max(map(len, texts), default=0) > most else ():
        file_limits.MESSAGE_VALUES.check(text.count(","))


def _numbers(values: Sequence[object], field: str) -> Floats:
    """Reads a column as `literals` reads each value, with NaN for one that the field cannot have."""
    if field == WORKERS:
        return np.array(list(map(literals.pool_size, values)))
    types = set(map(type, values))
    numbers = None
    if types <= {int, float, type(None)} or (
        types == {str} and "_" not in "".join(cast("Sequence[str]", values))
    ):
        with suppress(ValueError, OverflowError):
            numbers = np.array(values, dtype=np.float64)
    if numbers is None:
        is_dated = (
            isinstance(values[0], str) and not field and types == {str} and all(":" in str(v) for v in values)
        )
        numbers = np.full(len(values), np.nan) if is_dated else np.array(list(map(literals.number, values)))
    is_good = np.isfinite(numbers) & ((not field or not FIELDS[field].whole) | (np.floor(numbers) == numbers))
    return np.where(is_good, numbers, np.nan)


def _gives_samples(texts: Sequence[str], selection: Selection) -> bool:
    message = Message(selection, received=0.0, max_samples=inf)
    for text in texts:
        read_payload(text.encode(errors="replace"), message)
        if message.samples:
            return True
    return False


def _advancing_key(texts: Sequence[str]) -> str | None:
    """A file, unlike one message, can show that a field with an unusual name is the time."""
    records = []
    for text in texts:
        with suppress(ValueError, RecursionError):
            records.append(msgspec.json.decode(text, type=dict))
    if len(records) < 2 or any(key.lower() in names.TIME_NAMES for key in records[0]):
        return None
    for key in records[0]:
        values = [record.get(key) for record in records]
        if all(isinstance(value, str) and is_date(value) for value in values):
            if len(set(values)) > 1:
                return str(key)
        elif names.is_time_name(key):
            steps = np.diff(list(map(literals.number, values)))
            if steps.any() and (steps >= 0).all():
                return str(key)
    return None


def _explained(reason: str) -> str:
    return re.sub("`(value|time|field)s?`", r"--\1", DROP_REASONS[reason])
