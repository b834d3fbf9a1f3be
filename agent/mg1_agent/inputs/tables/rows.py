"""Splits lines into rows of cells."""

import csv
from collections.abc import Iterator, Sequence
from typing import NamedTuple

SPACES = " "
"""As a delimiter: any run of white space."""
NO_DELIMITER = "\n"
"""As a delimiter: each line is one cell."""

PADDING = " \t\n\0\u00a0\u200b\"'="
"""What is trimmed off a cell. `="1"` and `'1` are how spreadsheets mark text."""

_LINES_IN_A_ROW = 10
"""A quoted cell may hold line breaks; but a stray quote must not swallow the file."""


class Row(NamedTuple):
    """Trimmed cells, less the empty ones at the end. `line` counts from 1."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return bool(self.cells) and self.cells[0].startswith("#") and self.cells[0].upper() != "#N/A"


def split_rows(lines: Sequence[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Every row, the empty ones too."""
    at = 0
    while at < len(lines):
        cells, taken = _quoted(lines, at, delimiter) if '"' in lines[at] else (None, 1)
        if cells is None:
            cells = lines[at].split(None if delimiter == SPACES else delimiter)
        cells = [cell.strip(PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        yield Row(first_line + at, cells)
        at += taken


def _quoted(lines: Sequence[str], at: int, delimiter: str) -> tuple[list[str] | None, int]:
    """The cells of the row that starts at this line, and how many lines it takes."""
    if delimiter == NO_DELIMITER:
        return None, 1
    following = (line.rstrip() + "\n" for line in lines[at : at + _LINES_IN_A_ROW])
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return None, 1
