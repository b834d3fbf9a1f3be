"""A probe's samples as CSV. Each row is written at once, so the file can be analysed while it grows."""

import csv
from collections.abc import Mapping
from typing import TextIO


class CsvWriter:
    """With `named`, a column says which queue each row is of."""

    def __init__(self, file: TextIO, named: bool) -> None:
        self._file, self._named = file, named
        self._writer: csv.DictWriter[str] | None = None

    def write(self, queue: str, time: float, fields: Mapping[str, float]) -> None:
        row = {"time": f"{time:.6f}", **({"queue": queue} if self._named else {}), **fields}
        if self._writer is None:
            self._writer = csv.DictWriter(self._file, list(row), extrasaction="ignore", lineterminator="\n")
            self._writer.writeheader()
        self._writer.writerow(row)
        self._file.flush()
