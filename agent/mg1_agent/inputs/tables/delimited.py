"""A file of delimited columns, to samples.

Blocks of plain numbers go through numpy's parser. Any other block is read cell by cell, which gives
the same numbers and can say what is wrong on which line.
"""

import warnings
from collections.abc import Iterable
from itertools import chain

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.names import folded
from mg1_agent.inputs.tables.columns import choose_columns
from mg1_agent.inputs.tables.dates import DateColumn
from mg1_agent.inputs.tables.layout import find_layout
from mg1_agent.inputs.tables.numbers import NumberColumn, decimal_mark, is_missing
from mg1_agent.inputs.tables.rows import NO_DELIMITER, SPACES, Row, split_rows
from mg1_agent.inputs.tables.table import Options, Skipped, Table, excerpt
from mg1_agent.inputs.tables.timeline import in_seconds, spaced

_BLANK = "an empty line may stand for a lost sample"
_EMPTY = "the workload is missing"
_BAD_VALUE = "the workload is not a number"
_BAD_TIME = "the time cannot be read"
_TOO_LONG = "there are more cells than columns"


def read_delimited(first: str, rest: Iterable[str], options: Options) -> Table:
    """Takes a file's first block of lines, and the others."""
    lines = first.split("\n")
    reader = _Reader(lines, options)
    for block in chain(["\n".join(lines[reader.line - 1 :])], rest):
        reader.read(block)
    return reader.finish()


class _Reader:
    def __init__(self, head: list[str], options: Options) -> None:
        layout = find_layout(head, options)
        columns = choose_columns(layout, options)
        self.line = layout.first_line
        self._options, self._columns, self._delimiter = options, columns, layout.delimiter
        self._numeric = [columns.value] if columns.has_dates else [*columns.time, columns.value]

        def numbers(column: int) -> NumberColumn:
            everywhere = decimal_mark([cell for row in layout.sample for cell in row.cells])
            likely = everywhere or ("point" if layout.delimiter == "," else None)
            return NumberColumn(options.decimal or decimal_mark(layout.cells(column)), likely)

        self._numbers = {column: numbers(column) for column in self._numeric}
        self._dates = DateColumn(options.date_order)
        self._series: dict[int, str] = {}
        self._skipped = Skipped()
        self._times: list[Floats] = []
        self._values: list[Floats] = []
        self._rows = 0

    def read(self, block: str) -> None:
        lines = block.removesuffix("\n").split("\n")
        times, values = self._read_plain(block, len(lines)) or self._read_cells(lines)
        self._times.append(times)
        self._values.append(values)
        self.line += len(lines)

    def finish(self) -> Table:
        times, values = np.concatenate(self._times), np.concatenate(self._values)
        self._refuse_if_misread(len(values))
        if set(self._skipped.counts) == {_BLANK} and len(np.unique(np.diff(times))) <= 1:
            # Empty lines at the end, or after every row, are only layout.
            times, self._skipped = np.arange(len(times), dtype=np.float64), Skipped()
        columns, notes = self._columns, self._skipped.notes()
        if self._numbers[columns.value].has_units:
            notes.append(
                "read the workloads' units as seconds or bytes; formatted values are rounded, so export raw "
                "ones if you can (in Grafana, turn off Formatted data)"
            )
        if not columns.time:
            times = spaced(times, self._options)
        elif not columns.has_dates:
            name = "" if self._numbers[columns.time[0]].has_units else columns.names[columns.time[0]]
            times = in_seconds(times, name, self._options)
        return Table(times, values, notes)

    def _read_plain(self, block: str, lines: int) -> tuple[Floats, Floats] | None:
        """None unless every line is a full row of plain, finite numbers."""
        columns, delimiter = self._columns, self._delimiter
        if columns.has_dates or columns.where or columns.series or '"' in block or "#" in block:
            return None
        marks = {column.mark or column.likely for column in self._numbers.values()}
        if "comma" in marks or None in marks:
            if "." in block or (marks != {"comma"} and delimiter != "," and "," in block):
                return None
            block = block if delimiter == "," else block.replace(",", ".")
        spaces = delimiter in (SPACES, NO_DELIMITER)
        cells = len(block.split()) if spaces else block.count(delimiter) + lines
        if cells != lines * len(columns.names):
            return None
        try:
            with warnings.catch_warnings(action="error"):
                table = np.loadtxt(
                    block.split("\n"),
                    delimiter=None if spaces else delimiter,
                    comments=None,
                    usecols=[*self._numeric, len(columns.names) - 1],  # the last, so that no row is short
                    ndmin=2,
                )
        except (ValueError, UserWarning):
            return None
        if len(table) != lines or not np.isfinite(table).all():
            return None
        return table[:, 0].copy() if columns.time else self._row_numbers(lines), table[:, -2].copy()

    def _read_cells(self, lines: list[str]) -> tuple[Floats, Floats]:
        columns = self._columns
        rows = [row for row in split_rows(lines, self._delimiter, self.line) if self._is_wanted(row)]
        self._refuse_mixed_series(rows)
        numbers = [row.line for row in rows]
        cells = [row.cell(columns.value) for row in rows]
        values = self._numbers[columns.value].read(cells, numbers)
        if columns.time:
            reader = self._dates if columns.has_dates else self._numbers[columns.time[0]]
            times = reader.read([" ".join(map(row.cell, columns.time)) for row in rows], numbers)
        else:
            times = self._row_numbers(len(rows))
        too_long = np.array([len(row.cells) > len(columns.names) for row in rows], dtype=np.bool_)
        good = np.isfinite(times) & np.isfinite(values) & ~too_long
        for at in np.flatnonzero(~good):
            self._refuse_other_header(rows[at])
            if not rows[at].cells:
                reason = _BLANK
            elif too_long[at]:
                reason = _TOO_LONG
            elif np.isfinite(times[at]):
                reason = _EMPTY if is_missing(cells[at]) else _BAD_VALUE
            else:
                reason = _BAD_TIME
            self._skipped.add(reason, numbers[at], lines[numbers[at] - self.line])
        return times[good], values[good]

    def _row_numbers(self, rows: int) -> Floats:
        self._rows += rows
        return np.arange(self._rows - rows, self._rows, dtype=np.float64)

    def _is_wanted(self, row: Row) -> bool:
        """Without times, an empty row keeps its place: it may be a sample that was lost."""
        columns = self._columns
        if row.is_comment or (columns.time and not row.cells):
            return False
        return all(folded(row.cell(column)) == folded(value) for column, value in columns.where.items())

    def _refuse_mixed_series(self, rows: list[Row]) -> None:
        for column in self._columns.series:
            name = self._columns.names[column]
            for row in rows:
                label = row.cell(column)
                if label not in ("", name) and label != (first := self._series.setdefault(column, label)):
                    raise InputError(
                        f"column {self._columns.label(column)} holds both {excerpt(first)} and, on line "
                        f"{row.line}, {excerpt(label)}: choose one series, as in "
                        f"--where {excerpt(f'{name or column + 1}={first}')}"
                    )

    def _refuse_other_header(self, row: Row) -> None:
        """Files that were joined may repeat the header, but not with the columns in other places."""
        columns = self._columns
        for column in (*columns.time, columns.value):
            name = columns.names[column]
            if name and name in row.cells and row.cell(column) != name:
                raise InputError(
                    f"line {row.line} is a second header, with other columns: split the file there"
                )

    def _refuse_if_misread(self, taken: int) -> None:
        """So many bad rows mean that the good ones are a biased few, or that we misjudged the file."""
        counts = self._skipped.counts
        for reason, limit, remedy in (
            (_TOO_LONG, max(taken / 10, 3), "if commas set off decimals too, save the file with semicolons"),
            (_BAD_TIME, taken, "check --time and --date-order"),
            (_BAD_VALUE, taken, "check --value and --decimal"),
        ):
            if counts.get(reason, 0) > limit:
                raise InputError(f"it has {self._skipped.describe(reason)}: {remedy}")
        if not taken:
            empty = (
                f"it has {self._skipped.describe(next(iter(counts)))}" if counts else "none matches --where"
            )
            raise InputError(f"no row gives a sample: {empty}")
