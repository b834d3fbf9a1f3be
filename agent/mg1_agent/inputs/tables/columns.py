"""Which columns hold the time and the workload. Where two could, the user is asked."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from mg1_agent.errors import InputError
from mg1_agent.inputs import names
from mg1_agent.inputs.tables.dates import is_date, is_day, is_time_of_day
from mg1_agent.inputs.tables.layout import Layout
from mg1_agent.inputs.tables.numbers import NumberColumn, decimal_mark, is_number
from mg1_agent.inputs.tables.rows import SPACES
from mg1_agent.inputs.tables.table import NO_TIME, Options, excerpt


@dataclass(frozen=True)
class Columns:
    """Positions, from 0."""

    names: list[str]
    time: tuple[int, ...]
    """None, one, or a date and a time of day."""
    has_dates: bool
    value: int
    where: dict[int, str]
    series: list[int]
    """The columns in which a second value would mean that the file mixes queues."""

    def label(self, column: int) -> str:
        return _label(self.names, column)


def choose_columns(layout: Layout, options: Options) -> Columns:
    return _Chooser(layout, options).choose()


def _label(header: list[str], column: int) -> str:
    """The column as a flag may name it."""
    name = header[column]
    return excerpt(name) if name and header.count(name) == 1 else str(column + 1)


class _Chooser:
    def __init__(self, layout: Layout, options: Options) -> None:
        self._layout, self._options = layout, options
        self._names = list(layout.names)
        for column in range(len(self._names)):
            if layout.delimiter == SPACES and self._is_split_time(column) and self._header_is_short():
                self._names.insert(column + 1, "")  # one name stands over `2026-12-21 12:16:22`
        if self._header_is_short():
            raise InputError(
                f"the rows have more cells than the header has names, as on line {self._long_rows()[0]}: if "
                "commas set off decimals too, save the file with semicolons; or else give --delimiter"
            )
        self._all = range(len(self._names))

    def choose(self) -> Columns:
        options = self._options
        where = {self._named(name, "--where"): value for name, value in options.where.items()}
        value = None if options.value is None else self._named(options.value, "--value")
        free = [column for column in self._all if column != value and column not in where]
        time = self._time(free)
        free = [column for column in free if column not in time]
        if value is None:
            value = self._value(free)
        elif value in time:
            raise InputError("--time and --value name the same column")
        if not time and options.interval is None:
            raise InputError(
                "found no column of times that advance: name one with --time, or give the seconds "
                f"between rows with --interval ({self._listing()})"
            )
        series = [c for c in free if c != value and self._tells_series_apart(c, time, filtered=bool(where))]
        has_dates = bool(time) and self._mostly(time[0], is_date)
        return Columns(self._names, time, has_dates, value, where, series)

    def _time(self, free: list[int]) -> tuple[int, ...]:
        if self._options.time == NO_TIME:
            return ()
        column = (
            self._likely_time(free)
            if self._options.time is None
            else self._named(self._options.time, "--time")
        )
        if column is None:
            return ()
        day = next((c for c in (column, column - 1) if self._is_split_time(c)), None)
        return (column,) if day is None else (day, day + 1)

    def _likely_time(self, free: list[int]) -> int | None:
        if len(self._names) == 1:
            return None
        free = [c for c in free if not names.is_workload_name(self._names[c])]
        dated = [c for c in free if self._mostly(c, is_date) and not self._is_split_time(c - 1)]
        named = [c for c in free if names.is_time_name(self._names[c])]
        advancing = [c for c in free if not self._is_counter(c) and self._advances(c)]
        for candidates in (
            [c for c in named if names.is_plain_time_name(self._names[c]) and not self._mostly(c, is_day)],
            dated,
            [c for c in named if c in advancing],
            named if len(self._names) == 2 else [],
            advancing[:1] if len(self._names) == 2 else advancing,
        ):
            if len(candidates) > 1:
                raise InputError(f"{self._either(candidates)} could be the time: choose with --time")
            if candidates:
                return candidates[0]
        return None

    def _value(self, free: list[int]) -> int:
        numeric = [
            column
            for column in free
            if (self._mostly(column, is_number) or (self._names[column] and not self._layout.cells(column)))
            and not self._is_counter(column)
            and not names.is_series_name(self._names[column])
        ]
        if self._options.time == NO_TIME:
            numeric = [column for column in numeric if not names.is_time_name(self._names[column])]
        named = [column for column in free if names.is_workload_name(self._names[column])]
        candidates = named or numeric or [column for column in free if self._mostly(column, is_number)]
        if len(candidates) > 1:
            raise InputError(f"{self._either(candidates)} could be the workload: choose with --value")
        if not candidates:
            raise InputError(f"found no column of numbers for the workload ({self._listing()})")
        return candidates[0]

    def _named(self, name: str, flag: str) -> int:
        found = [c for c in self._all if self._names[c] == name]
        found = found or [c for c in self._all if names.folded(self._names[c]) == names.folded(name)]
        if len(found) > 1:
            raise InputError(f"{self._either(found)} could be {excerpt(name)}: give {flag} the number")
        if found:
            return found[0]
        if name.isdecimal() and int(name) - 1 in self._all:
            return int(name) - 1
        garbled = "" if "".join(self._names).isascii() else "; if they look wrong, give --encoding"
        raise InputError(f"{flag}: there is no column {excerpt(name)} ({self._listing()}{garbled})")

    def _tells_series_apart(self, column: int, time: tuple[int, ...], filtered: bool) -> bool:
        """By its name, or because it is a label that changes whenever a time is repeated."""
        if names.is_series_name(self._names[column]):
            return True
        if filtered or not time or self._mostly(column, is_number):
            return False
        rows = self._layout.sample
        repeats = [(a, b) for a, b in pairwise(rows) if all(a.cell(c) == b.cell(c) for c in time)]
        return len(repeats) > len(rows) / 4 and all(a.cell(column) != b.cell(column) for a, b in repeats)

    def _is_counter(self, column: int) -> bool:
        """Row numbers are not seconds; but with no header and no --interval they pass for them."""
        name = self._names[column]
        if names.is_time_name(name) or set(self._steps(column)) != {1.0}:
            return False
        if name:
            return names.is_counter_name(name)
        return any(self._names) or (self._options.interval is not None and len(self._names) > 1)

    def _advances(self, column: int) -> bool:
        steps = self._steps(column)
        rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        if not steps:
            return self._mostly(column, is_number)
        # Times may repeat, and come newest first; but a backlog that only drains is no time.
        return rises > 9 * falls or (falls > 9 * rises and column == 0)

    def _steps(self, column: int) -> list[float]:
        cells = [cell for cell in self._layout.cells(column) if is_number(cell)]
        values = NumberColumn(decimal_mark(cells) or "point").read(cells, range(len(cells))).tolist()
        return [later - earlier for earlier, later in pairwise(values)]

    def _is_split_time(self, column: int) -> bool:
        return column >= 0 and self._mostly(column, is_day) and self._mostly(column + 1, is_time_of_day)

    def _mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        cells = self._layout.cells(column)[:50]
        return sum(map(test, cells)) > len(cells) / 2

    def _long_rows(self) -> list[int]:
        return [row.line for row in self._layout.sample if len(row.cells) > len(self._names)]

    def _header_is_short(self) -> bool:
        return any(self._names) and len(self._long_rows()) > len(self._layout.sample) / 2

    def _either(self, columns: list[int]) -> str:
        return "column " + " or ".join(_label(self._names, column) for column in columns[:12])

    def _listing(self) -> str:
        return "the columns are " + ", ".join(_label(self._names, column) for column in self._all[:12])
