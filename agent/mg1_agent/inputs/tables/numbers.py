"""Numbers as people and spreadsheets write them: `1.5`, `1,5`, `1 234,5`, `1,234.5`, `340 ms`."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from math import log10, nan
from statistics import median_high

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.literals import NUMBER
from mg1_agent.inputs.tables.skipped import excerpt
from mg1_agent.inputs.units import UNITS, scaled

EXPORT_RAW = "formatted values are rounded, so export raw ones (in Grafana, turn off Formatted data)"

_SPACES = " \u00a0\u202f\u2009"


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    groups = f"[{group}{_SPACES}'’]"
    whole = rf"[1-9][0-9]{{0,2}}(?:{groups}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}|[0-9]*+"
    return re.compile(
        rf"(?P<sign>[-+−]?)(?=[{decimal}]?[0-9])(?P<whole>{whole})(?:[{decimal}](?P<fraction>[0-9]++))?"
        rf"(?P<exponent>[eE][-+]?[0-9]++)?(?:[{_SPACES}]?(?P<unit>{'|'.join(UNITS)}))?"
    )


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_NOT_PLAIN = re.compile(r"[^-+.0-9eE\n]")
_WITH_UNIT = re.compile(rf"[0-9.,]+[{_SPACES}]?[^\W\d_]+")
_VOTES = 1000
"""This many unambiguous cells are enough to settle the decimal mark."""
_FEWEST_FORMATTED = 100
"""Fewer distinct values with units may have been typed, and be exact."""
_NOT_DIGITS = re.compile(r"[^0-9]")


def is_number(cell: str) -> bool:
    return any(grammar.fullmatch(cell) for grammar in (NUMBER, *_GRAMMARS.values()))


def decimal_mark(cells: Sequence[str]) -> str | None:
    """`point` or `comma`, by the cells that can be read in only one way; None if they do not tell."""
    point, comma = _GRAMMARS["point"].fullmatch, _GRAMMARS["comma"].fullmatch
    telling = (bool(point(cell)) - bool(comma(cell)) for cell in cells if "." in cell or "," in cell)
    votes = sum(islice(filter(None, telling), _VOTES))
    return None if votes == 0 else "point" if votes > 0 else "comma"


class NumberColumn:
    """Reads one column, a block at a time, all with the same decimal mark.

    `1,234` may be about one or about a thousand. Other cells in the column settle that, or else the
    `likely` mark; with neither, it is an error.
    """

    def __init__(self, mark: str | None, likely: str | None = None) -> None:
        self.mark = mark
        self.likely = likely
        self._sizes: set[float] = set()
        self._digits = Counter[int]()

    @property
    def has_units(self) -> bool:
        return bool(self._sizes)

    def with_written_digits(self, values: Floats) -> Floats:
        """Rounds to the digits that were written. In bytes, `1.23 TiB` would have thirteen and look exact."""
        are_decimal = all(log10(size).is_integer() for size in self._sizes)
        if are_decimal or len(self._sizes) < 2 or self._digits.total() < _FEWEST_FORMATTED:
            return values
        digits = median_high(self._digits.elements())
        distinct, at = np.unique(values, return_inverse=True)
        return np.array([float(f"{value:.{digits}g}") for value in distinct.tolist()])[at]

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """NaN for each cell that is not a number."""
        self.mark = self.mark or decimal_mark(cells) or self._mark_if_needed(cells, lines)
        if (numbers := self._read_plain(cells)) is not None:
            return numbers
        known = {cell: self._number(cell) for cell in set(cells)}
        numbers = np.array([known[cell] for cell in cells], dtype=np.float64)
        for at in np.flatnonzero(np.isnan(numbers)).tolist() if self.has_units else ():
            if _WITH_UNIT.fullmatch(cells[at]):  # to skip these would be to skip the largest values
                raise InputError(
                    f"line {lines[at]}: {excerpt(cells[at])} is in an unknown unit: {EXPORT_RAW}"
                )
        return numbers

    def _read_plain(self, cells: Sequence[str]) -> Floats | None:
        text = "\n".join(cells)
        if self.mark == "comma":
            text = text.replace(".", "?").replace(",", ".")
        if not cells or _NOT_PLAIN.search(text):
            return None
        try:
            return np.array([float(cell or "nan") for cell in text.split("\n")]).reshape(len(cells))
        except ValueError:
            return None

    def _mark_if_needed(self, cells: Sequence[str], lines: Sequence[int]) -> str | None:
        for line, cell in zip(lines, cells, strict=True):
            if ("." in cell or "," in cell) and is_number(cell):
                if self.likely == "comma" or (self.likely == "point" and "," not in cell):
                    return self.likely
                raise InputError(
                    f"line {line}: the mark in {excerpt(cell)} may set off decimals or thousands: "
                    "say which is the decimal mark, with --decimal point or --decimal comma"
                )
        return None

    def _number(self, cell: str) -> float:
        if self.mark != "comma" and NUMBER.fullmatch(cell):
            return float(cell)
        parts = _GRAMMARS[self.mark or "point"].fullmatch(cell)
        if not parts:
            return nan
        sign, whole, fraction, exponent, unit = parts.groups("")
        value = float(f"{sign.replace('−', '-')}{_NOT_DIGITS.sub('', whole)}.{fraction}{exponent}")
        if unit:
            self._sizes.add(UNITS[unit])
            self._digits[len(_NOT_DIGITS.sub("", whole + fraction).lstrip("0"))] += 1
            return scaled(value, UNITS[unit])
        return value
