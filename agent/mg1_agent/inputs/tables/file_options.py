"""What the user may say about a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mg1_agent.inputs.selection import Selection

NO_TIME = "none"
"""As the name of the time column: ignore the file's times, and space its rows by the interval."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each is the flag of the same name. None leaves it to be told from the file."""

    time: str | None = None
    value: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    interval: float | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    fields: Mapping[str, str] = field(default_factory=dict)
    counts: bool = False
    """Whether `--workers` was given."""
    drain_rate: float | None = 1.0
    duration_unit: str | None = None
    periodic: bool = True
    """False for a trace of jobs, whose times show nothing of its series or its clock."""

    def selection(self) -> Selection:
        return Selection(
            value=self.value,
            time=None if self.time == NO_TIME else self.time,
            fields=self.fields,
            counts=self.counts,
            time_unit=self.time_unit,
            drain_rate=self.drain_rate,
            duration_unit=self.duration_unit,
        )
