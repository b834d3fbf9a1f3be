"""What the name of a column, or of a field, says about it."""

import re
import unicodedata
from functools import lru_cache

TIME_NAMES = ("t", "time", "timestamp", "ts", "@timestamp", "_time", "datetime", "date", "epoch")
WORKLOAD_NAMES = ("w", "workload", "value", "_value")

_TIME_WORDS = frozenset((*TIME_NAMES, "elapsed", "uptime", "arrival", "unixtime"))
_COUNTER_NAMES = frozenset(
    ("#", "i", "n", "no", "nr", "id", "idx", "index", "row", "sample", "seq", "unnamed: 0")
)
_SERIES_WORDS = frozenset(
    ("series", "queue", "name", "metric", "measurement", "field", "host", "hostname", "instance", "topic")
) | frozenset(("device", "interface", "node", "pod", "server", "sensor", "shard", "source"))
_TIME_UNITS = {
    "ns": ("ns", "nsec", "nanos", "nanoseconds"),
    "us": ("us", "μs", "usec", "micros", "microseconds"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "s": ("s", "sec", "secs", "seconds"),
    "min": ("min", "mins", "minutes"),
    "h": ("h", "hours"),
    "d": ("days",),
}


def folded(name: str) -> str:
    """A name as it is compared: without regard to case, spacing or the encoding of accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_time_name(name: str) -> bool:
    """`time`, `Timestamp (UTC)`, `elapsed_ms` or `seconds`; but not a sentence that speaks of time."""
    words = _words(name)
    return (len(words) <= 3 and not _TIME_WORDS.isdisjoint(words)) or (
        len(words) == 1 and len(name) > 3 and time_unit(name) is not None
    )


def is_plain_time_name(name: str) -> bool:
    return folded(name) in TIME_NAMES


def is_workload_name(name: str) -> bool:
    return folded(name) in WORKLOAD_NAMES or "workload" in _words(name)


def is_counter_name(name: str) -> bool:
    return folded(name) in _COUNTER_NAMES


def is_series_name(name: str) -> bool:
    """Whether the column says which of several queues a row belongs to, as `host` or `queue_id` would."""
    return len(name) < 32 and _is_series_name(name)


@lru_cache(maxsize=1024)
def _is_series_name(name: str) -> bool:
    words = [word for word in _words(name) if word != "id"]
    return bool(words) and _SERIES_WORDS.issuperset(words)


def time_unit(name: str) -> str | None:
    """The unit in a name such as `time_ms` or `Elapsed [min]`."""
    words = _words(name)
    return next((unit for unit, spellings in _TIME_UNITS.items() if set(spellings) & set(words)), None)
