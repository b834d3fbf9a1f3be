"""A probe's samples as CSV. Each row is written at once, so the file can be analysed while it grows."""

import csv
from collections.abc import Mapping, Sequence
from typing import TextIO

from mg1_agent.text import csv_cell


class CsvWriter:
    """Each of `fields` has a column, empty in the rows that lack it. With `named`, one names the queue."""

    def __init__(self, file: TextIO, fields: Sequence[str], named: bool) -> None:
        self._file, self._fields, self._named = file, fields, named
        self._writer: csv.DictWriter[str] | None = None

    def write(self, queue: str, time: float, fields: Mapping[str, float]) -> None:
        row = {"time": f"{time:.6f}", **({"queue": csv_cell(queue)} if self._named else {}), **fields}
        if self._writer is None:
            columns = [*row, *(name for name in self._fields if name not in row)]
            self._writer = csv.DictWriter(self._file, columns, lineterminator="\n")
            self._writer.writeheader()
        self._writer.writerow(row)
        self._file.flush()
