"""Samples taken one at a time, turned into batches."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

Row = tuple[float, Mapping[str, float]]
"""A sample's time and fields."""


def in_columns(rows: Iterable[Row]) -> Iterator[tuple[list[float], dict[str, list[float]]]]:
    """Times and fields, for each run of rows that have the same fields."""
    for names, group in groupby(rows, key=lambda row: row[1].keys()):
        run = list(group)
        yield [time for time, _ in run], {name: [fields[name] for _, fields in run] for name in names}
