"""What the name of a column, or of a field, says about it."""

import re
import unicodedata
from collections.abc import Callable
from typing import TypeVar

from mg1_agent.samples import FIELDS

TIME_NAMES = ("t", "time", "timestamp", "ts", "@timestamp", "_time", "datetime", "date", "epoch")
WORKLOAD_NAMES = ("w", "workload", "value", "_value")
UNIT_NAMES = ("unit", "units", "uom", "unit_of_measurement")


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME_UNITS = {
    "ns": _set("ns nsec nanos nanoseconds"),
    "us": _set("us μs usec micros microseconds"),
    "ms": _set("ms msec millis milliseconds"),
    "s": _set("s sec secs seconds"),
    "min": _set("min mins minutes"),
    "h": _set("h hours"),
    "d": _set("days"),
}
_TIME_WORDS = _set("elapsed uptime arrival unixtime").union(TIME_NAMES)
_CLOCK_WORDS = _set("at stamp unixtime").union(TIME_NAMES)
_CLOCK_QUALIFIERS = _set("utc unix iso local event sample sampled measured recorded").union(
    *_TIME_UNITS.values()
)
_EVENT_WORDS = _CLOCK_WORDS | _set(
    "last seen since boot booted start created updated modified changed connected expires heartbeat ping"
)
_STATUS_WORDS = _set("seen uptime heartbeat version id pid seq rssi linkquality battery online connected")
_ROW_NUMBER_NAMES = _set("# i n no nr id idx index row sample seq") | {"unnamed: 0"}
_SERIES_WORDS = _set(
    "series queue name metric measurement field host hostname instance topic device interface iface node pod "
    "server sensor shard source lane pool backend tube partition tenant namespace cluster"
)
_FIELD_SPELLINGS = {field.replace("_", joint): field for field in FIELDS for joint in ("", " ", "-")}
"""`Duration Sum` and `durationSum` are `duration_sum`."""
_MOST_CACHED, _LONGEST_CACHED = 4096, 100

T = TypeVar("T")


class _Memo(dict[str, T]):
    """A cache for names, which every message repeats. It is small, so that no sender can fill the memory."""

    def __init__(self, function: Callable[[str], T]) -> None:
        self._function = function

    def __missing__(self, name: str) -> T:
        result = self._function(name)
        if len(self) >= _MOST_CACHED:
            self.clear()
        if len(name) <= _LONGEST_CACHED:
            self[name] = result
        return result


def _cached(function: Callable[[str], T]) -> Callable[[str], T]:
    return _Memo(function).__getitem__


@_cached
def folded(name: str) -> str:
    """A name as it is compared: without regard to case, spacing or the encoding of accents."""
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return _FIELD_SPELLINGS.get(plain, plain)


@_cached
def _words(name: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def is_time_name(name: str) -> bool:
    """True of `time`, `Timestamp (UTC)`, `elapsed_ms` or `seconds`, but not of a sentence about time."""
    words = _words(name)
    return (len(words) <= 3 and not _TIME_WORDS.isdisjoint(words)) or (
        len(words) == 1 and len(name) > 3 and time_unit(name) is not None
    )


def is_plain_time_name(name: str) -> bool:
    return folded(name) in TIME_NAMES


@_cached
def is_clock_name(name: str) -> bool:
    """Whether the name can only mean the sample's time: true of `date_time`, but not of `boot_time`."""
    words = _words(name) - _CLOCK_QUALIFIERS
    return bool(words) and words <= _CLOCK_WORDS


@_cached
def is_event_name(name: str) -> bool:
    """Whether a moment under this name would be the time of an event, as with `last_seen`."""
    return not _EVENT_WORDS.isdisjoint(_words(name))


def is_status_name(name: str) -> bool:
    """Whether the name describes the device and not its queue, as `uptime` and `rssi` do."""
    return not _STATUS_WORDS.isdisjoint(_words(name))


def is_workload_name(name: str) -> bool:
    return folded(name) in WORKLOAD_NAMES or "workload" in _words(name)


def is_row_number_name(name: str) -> bool:
    return folded(name) in _ROW_NUMBER_NAMES


@_cached
def is_series_name(name: str) -> bool:
    """Whether the column says which of several queues a row belongs to, as `host` or `queue_id` would."""
    words = _words(name) - {"id"}
    return bool(words) and words <= _SERIES_WORDS


@_cached
def is_series_number_name(name: str) -> bool:
    """Whether a number under this name is a label, as with `queue_id`. Under `queue` it may be a length."""
    return is_series_name(name) and not _words(name).isdisjoint(("id", "shard", "partition"))


@_cached
def time_unit(name: str) -> str | None:
    """The unit in a name such as `time_ms` or `Elapsed [min]`."""
    return next((unit for unit, spellings in _TIME_UNITS.items() if spellings & _words(name)), None)
