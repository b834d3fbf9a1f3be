"""The kinds of single value that a configuration holds, each read from its text."""

from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeVar

from mg1_agent.errors import InputError
from mg1_agent.outputs.metric_names import FAMILIES
from mg1_agent.quantities import Ambiguous, count, duration
from mg1_agent.service.config.yaml_nodes import nearest
from mg1_agent.settings import Window

T = TypeVar("T")

_JOINERS = dict.fromkeys((0x200C, 0x200D))
"""These are unprintable by themselves, but are part of Persian words and of emoji."""


def text(value: str) -> str:
    if not value or not value.translate(_JOINERS).isprintable() or "\ufffd" in value:
        raise InputError("expected some text, in UTF-8 and with no control characters")
    return value


def path(value: str) -> Path:
    try:
        return Path(text(value)).expanduser()
    except RuntimeError:
        raise InputError("the home directory that ~ stands for is unknown") from None


def window(value: str) -> Window:
    if value.lower() == "growing":
        return Window()
    try:
        return Window(seconds=duration(value)) if value[-1:].isalpha() else Window(samples=count(value))
    except Ambiguous:
        raise
    except InputError:
        raise InputError(
            f"expected a number of samples, a duration such as 15m, or growing, not {value!r}"
        ) from None


def reference(value: str) -> dict[str, float]:
    """The argument of `DriftSettings`. As for a window, a bare number counts samples."""
    return {"reference_seconds": duration(value)} if value[-1:].isalpha() else {"reference": count(value)}


def metric_families(pattern: str) -> set[str]:
    if found := {name for name in FAMILIES if fnmatchcase(name, pattern)}:
        return found
    raise InputError(f"no metric is called {pattern!r}; did you mean {nearest(pattern, FAMILIES)!r}?")


def switch(value: str) -> bool:
    return one_of({"true": True, "false": False, "on": True, "off": False, "yes": True, "no": False})(value)


def rarity(value: str) -> float:
    """Seconds between false alarms. A bare number could be meant as a count or a rate, so it needs a unit."""
    if not value[-1:].isalpha():
        raise InputError(f"expected the time between false alarms, such as 30d or 100y, not {value!r}")
    return duration(value)


def one_of(choices: Mapping[str, T]) -> Callable[[str], T]:
    def parse(value: str) -> T:
        if value.lower() not in choices:
            raise InputError(
                f"{value!r} is not one of {', '.join(choices)}; did you mean {nearest(value, choices)!r}?"
            )
        return choices[value.lower()]

    return parse
