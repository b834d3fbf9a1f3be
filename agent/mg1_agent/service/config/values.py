"""The kinds of single value that a configuration holds, each read from its text."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from mg1_agent.errors import InputError
from mg1_agent.service.config.reading import nearest
from mg1_agent.settings import Window

T = TypeVar("T")

_UNITS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_PART = re.compile(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+) *(us|µs|ms|min|[smhdw]) *")


def text(value: str) -> str:
    if not value or not value.isprintable() or "\ufffd" in value:
        raise InputError("expected some text, in UTF-8 and with no control characters")
    return value


def path(value: str) -> Path:
    try:
        return Path(text(value)).expanduser()
    except RuntimeError:
        raise InputError("the home directory that ~ stands for is unknown") from None


def positive(value: str) -> float:
    number = _number(value)
    if not 0 < number < math.inf:
        raise InputError(f"expected a number above 0, not {value!r}")
    return number


def count(value: str) -> int:
    number = _number(value)
    if not (1 <= number <= 1e15 and number.is_integer()):
        raise InputError(f"expected a whole number above 0, not {value!r}")
    return int(number)


def share(value: str) -> float:
    number = _number(value[:-1]) / 100 if value.endswith("%") else _number(value)
    if not 0 < number < 1:
        raise InputError(f"expected a share between 0 and 1, such as 0.9 or 90%, not {value!r}")
    return number


def duration(value: str) -> float:
    """Seconds, from a bare number of them or from parts such as `1h30m`."""
    if value and not _PART.sub("", value):
        seconds = float(f"{sum(float(size) * _UNITS[unit] for size, unit in _PART.findall(value)):.15g}")
    else:
        seconds = _number(value)
    if not 0 < seconds < 1e10:
        raise InputError(f"expected a duration above 0, such as 250ms, 15s, 5m, 2h or 7d, not {value!r}")
    return seconds


def window(value: str) -> Window:
    if value.lower() == "growing":
        return Window()
    try:
        return Window(seconds=duration(value)) if math.isnan(_number(value)) else Window(samples=count(value))
    except InputError:
        raise InputError(
            f"expected a number of samples, a duration such as 15m, or growing, not {value!r}"
        ) from None


def one_of(choices: Mapping[str, T]) -> Callable[[str], T]:
    def parse(value: str) -> T:
        if value.lower() not in choices:
            raise InputError(
                f"{value!r} is not one of {', '.join(choices)}; did you mean {nearest(value, choices)!r}?"
            )
        return choices[value.lower()]

    return parse


def _number(value: str) -> float:
    try:
        return float(value)
    except ValueError:
        return math.nan
