"""What the user may say about a file, and what comes of reading it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mg1_agent.arrays import Floats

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


class Table(NamedTuple):
    """Finite samples. `notes` tell the user of every row that was skipped and every liberty taken."""

    times: Floats
    values: Floats
    notes: list[str]


class Skipped:
    """The rows that gave no sample, by reason, with the first of each for an example."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}
        self._examples: dict[str, str] = {}

    def add(self, reason: str, line: int, text: str, rows: int = 1) -> None:
        if reason not in self.counts:
            self._examples[reason] = f"line {line}: {excerpt(text)}"
        self.counts[reason] = self.counts.get(reason, 0) + rows

    def describe(self, reason: str) -> str:
        rows = self.counts[reason]
        if rows == 1:
            return f"1 row where {reason} ({self._examples[reason]})"
        return f"{rows:,} rows where {reason} (first on {self._examples[reason]})"

    def notes(self) -> list[str]:
        return [f"skipped {self.describe(reason)}" for reason in self.counts]


def excerpt(text: str) -> str:
    """A short quotation of the user's text, with nothing in it that a terminal would act on."""
    return repr(text if len(text) <= 60 else text[:59] + "…")
