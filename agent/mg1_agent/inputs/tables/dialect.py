"""The shape of a delimited file, told from its first lines: the delimiter, the header, the first row.

Cells that hold numbers or dates are the evidence. The delimiter is the one that makes the most of
the text into such cells, and the header is the best row of words above the rows of them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from mg1_agent.errors import InputError
from mg1_agent.inputs import file_limits
from mg1_agent.inputs.literals import is_missing
from mg1_agent.inputs.names import is_time_name
from mg1_agent.inputs.tables.dates import is_date
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.inputs.tables.numbers import is_number
from mg1_agent.inputs.tables.rows import NO_DELIMITER, SPACES, Row, split_rows
from mg1_agent.inputs.tables.skipped import excerpt

HEAD_LINES = 300
_TITLE_LINES = 30
_DELIMITERS = ("\t", ";", "|", ",", SPACES, NO_DELIMITER)  # of equals, the earlier wins
_DECLARATION = re.compile(r'"?sep=(.)"?', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """`names` has an entry for each column, which is empty where there is no header."""

    delimiter: str
    names: list[str]
    first_line: int
    sample: list[Row]
    """The first rows of data."""

    def cells(self, column: int) -> list[str]:
        """A column of the sample, less its missing values."""
        return [row.cell(column) for row in self.sample if not is_missing(row.cell(column))]


def find_dialect(lines: Sequence[str], options: Options) -> Dialect:
    declared = _DECLARATION.fullmatch(lines[0].strip(" "))
    head = ["" if declared else lines[0], *lines[1:HEAD_LINES]]
    for line in head:
        file_limits.ROW_LENGTH.check(len(line))
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(head))
    rows = [row for row in split_rows(head, delimiter) if row.cells]
    file_limits.COLUMNS.check(max((len(row.cells) for row in rows if not row.is_comment), default=0))
    with_data = [row for row in rows if not row.is_comment and any(map(is_data, row.cells))]
    sample = _full_rows(with_data)
    if not sample:
        begins = f": it begins with {excerpt(lines[rows[0].line - 1])}" if rows else ""
        raise InputError(f"found no rows of numbers{begins}")
    width = _commonest([len(row.cells) for row in sample])
    header = _header([row for row in rows if row.line < sample[0].line], width)
    if header is None:
        return Dialect(delimiter, [""] * width, with_data[0].line, sample)
    first_line = next(row.line for row in with_data if row.line > header.line)
    return Dialect(delimiter, header.cells, first_line, sample)


def is_data(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _commonest(values: list[int]) -> int:
    return Counter(values).most_common(1)[0][0]


def _delimiter(head: list[str]) -> str:
    some = head if len(head) < 100 else head[len(head) // 2 :: 3]  # well past any title
    present = [d for d in _DELIMITERS if d == NO_DELIMITER or any(d in line.strip(" ") for line in head)]
    coverage = {
        delimiter: sum(len(c) + 1 for row in split_rows(some, delimiter) for c in row.cells if is_data(c))
        for delimiter in present
    }
    named = [delimiter for delimiter in present if coverage[delimiter] and _names_a_time(head, delimiter)]
    if named and SPACES not in named:  # the spaces are within cells, as in `21. Dez 2026`
        present = [delimiter for delimiter in present if delimiter != SPACES]
    best = max(present, key=coverage.__getitem__)
    if coverage[best] == coverage[NO_DELIMITER] and not _has_columns(head, best):
        return NO_DELIMITER
    return best


def _names_a_time(head: list[str], delimiter: str) -> bool:
    rows = (row.cells for row in split_rows(head[:_TITLE_LINES], delimiter))
    return any(len(cells) > 1 and any(map(is_time_name, cells)) for cells in rows)


def _has_columns(head: list[str], delimiter: str) -> bool:
    """`1,25` may be one number or two columns. A header, or times that advance, show that it is two."""
    rows = [row.cells for row in split_rows(head, delimiter) if row.cells]
    numeric = [cells for cells in rows if all(cell.isdecimal() for cell in cells)]
    if not numeric or _names_a_time(head, delimiter):
        return any(len(cells) > 1 and any(map(is_number, cells)) for cells in rows)
    if 2 * sum(len(cells) == 2 for cells in numeric) <= len(numeric):
        return False
    steps = [float(b[0]) - float(a[0]) for a, b in pairwise(numeric)]
    return max(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) >= 0.9 * len(steps)


def _full_rows(rows: list[Row]) -> list[Row]:
    """Drops rows that have words where most rows have data, such as `Interval, 0.5` in a title block."""
    filled = Counter(column for row in rows for column, cell in enumerate(row.cells) if is_data(cell))
    columns = [column for column, count in filled.items() if count > len(rows) / 2]
    return [row for row in rows if all(is_data(row.cell(c)) or is_missing(row.cell(c)) for c in columns)]


def _header(above: list[Row], width: int) -> Row | None:
    """Among titles, comments and a row of units, the row that names the columns."""
    candidates = []
    for row in above:
        cells = list(row.cells)
        if row.is_comment and (cells[0] != "#" or len(cells) > width):
            cells[0] = cells[0].lstrip("# ")
            cells = cells if cells[0] else cells[1:]
        words = sum(bool(cell) and not is_data(cell) for cell in cells)
        timed = len(cells) > 1 and any(map(is_time_name, cells))
        all_words = words == sum(map(bool, cells)) > 0
        if timed or (all_words and len(cells) >= width):
            rank = (len(cells) >= width, all_words, timed, not row.is_comment, min(words, width), row.line)
            candidates.append((rank, Row(row.line, cells)))
    return max(candidates)[1] if candidates else None
