"""Reads a file of delimited columns.

There are three ways through a block of lines, and they give the same numbers. Plain numbers go
through numpy's parser. Rows of equal length go through the `csv` module. Any other block is split
line by line, which copes with comments, stray quotes and short rows.
"""

import csv
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, compress, zip_longest

import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.literals import UNLIMITED, is_missing
from mg1_agent.inputs.names import folded
from mg1_agent.inputs.selection import Selection
from mg1_agent.inputs.tables.columns import CHOOSE, choose_columns
from mg1_agent.inputs.tables.dates import DateColumn
from mg1_agent.inputs.tables.dialect import find_dialect
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.inputs.tables.numbers import EXPORT_RAW, NumberColumn, decimal_mark
from mg1_agent.inputs.tables.recording import Recorder, Recording
from mg1_agent.inputs.tables.rows import NO_DELIMITER, PADDING, SPACES, Row, split_rows
from mg1_agent.inputs.tables.skipped import Skipped
from mg1_agent.inputs.tables.times import in_seconds
from mg1_agent.samples import FIELDS, WORKERS, WORKLOAD

_CELLS_AT_ONCE = 1 << 22
"""More than a block has, unless its rows are far shorter than the header and must be padded."""
_BLANK = "an empty line may stand for a lost sample"
_BAD_TIME = "the time cannot be read"
_TOO_LONG = "there are more cells than columns"
_NOT_WHOLE = "a count is not a whole number"


def read_delimited(first: str, rest: Iterable[str], options: Options) -> Recording:
    """Takes a file's first block of lines, and the others."""
    lines = first.split("\n")
    reader = _Reader(lines, options)
    for block in chain(["\n".join(lines[reader.line - 1 :])], rest):
        reader.read(block)
    return reader.finish()


class _Reader:
    def __init__(self, head: list[str], options: Options) -> None:
        dialect = find_dialect(head, options)
        columns = choose_columns(dialect, options)
        self.line = dialect.first_line
        self._options, self._columns, self._delimiter = options, columns, dialect.delimiter
        everywhere = decimal_mark([cell for row in dialect.sample for cell in row.cells])
        likely = everywhere or ("point" if dialect.delimiter == "," else None)
        self._numbers = {
            column: NumberColumn(options.decimal or decimal_mark(dialect.cells(column)), likely)
            for column in (*(() if columns.has_dates else columns.time), *columns.fields.values())
        }
        self._dates = DateColumn(options.date_order)
        self._labels = {column: columns.name(column) for column in columns.others}
        self._recorder = Recorder(sure={columns.name(column) for column in columns.sure})
        self._skipped = Skipped()
        self._taken = 0
        counts_only = all(FIELDS[name].whole for name in columns.fields)
        subject = "the workload" if WORKLOAD in columns.fields else "a count" if counts_only else "a total"
        self._empty, self._bad_value = f"{subject} is missing", f"{subject} is not a number"

    def read(self, block: str) -> None:
        all_lines, most = block.removesuffix("\n").split("\n"), _CELLS_AT_ONCE // len(self._columns.names)
        for start in range(0, len(all_lines), most):
            lines = all_lines[start : start + most]
            if not self._read_plain(block, lines):
                self._read_cells(lines, *(self._even_cells(block, lines) or self._uneven_cells(lines)))
            self.line += len(lines)

    def finish(self) -> Recording:
        self._refuse_if_misread()
        columns, recording = self._columns, self._recorder.finish()
        if set(self._skipped.counts) == {_BLANK}:
            rows = np.flatnonzero(recording.has_values())
            if len(np.unique(np.diff(rows))) <= 1:  # empty lines at the end, or after every row, lose nothing
                recording, self._skipped = recording.subset(rows), Skipped()
        recording.notes += self._skipped.notes()
        if any(self._numbers[column].has_units for column in columns.fields.values()):
            if WORKLOAD not in columns.fields:
                raise InputError(f"counts of jobs must be exact: {EXPORT_RAW}")
            column = self._numbers[columns.fields[WORKLOAD]]
            recording.fields[WORKLOAD] = column.with_written_digits(recording.fields[WORKLOAD])
            recording.notes.append(f"read the workloads' units as seconds or bytes; {EXPORT_RAW}")
        if columns.time and not columns.has_dates:
            name = "" if self._numbers[columns.time[0]].has_units else columns.names[columns.time[0]]
            recording.times = in_seconds(recording.times, name, self._options)
        if columns.is_long:
            named = folded(columns.names[columns.fields[WORKLOAD]]) in Selection(counts=True).workload_names
            if not named or self._options.selection().sources:
                recording.wanted = self._options.selection()
        recording.must_be_labels = {
            columns.name(
                column
            ): f"column {columns.label(column)} or {columns.label(columns.fields[WORKLOAD])} "
            f"could be the workload: {CHOOSE}"
            for column in columns.passed_over
        }
        return recording

    def _read_plain(self, block: str, lines: list[str]) -> bool:
        """False unless every line is a full row of plain, finite numbers."""
        columns, delimiter = self._columns, self._delimiter
        if columns.has_dates or columns.where or columns.sure or '"' in block or "#" in block:
            return False
        marks = {column.mark or column.likely for column in self._numbers.values()}
        if "comma" in marks or None in marks:
            if "." in block or (marks != {"comma"} and delimiter != "," and "," in block):
                return False
            lines = lines if delimiter == "," else [line.replace(",", ".") for line in lines]
        try:
            with warnings.catch_warnings(action="error"):
                separator = None if delimiter in (SPACES, NO_DELIMITER) else delimiter
                table = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
        except (ValueError, UserWarning):
            return False
        if table.shape != (len(lines), len(columns.names)) or not np.isfinite(table).all():
            return False
        fields = {name: table[:, column].copy() for name, column in columns.fields.items()}
        if not _are_whole(fields).all():
            return False
        times = table[:, columns.time[0]].copy() if columns.time else np.full(len(lines), np.nan)
        self._recorder.append(times, fields, {name: table[:, c].tolist() for c, name in self._live_labels()})
        self._taken += len(lines)
        return True

    def _even_cells(self, block: str, lines: list[str]) -> tuple[Sequence[int], list[Sequence[str]]] | None:
        """The rows' line numbers and the columns, if each line is one full row."""
        if self._delimiter in (SPACES, NO_DELIMITER) or "#" in block:
            return None
        with suppress(csv.Error, ValueError):
            rows = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
            cells: list[Sequence[str]] = list(zip(*rows, strict=True))
            if len(cells) == len(self._columns.names) and len(cells[0]) == len(lines):
                needed = {
                    *self._columns.time,
                    *self._columns.where,
                    *self._numbers,
                    *dict(self._live_labels()),
                }
                for column in needed:
                    cells[column] = [cell.strip(PADDING) for cell in cells[column]]
                if all("" not in cells[column] for column in self._columns.time):  # else a row may be empty
                    return range(self.line, self.line + len(lines)), cells
        return None

    def _uneven_cells(self, lines: list[str]) -> tuple[Sequence[int], list[Sequence[str]]]:
        """Splits line by line. In a file without times an empty row is kept, as it may be a lost sample."""
        timed = bool(self._columns.time)
        rows = split_rows(lines, self._delimiter, self.line)
        kept = [row for row in rows if not row.is_comment and (row.cells or not timed)]
        width = len(self._columns.names)
        # One more column than the header has shows which rows are too long.
        trimmed = (row.cells if len(row.cells) <= width else [*row.cells[:width], "+"] for row in kept)
        cells: list[Sequence[str]] = list(zip_longest(*trimmed, fillvalue=""))
        return [row.line for row in kept], cells + [[""] * len(kept)] * (width - len(cells))

    def _read_cells(self, lines: list[str], numbers: Sequence[int], cells: list[Sequence[str]]) -> None:
        columns = self._columns
        for column, wanted in columns.where.items():
            matches = [folded(cell) == folded(wanted) for cell in cells[column]]
            numbers, cells = list(compress(numbers, matches)), [list(compress(c, matches)) for c in cells]
        fields = {name: self._numbers[c].read(cells[c], numbers) for name, c in columns.fields.items()}
        has_values = np.isfinite(list(fields.values()))
        if WORKERS in fields:
            unlimited = np.array(
                [cell == UNLIMITED for cell in cells[columns.fields[WORKERS]]], dtype=np.bool_
            )
            fields[WORKERS][unlimited] = np.inf
            has_values[list(fields).index(WORKERS)] |= unlimited
        if (columns.sure or columns.where) and columns.time:  # a queue may have only some of the fields
            is_empty = np.array([[not cell for cell in cells[c]] for c in columns.fields.values()], np.bool_)
            has_values |= is_empty & has_values.any(axis=0)
        times = self._times(numbers, cells)
        too_long = np.array([bool(cell) for cell in cells[-1]], dtype=np.bool_) & (
            len(cells) > len(columns.names)
        )
        timed = np.isfinite(times) | (not columns.time)
        good = timed & has_values.all(axis=0) & _are_whole(fields) & ~too_long
        for at in np.flatnonzero(~good).tolist():
            row = Row(numbers[at], [column[at] for column in cells])
            self._refuse_other_header(row)
            bad = [
                row.cells[c]
                for c, ok in zip(columns.fields.values(), has_values[:, at], strict=True)
                if not ok
            ]
            if not any(row.cells):
                reason = _BLANK
            elif too_long[at]:
                reason = _TOO_LONG
            elif not timed[at]:
                reason = _BAD_TIME
            else:
                reason = _NOT_WHOLE if not bad else self._empty if is_missing(bad[0]) else self._bad_value
            self._skipped.count(reason, row.line, lines[row.line - self.line])
        self._taken += int(good.sum())
        kept = good | (not columns.time)
        labels = {name: list(compress(cells[column], kept.tolist())) for column, name in self._live_labels()}
        self._recorder.append(
            times[kept], {n: np.where(good, fields[n], np.nan)[kept] for n in fields}, labels
        )

    def _times(self, numbers: Sequence[int], cells: list[Sequence[str]]) -> Floats:
        time = self._columns.time
        if not time:
            return np.full(len(numbers), np.nan)
        reader = self._dates if self._columns.has_dates else self._numbers[time[0]]
        stamps = cells[time[0]]
        if len(time) > 1:
            stamps = list(map(" ".join, zip(stamps, cells[time[1]], strict=True)))
        return reader.read(stamps, numbers)

    def _live_labels(self) -> list[tuple[int, str]]:
        return [(column, name) for column, name in self._labels.items() if self._recorder.may_be_label(name)]

    def _refuse_other_header(self, row: Row) -> None:
        """Files that were joined may repeat the header, but not with the columns in other places."""
        columns = self._columns
        for column in (*columns.time, *columns.fields.values()):
            name = columns.names[column]
            if name and name in row.cells and row.cell(column) != name:
                raise InputError(
                    f"line {row.line} is a second header, with other columns: split the file there"
                )

    def _refuse_if_misread(self) -> None:
        """Refuses a file with many bad rows: its good rows would be a biased few, or we have misread it."""
        counts, taken = self._skipped.counts, self._taken
        for reason, limit, remedy in (
            (_TOO_LONG, max(taken / 10, 3), "if commas set off decimals too, save the file with semicolons"),
            (_BAD_TIME, taken, "check --time and --date-order"),
            (self._bad_value, taken, f"check {self._options.selection().flag} and --decimal"),
            (_NOT_WHOLE, taken / 10, "export raw samples, not averages; or name a workload with --value"),
        ):
            if counts.get(reason, 0) > limit:
                raise InputError(f"it has {self._skipped.describe(reason)}: {remedy}")
        if not taken:
            empty = (
                f"it has {self._skipped.describe(next(iter(counts)))}" if counts else "none matches --where"
            )
            raise InputError(f"no row gives a sample: {empty}")


def _are_whole(fields: dict[str, Floats]) -> Bools:
    """For each row, whether the fields that must be whole numbers are so."""
    whole = [~(np.floor(column) < column) | (not FIELDS[name].whole) for name, column in fields.items()]
    return np.asarray(np.all(whole, axis=0))
