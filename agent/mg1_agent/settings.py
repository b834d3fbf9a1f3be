"""How one queue is monitored. None stands for what the configuration file calls `auto`."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Window:
    """The last `samples` samples, the last `seconds` seconds, or, with neither, all samples."""

    samples: int | None = None
    seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class DriftSettings:
    """What counts as a change of service times."""

    reference: int = 20_000
    """The number of samples that define normal."""
    min_change: float = 0.1
    """A relative change under this size need not fire."""
    accept_after: float | None = None
    """Seconds of firing, on the samples' clock, after which the change becomes the new normal."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The defaults are those of the daemon."""

    interval: float | None = None
    drain_rate: float | None = 1.0
    points: tuple[float, ...] | None = None
    quantiles: tuple[float, ...] = (0.5, 0.9, 0.95, 0.99)
    windows: Mapping[str, Window] = field(
        default_factory=lambda: {"recent": Window(samples=20_000), "all": Window()}
    )
    estimators: tuple[str, ...] = ("likelihood", "two-stage")
    drift: DriftSettings | None = DriftSettings()
