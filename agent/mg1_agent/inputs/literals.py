"""Numbers and times as programs write them. NaN stands for a value that is neither."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from math import inf, nan

from mg1_agent.inputs.units import SECONDS_IN, scaled
from mg1_agent.samples import FIELDS, Role

NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")

_MISSING = frozenset(
    ("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "undefined", "\\n")
)
UNLIMITED = "unlimited"

SECONDS_END = 1e11
"""The year 5138 in epoch seconds, but 1973 in milliseconds: from here on, a time is in a finer unit."""
MILLISECONDS_END = 1000 * SECONDS_END

EPOCH_UNITS = ((SECONDS_END, 1), (MILLISECONDS_END, 10**3), (1e17, 10**6), (1e20, 10**9))
"""For each unit of epoch time: the largest value that is read in it, and how many of it make a second."""
_CENTURY = (946_684_800, 4_102_444_800)


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def number(value: object) -> float:
    """Reads a finite number, which may be in a string. `true` is not a number."""
    if type(value) is int or (isinstance(value, str) and NUMBER.fullmatch(value := value.strip())):
        value = float(value)
    return value if isinstance(value, float) and -inf < value < inf else nan


def count(value: object) -> float:
    """A whole number."""
    found = number(value)
    return found if found.is_integer() else nan


def pool_size(value: object) -> float:
    """A number of workers, which is infinite for `unlimited`."""
    return inf if value == UNLIMITED else count(value)


def reader_of(field: str) -> Callable[[object], float]:
    role, whole = FIELDS[field].role, FIELDS[field].whole
    return pool_size if role is Role.POOL_SIZE else count if whole else number


def integer(text: str) -> float:
    """Returns a float, or an `int` if a float would round the value, as it would a time in nanoseconds."""
    return int(text) if 15 < len(text) < 25 else float(text)


def moment(value: object, unit: str | None = None) -> float:
    """Converts a time to seconds. It may be ISO 8601, an epoch time in any unit, or a count of `unit`."""
    if isinstance(value, str) and value.isdecimal() and value.isascii():
        value = integer(value)
    ticks = value if type(value) is int else number(value)
    if unit and ticks < (SECONDS_END if unit == "s" else EPOCH_UNITS[-1][0]):
        return scaled(ticks, SECONDS_IN[unit])
    for end, per_second in EPOCH_UNITS:
        if ticks < end:
            return ticks / per_second
    return iso_moment(value.strip()) if isinstance(value, str) else nan


def is_calendar_time(value: object) -> bool:
    """Whether it is a moment of this century, as opposed to a span of time."""
    return _CENTURY[0] < moment(value) < _CENTURY[1]


def iso_moment(text: str) -> float:
    """Epoch seconds of an ISO 8601 time, which is in UTC unless it has an offset."""
    try:
        when = datetime.fromisoformat(text.upper())
    except ValueError:
        return nan
    return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
