"""Dates and times of day in the usual spellings. One without an offset is taken as UTC.

Estimates use only differences of times, so a wrong zone changes nothing but the times shown.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from math import isnan, nan

import numpy as np
from dateutil import parser

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.literals import iso_moment
from mg1_agent.inputs.tables.skipped import excerpt

ORDERS = ("dmy", "mdy", "ymd")

_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:|[0-9]{8}T[0-9]{6}")
_COMPACT = re.compile(r"(20[0-9]{2}[01][0-9][0-3][0-9])([0-2][0-9][0-5][0-9][0-5][0-9](?:\.[0-9]+)?)")
_CLOCK = re.compile(
    r"""(?:^|(?<=[0-9])T|[\s,:_]|\sat\s)
    (?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])(?::(?P<second>[0-6][0-9](?:[.,][0-9]+)?))?(?![0-9:])
    (?:\s*(?P<half>[AaPp])\.?[Mm]\.?)?
    (?:\s*(?:Z|UTC|GMT|utc|z)?\s*(?:(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?)?)
    (?:\s*(?:[A-Z]{1,4}T\b|UTC|\([\w ]+\)))?""",
    re.VERBOSE,
)
_PAST_THE_HOUR = re.compile(
    r"""^((?![0-9]{8}T)[^:\n]++(?::[0-9]{2})??) :([0-5][0-9]) (?::([0-6][0-9](?:[.,][0-9]+)?))?
    (?![0-9:]|[.,][0-9]) (.*)$ | ^(.*)$""",
    re.MULTILINE | re.VERBOSE,
)
_MINUTES = re.compile(r"([0-5]?[0-9]):([0-5][0-9][.,][0-9]+)")  # as spreadsheets show fractions of a second
_NUMERIC = re.compile(r"([0-9]{1,4})([-/.]|年) ?([0-9]{1,2})(?:\2|月) ?([0-9]{1,4})[.日]?")
_MONTH = re.compile(r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_EPOCH_DAY = date(1970, 1, 1).toordinal()


def is_date(cell: str) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    return any(not isnan(_moment(cell, order)) for order in ORDERS)


def is_time_of_day(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_day(cell: str) -> bool:
    return ":" not in cell and is_date(cell)


class DateColumn:
    """Reads one column, a block at a time, all with the same order of day and month."""

    def __init__(self, order: str | None) -> None:
        self._order = order

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """Epoch seconds, and NaN for each cell that is not a date."""
        if not cells:
            return np.empty(0)
        # The slow rules run once for each hour. Minutes and seconds are spelled alike everywhere.
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        parts = _PAST_THE_HOUR.findall(text)
        hours = [
            f"{h}:00{':00' if second else ''}{rest}" if h else other for h, _, second, rest, other in parts
        ]
        first_lines = dict(zip(hours[::-1], lines[::-1], strict=True))
        order = self._order or self._likeliest_order(first_lines)
        known = {hour: _moment(hour, order) for hour in first_lines}
        minutes, seconds = ([part[at] for part in parts] for at in (1, 2))
        number = {text: float(text.replace(",", ".") or 0) for text in {*minutes, *seconds}}
        past = 60 * _looked_up(number, minutes) + _looked_up(number, seconds)
        return _looked_up(known, hours) + past

    def _likeliest_order(self, lines: Mapping[str, int]) -> str:
        """The order that can read the most dates. If no other order can, it is kept for later blocks."""
        days = {
            _split(cell)[0]: line
            for cell, line in sorted(lines.items(), key=lambda item: -item[1])
            if not _ISO.match(cell)
        }
        known = {order: [day for day in days if not isnan(_midnight(day, order))] for order in ORDERS}
        most = max(map(len, known.values()))
        best = [order for order in ORDERS if len(known[order]) == most]
        if "ymd" in best[1:] and not any("-" in day for day in days):
            best.remove("ymd")  # hardly anyone writes 26/12/21 for a day in 2026
        if best[:2] == ["dmy", "mdy"] and all("." in day for day in known["mdy"]):
            best.remove("mdy")  # dots are the mark of the countries that put the day first
        for day in sorted(known[best[0]], key=days.__getitem__):
            if any(_midnight(day, order) != _midnight(day, best[0]) for order in best):
                raise InputError(
                    f"line {days[day]}: the date {excerpt(day)} can be read in more than one way: "
                    f"give {' or '.join(f'--date-order {order}' for order in best)}"
                )
        if len(best) == 1 and most:
            self._order = best[0]
        return best[0]


def _looked_up(values: Mapping[str, float], keys: list[str]) -> Floats:
    return np.fromiter(map(values.__getitem__, keys), np.float64, len(keys))


def _moment(cell: str, order: str) -> float:
    if len(cell) > 80:
        return nan
    if _ISO.match(cell) and not isnan(seconds := iso_moment(cell)):
        return seconds
    if compact := _COMPACT.fullmatch(cell):
        return iso_moment("T".join(compact.groups()))
    if short := _MINUTES.fullmatch(cell):
        return 60 * int(short[1]) + float(short[2].replace(",", "."))
    day, seconds = _split(cell)
    if not day:
        return seconds if cell.count(":") > 1 else nan  # 12:30 may be hours or minutes
    return _midnight(day, order) + seconds


def _split(cell: str) -> tuple[str, float]:
    """The text of the date, and the seconds from its midnight in UTC."""
    clock = _CLOCK.search(cell[:80])
    if not clock:
        return cell, 0.0
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
    seconds = 3600 * hour + 60 * int(clock["minute"]) + float((clock["second"] or "0").replace(",", "."))
    if clock["sign"]:
        offset = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0)
        seconds += offset if clock["sign"] == "-" else -offset
    return f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(" ,"), seconds


@lru_cache(maxsize=4096)
def _midnight(day: str, order: str) -> float:
    try:
        numeric = _NUMERIC.fullmatch(day)
        found = _numeric_date(numeric, order) if numeric else _worded_date(day)
    except (ValueError, OverflowError, ArithmeticError):
        return nan
    return 86400.0 * (found.toordinal() - _EPOCH_DAY)


def _numeric_date(parts: re.Match[str], order: str) -> date:
    first, _, middle, last = parts.groups()
    if len(first) == 4:
        order = "ymd"
    fields = dict(zip(order, (first, middle, last), strict=True))
    if len(fields["y"]) not in (2, 4):
        raise ValueError("not a year")
    year = int(fields["y"]) + (2000 if len(fields["y"]) == 2 else 0)
    return date(year, int(fields["m"]), int(fields["d"]))


def _worded_date(day: str) -> date:
    """A date with the month's English name. Without a year, as in syslog, it is of this year."""
    if ":" in day or not _MONTH.search(day) or not re.search("[0-9]", day):
        raise ValueError("not a date")
    with warnings.catch_warnings(action="ignore"):
        return parser.parse(day, default=datetime(datetime.now(UTC).year, 1, 1), dayfirst=True).date()
