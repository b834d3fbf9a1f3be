"""Numbers, shares and durations as people write them, in a configuration or on the command line."""

import math
import re

from mg1_agent.errors import InputError

_DAY = 86_400
_UNITS = {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "min": 60, "s": 1, "m": 60, "h": 3600}
_UNITS |= {"d": _DAY, "w": 7 * _DAY, "y": 365 * _DAY}
_PART = re.compile(rf"([0-9]+(?:\.[0-9]*)?|\.[0-9]+) *({'|'.join(_UNITS)}) *")
_GROUPED = re.compile(r"([1-9][0-9]{0,2})[.,]([0-9]{3})")
"""Twenty thousand in one country, and twenty in the next."""

LARGEST_COUNT = 1e15
"""A double holds every whole number up to here."""
LONGEST_DURATION = 1e15
"""Seconds. It leaves room for a false alarm in a million years."""


class Ambiguous(InputError):
    """A number that has two readings."""


def positive(text: str) -> float:
    number = _number(text)
    if not 0 < number < math.inf:
        raise InputError(f"expected a number above 0, not {text!r}")
    return number


def count(text: str) -> int:
    number = _number(text, whole=True)
    if not (1 <= number <= LARGEST_COUNT and number.is_integer()):
        raise InputError(f"expected a whole number above 0, such as 20000, not {text!r}")
    return int(number)


def workers(text: str) -> float | None:
    """`math.inf` for `unlimited`, and None for `auto`."""
    words = {"auto": None, "unlimited": math.inf}
    try:
        return words[text.lower()] if text.lower() in words else count(text)
    except Ambiguous:
        raise
    except InputError:
        raise InputError(f"expected a whole number above 0, unlimited or auto, not {text!r}") from None


def share(text: str) -> float:
    number = _plain(text[:-1]) / 100 if text.endswith("%") else _plain(text)
    if not 0 < number < 1:
        raise InputError(f"expected a share between 0 and 1, such as 0.9 or 90%, not {text!r}")
    return number


def duration(text: str) -> float:
    """Seconds, from a bare number of them or from parts such as `1h30m`."""
    if re.fullmatch(f"(?:{_PART.pattern})++", text):
        seconds = float(f"{sum(_number(size) * _UNITS[unit] for size, unit in _PART.findall(text)):.15g}")
    else:
        seconds = _number(text)
    if not 0 < seconds < LONGEST_DURATION:
        raise InputError(f"expected a duration above 0, such as 250ms, 15s, 5m, 2h or 7d, not {text!r}")
    return seconds


def _number(text: str, *, whole: bool = False) -> float:
    """Where a fraction will do, 1.125 is one. In 1.250 the needless zero suggests thousands."""
    grouped = _GROUPED.fullmatch(text := text.strip())
    if grouped and (whole or text.endswith("0") or "," in text):
        large, small = "".join(grouped.groups()), ".".join(grouped.groups()).rstrip("0").rstrip(".")
        raise Ambiguous(
            f"{text} can mean {large}, with a mark between the thousands, or {small}; write one of these"
        )
    return _plain(text)


def _plain(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
