"""Units of time and of size, as Grafana and SenML (RFC 8428, RFC 8798) spell them."""

from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:  # the command line needs these names, and starts without numpy
    from mg1_agent.arrays import Floats

Value = TypeVar("Value", float, "Floats")

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DURATION_UNITS = ("s", "ms", "us", "ns")
"""What the user may give as the unit of `duration_sum`."""

_WORDS = {
    "ns": ("nanosecond", "nsec"),
    "us": ("microsecond", "usec"),
    "ms": ("millisecond", "msec"),
    "s": ("second", "sec"),
    "min": ("minute", "min"),
    "h": ("hour",),
    "d": ("day",),
}
_DURATIONS = {word + s: SECONDS_IN[unit] for unit in _WORDS for word in _WORDS[unit] for s in ("", "s")}
_LONG_DURATIONS = {word + s: days * 86400.0 for word, days in (("week", 7), ("year", 365)) for s in ("", "s")}
_DECIMAL = {"k": 1e3} | {prefix: 1e3**power for power, prefix in enumerate("KMGTPE", 1)}
_BINARY = {f"{prefix}i": 1024.0**power for power, prefix in enumerate("KMGTPE", 1)}
_SIZES = {
    prefix + unit: size
    for prefix, size in ({"": 1.0} | _DECIMAL | _BINARY).items()
    for unit in ("B", "b", "bit")
}
_MULTIPLES = {"K": 1e3, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12, "Quadr": 1e15, "Quint": 1e18}

TIME_UNITS = SECONDS_IN | {"µs": 1e-6, "μs": 1e-6} | _DURATIONS | _LONG_DURATIONS
UNITS = TIME_UNITS | _SIZES | _MULTIPLES
"""The size of each unit, in seconds, bytes, bits or ones."""


def scaled(value: Value, size: float) -> Value:
    """Multiplies by a unit's size. For a fraction it divides, so that 420 ms is the same float as 0.42."""
    return value * size if size >= 1 else value / round(1 / size)
