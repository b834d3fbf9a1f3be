"""Which columns hold the time and the fields. Where two could, the user is asked."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mg1_agent.errors import InputError
from mg1_agent.inputs import names
from mg1_agent.inputs.literals import UNLIMITED
from mg1_agent.inputs.selection import NAME_THE_COUNTS
from mg1_agent.inputs.tables.dates import is_date, is_day, is_time_of_day
from mg1_agent.inputs.tables.dialect import Dialect, is_data
from mg1_agent.inputs.tables.file_options import NO_TIME, Options
from mg1_agent.inputs.tables.numbers import NumberColumn, decimal_mark, is_number
from mg1_agent.inputs.tables.rows import SPACES
from mg1_agent.inputs.tables.skipped import excerpt
from mg1_agent.samples import WORKLOAD

CHOOSE = "choose with --value, or name counts of jobs with --field"


@dataclass(frozen=True)
class Columns:
    """Positions, from 0."""

    names: list[str]
    time: tuple[int, ...]
    """No column, one column, or a date column and a time-of-day column."""
    has_dates: bool
    fields: dict[str, int]
    is_long: bool
    """Whether the one column of values may hold several fields, which another column names."""
    where: dict[int, str]
    others: list[int]
    """Any of these may turn out to tell series apart."""
    sure: set[int]
    """The other columns whose names, such as `host`, show that they tell series apart."""
    passed_over: list[int]
    """Numeric columns with a name such as `queue`. If they turn out not to be labels, they are ambiguous."""

    def name(self, column: int) -> str:
        """The column's name as `--where` takes it."""
        name = self.names[column]
        return name if name and self._uses[name] == 1 else str(column + 1)

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(self.names)

    def label(self, column: int) -> str:
        return _label(self.names, column)


def choose_columns(dialect: Dialect, options: Options) -> Columns:
    return _Chooser(dialect, options).choose()


def _label(header: list[str], column: int) -> str:
    """The column as a flag may name it."""
    name = header[column]
    return excerpt(name) if name and header.count(name) == 1 else str(column + 1)


class _Chooser:
    def __init__(self, dialect: Dialect, options: Options) -> None:
        self._dialect, self._options, self._selection = dialect, options, options.selection()
        self._names = list(dialect.names)
        for column in range(len(self._names)):
            if dialect.delimiter == SPACES and self._is_split_time(column) and self._header_is_short():
                self._names.insert(column + 1, "")  # one name stands over `2026-12-21 12:16:22`
        if self._header_is_short():
            raise InputError(
                f"the rows have more cells than the header has names, as on line {self._long_rows()[0]}: if "
                "commas set off decimals too, save the file with semicolons; or else give --delimiter"
            )
        self._all = range(len(self._names))

    def choose(self) -> Columns:
        options, selection = self._options, self._selection
        where = {self._named(name, "--where"): value for name, value in options.where.items()}
        free = [column for column in self._all if column not in where]
        is_long = self._is_long(free)
        fields = {} if is_long else self._fields_by_name(free)
        free = [column for column in free if column not in fields.values()]
        time = self._time(free)
        if not set(time).isdisjoint(fields.values()):
            raise InputError(f"--time and {selection.flag} name the same column")
        free = [column for column in free if column not in time]
        passed_over = []
        if not fields:
            value = fields[WORKLOAD] = self._value(free)
            free.remove(value)
            if not names.is_workload_name(self._names[value]):
                passed_over = [c for c in free if self._is_series(c) and self._mostly(c, is_number)]
        if not time and options.interval is None:
            raise InputError(
                "found no column of times that advance: name one with --time, or give the seconds "
                f"between rows with --interval ({self._listing()})"
            )
        has_dates = bool(time) and self._mostly(time[0], is_date)
        sure = {c for c in free if self._is_series(c) and not self._mostly(c, is_number)}
        return Columns(self._names, time, has_dates, fields, is_long, where, free, sure, passed_over)

    def _is_long(self, free: list[int]) -> bool:
        """Whether the names of the fields can only stand in the rows, beside one column of values."""
        selection = self._selection
        texts = [c for c in free if self._dialect.cells(c) and not self._mostly(c, is_data)]
        if selection.sources:
            named = any(self._called(source) or source.isdecimal() for source in selection.sources.values())
            values = [c for c in free if names.is_workload_name(self._names[c])]
            return bool(texts) and not named and (bool(values) or len(free) - len(texts) <= 2)
        return bool(texts) and not self._fields_by_name(free, insist=False)

    def _fields_by_name(self, free: list[int], insist: bool = True) -> dict[str, int]:
        """The fields that a flag names, and counts under their own names."""
        selection = self._selection
        fields = {name: self._named(source, selection.flag) for name, source in selection.sources.items()}
        headings = {c: names.folded(self._names[c]) for c in free if c not in fields.values()}
        if not fields and any(map(names.is_workload_name, headings.values())) and not selection.counts:
            return {}
        several = any(map(self._is_series, self._all))  # a later queue may have more fields than the first
        numeric = {
            column: name
            for column, name in headings.items()
            if name != names.folded(self._options.time or "")
            and (
                self._mostly(column, lambda cell: is_number(cell) or cell == UNLIMITED)
                or (several and not self._dialect.cells(column))
            )
        }
        fields |= {
            name: self._named(name, "--field") for name in sorted(selection.counts_among(numeric.values()))
        }
        if (
            insist
            and selection.counts
            and not fields
            and set(selection.workload_names).isdisjoint(headings.values())
        ):
            raise InputError(f"{NAME_THE_COUNTS} ({self._listing()})")
        return fields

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
        advancing = [c for c in free if not self._numbers_rows(c) and self._advances(c)]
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
            if (self._mostly(column, is_number) or (self._names[column] and not self._dialect.cells(column)))
            and not self._numbers_rows(column)
            and not self._is_series(column)
        ]
        if self._options.time == NO_TIME:
            numeric = [column for column in numeric if not names.is_time_name(self._names[column])]
        named = [column for column in free if names.is_workload_name(self._names[column])]
        candidates = named or numeric or [column for column in free if self._mostly(column, is_number)]
        if len(candidates) > 1:
            raise InputError(f"{self._either(candidates)} could be the workload: {CHOOSE}")
        if not candidates:
            raise InputError(f"found no column of numbers for the workload ({self._listing()})")
        return candidates[0]

    def _named(self, name: str, flag: str) -> int:
        found = self._called(name)
        if len(found) > 1:
            raise InputError(f"{self._either(found)} could be {excerpt(name)}: give {flag} the number")
        if found:
            return found[0]
        if name.isdecimal() and int(name) - 1 in self._all:
            return int(name) - 1
        garbled = "" if "".join(self._names).isascii() else "; if they look wrong, give --encoding"
        raise InputError(f"{flag}: there is no column {excerpt(name)} ({self._listing()}{garbled})")

    def _called(self, name: str) -> list[int]:
        found = [c for c in self._all if self._names[c] == name]
        return found or [c for c in self._all if names.folded(self._names[c]) == names.folded(name)]

    def _is_series(self, column: int) -> bool:
        return names.is_series_name(self._names[column])

    def _numbers_rows(self, column: int) -> bool:
        """Whether the column numbers the rows. With no header and no --interval, such a column is time."""
        name = self._names[column]
        if names.is_time_name(name) or set(self._steps(column)) != {1.0}:
            return False
        if name:
            return names.is_row_number_name(name)
        return any(self._names) or (self._options.interval is not None and len(self._names) > 1)

    def _advances(self, column: int) -> bool:
        steps = self._steps(column)
        rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        if not steps:
            return self._mostly(column, is_number)
        # Times may repeat, and come newest first; but a backlog that only drains is no time.
        return rises > 9 * falls or (falls > 9 * rises and column == 0)

    def _steps(self, column: int) -> list[float]:
        cells = [cell for cell in self._dialect.cells(column) if is_number(cell)]
        values = NumberColumn(decimal_mark(cells) or "point").read(cells, range(len(cells))).tolist()
        return [later - earlier for earlier, later in pairwise(values)]

    def _is_split_time(self, column: int) -> bool:
        return column >= 0 and self._mostly(column, is_day) and self._mostly(column + 1, is_time_of_day)

    def _mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        cells = self._dialect.cells(column)[:50]
        return sum(map(test, cells)) > len(cells) / 2

    def _long_rows(self) -> list[int]:
        return [row.line for row in self._dialect.sample if len(row.cells) > len(self._names)]

    def _header_is_short(self) -> bool:
        return any(self._names) and len(self._long_rows()) > len(self._dialect.sample) / 2

    def _either(self, columns: list[int]) -> str:
        return "column " + " or ".join(_label(self._names, column) for column in columns[:12])

    def _listing(self) -> str:
        return "the columns are " + ", ".join(_label(self._names, column) for column in self._all[:12])
