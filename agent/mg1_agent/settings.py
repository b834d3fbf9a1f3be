"""How one queue is monitored. None stands for what the configuration file calls `auto`.

Each class checks its own values and raises `InputError`, so an instance is always usable.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

from mg1_agent.errors import InputError

ESTIMATOR_NAMES = ("likelihood", "two-stage", "one-stage")

MOST_WINDOW_SAMPLES = 10_000_000
"""The most that a sliding window holds, whether it is set by count or by duration."""
MOST_WORKERS = 1_000_000
YEAR = 365 * 86_400.0
LEAST_REFERENCE = 1_000
SMALLEST, LARGEST = 1e-30, 1e30
"""The range of settings, times and workloads: wide enough for any unit, and far from overflow."""


@dataclass(frozen=True, kw_only=True)
class Window:
    """The last `samples` samples, the last `seconds` seconds, or, with neither, all samples."""

    samples: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.samples is not None and self.seconds is not None:
            raise InputError("a window has either a number of samples or a duration, not both")
        if self.samples is not None:
            _set(self, samples=_whole("a window's number of samples", self.samples, 2, MOST_WINDOW_SAMPLES))
        _set(self, seconds=_optional("a window's duration", self.seconds))


@dataclass(frozen=True, kw_only=True)
class DriftSettings:
    """What counts as a change of service times."""

    reference: int = 20_000
    """The number of samples that define normal."""
    min_change: float = 0.1
    """A relative change under this size need not fire."""
    accept_after: float | None = None
    """Seconds of firing, on the samples' clock, after which the change becomes the new normal."""
    false_alarms: float = 100 * YEAR
    """Seconds between false alarms, on average. By default 1,000 queues have under one a month."""
    reference_seconds: float | None = None
    """If it is set, this many seconds of samples define normal, in place of `reference`."""

    def __post_init__(self) -> None:
        _set(
            self,
            reference=_whole("the drift reference", self.reference, LEAST_REFERENCE, MOST_WINDOW_SAMPLES),
            min_change=_share("min_change", self.min_change),
            accept_after=_optional("accept_after", self.accept_after),
            false_alarms=_positive("false_alarms", self.false_alarms),
            reference_seconds=_optional("the drift reference's duration", self.reference_seconds),
        )


@dataclass(frozen=True, kw_only=True)
class Source:
    """What the user can change about a queue's samples. Advice asks for nothing else. It is not public."""

    fixed_fields: bool = False
    """Whether the source already sends all the fields that it can."""
    fastest_interval: float = 0.005
    """The shortest interval that advice may ask for. Few senders keep a faster beat."""
    paced: bool = False
    """Whether a probe chooses the interval, so that the user has none to set."""
    alternative: str = ""
    """A clause that says what else would show the shape, such as another probe."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The defaults are those of the daemon."""

    interval: float | None = None
    """Seconds between samples."""
    drain_rate: float | None = 1.0
    """Work that the server clears in a second."""
    points: tuple[float, ...] | None = None
    """The service times, in seconds, at which reports give the CDF."""
    quantiles: tuple[float, ...] = (0.5, 0.9, 0.95, 0.99)
    windows: Mapping[str, Window] = field(
        default_factory=lambda: {"recent": Window(samples=20_000), "all": Window()}
    )
    estimators: tuple[str, ...] = ("likelihood", "two-stage")
    drift: DriftSettings | None = field(default_factory=DriftSettings)
    workers: float | None = None
    """For counts of jobs, how many can be served at once; `math.inf` for no limit."""
    source: Source = field(default=Source(), repr=False)
    """Set by the daemon and the commands. It is not public."""

    def __post_init__(self) -> None:
        _set(
            self,
            interval=_optional("interval", self.interval),
            drain_rate=_optional("drain_rate", self.drain_rate),
            quantiles=tuple(_share("each quantile", p) for p in _distinct("quantiles", self.quantiles)),
            windows=_windows(self.windows),
            estimators=_estimators(self.estimators),
        )
        if self.workers is not None and self.workers != math.inf:
            _set(self, workers=_whole("workers", self.workers, 1, MOST_WORKERS))
        if self.points is not None:
            _set(self, points=tuple(_positive("each point", w) for w in _distinct("points", self.points)))
            if not self.points:
                raise InputError("points must hold at least one service time")
        if not isinstance(self.drift, DriftSettings | None):
            raise InputError(f"drift must be a DriftSettings or None, not {self.drift!r}")


def _set(frozen: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def _positive(what: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not value > 0:  # type: ignore[operator]
        raise InputError(f"{what} must be a number above 0, not {value!r}")
    if value < SMALLEST or not value <= LARGEST:
        raise InputError(f"{what} must lie between {SMALLEST:g} and {LARGEST:g}, not {value!r}")
    return float(value)


def _optional(what: str, value: object) -> float | None:
    return None if value is None else _positive(what, value)


def _share(what: str, value: object) -> float:
    if not isinstance(value, Real) or value <= 0 or not value < 1:
        raise InputError(f"{what} must lie between 0 and 1 (write 10% as 0.1), not {value!r}")
    return float(value)


def _whole(what: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r}")
    return int(value)


def _distinct(what: str, values: object) -> list[object]:
    """The values in their order, each once: a repeat would be exported twice under one label."""
    if isinstance(values, Iterable) and not isinstance(values, str | bytes):
        try:
            return list(dict.fromkeys(values))
        except TypeError:
            pass
    raise InputError(f"{what} must be a flat list, not {values!r}")


def _windows(windows: object) -> dict[str, Window]:
    if not isinstance(windows, Mapping) or not windows:
        raise InputError("windows must name at least one window")
    for name, window in windows.items():
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"a window's name must be printable text, not {name!r}")
        if not isinstance(window, Window):
            raise InputError(f"window {name!r} must be a Window, such as Window(samples=20_000)")
    return dict(windows)


def _estimators(names: object) -> tuple[str, ...]:
    distinct = _distinct("estimators", names)
    if not distinct:
        raise InputError("estimators must name at least one estimator")
    for name in distinct:
        if name not in ESTIMATOR_NAMES:
            raise InputError(f"unknown estimator {name!r}: choose from {', '.join(ESTIMATOR_NAMES)}")
    return tuple(map(str, distinct))
