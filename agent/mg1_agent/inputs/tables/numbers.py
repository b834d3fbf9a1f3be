"""Numbers as people and spreadsheets write them: `1.5`, `1,5`, `1 234,5`, `1,234.5`, `340 ms`."""

import re
from collections.abc import Sequence
from math import nan

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.tables.table import excerpt
from mg1_agent.inputs.values import NUMBER

MISSING = frozenset(("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "undefined", "\\n"))

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

# The units of Grafana's formatted exports, as seconds, bytes or plain numbers.
_DURATIONS = {"µs": 1e-6, "μs": 1e-6, "mins": 60, "hour": 3600, "hours": 3600, "day": 86400, "days": 86400}
_BYTES = {"B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30}
_UNITS = SECONDS_IN | _DURATIONS | _BYTES | {"K": 1e3, "Mil": 1e6, "Bil": 1e9}
_SPACES = " \u00a0\u202f\u2009"


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    groups = f"[{group}{_SPACES}'’]"
    whole = rf"[1-9][0-9]{{0,2}}(?:{groups}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}|[0-9]*+"
    return re.compile(
        rf"(?P<sign>[-+−]?)(?=[{decimal}]?[0-9])(?P<whole>{whole})(?:[{decimal}](?P<fraction>[0-9]++))?"
        rf"(?P<exponent>[eE][-+]?[0-9]++)?(?:[{_SPACES}]?(?P<unit>{'|'.join(_UNITS)}))?"
    )


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
_NOT_DIGITS = re.compile(r"[^0-9]")


def is_number(cell: str) -> bool:
    return any(grammar.fullmatch(cell) for grammar in (NUMBER, *_GRAMMARS.values()))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def decimal_mark(cells: Sequence[str]) -> str | None:
    """`point` or `comma`, by the cells that can be read in only one way; None if they do not tell."""
    point, comma = _GRAMMARS["point"].fullmatch, _GRAMMARS["comma"].fullmatch
    votes = sum(bool(point(cell)) - bool(comma(cell)) for cell in cells if "." in cell or "," in cell)
    return None if votes == 0 else "point" if votes > 0 else "comma"


class NumberColumn:
    """Reads one column, a block at a time, all with the same decimal mark.

    `1,234` may be about one or about a thousand. Other cells in the column settle that, or else the
    `likely` mark; with neither, it is an error.
    """

    def __init__(self, mark: str | None, likely: str | None = None) -> None:
        self.mark = mark
        self.likely = likely
        self.has_units = False

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """NaN for each cell that is not a number."""
        self.mark = self.mark or decimal_mark(cells) or self._mark_if_needed(cells, lines)
        return np.array([self._number(cell) for cell in cells], dtype=np.float64)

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
            self.has_units = True
            return value * _UNITS[unit]
        return value
