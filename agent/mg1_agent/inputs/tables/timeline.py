"""A file's times as a whole: their unit, and their order."""

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.names import folded, time_unit
from mg1_agent.inputs.tables.numbers import SECONDS_IN
from mg1_agent.inputs.tables.table import Options, Table
from mg1_agent.inputs.values import EPOCH_UNITS, SECONDS_END

_SPREADSHEET_EPOCH = 25_569
"""The day number that spreadsheets give to 1 January 1970."""
_SPREADSHEET_DAYS = (40_000, 55_000)
"""From 2009 to 2050."""


def spaced(row_numbers: Floats, options: Options) -> Floats:
    """The times of a file that has none."""
    if options.interval is None:
        raise InputError("the samples have no times: give the seconds between them with --interval")
    return row_numbers * options.interval


def in_seconds(times: Floats, name: str, options: Options) -> Floats:
    """Numeric times, whose unit is given by a flag, by the column's name, or by their size."""
    unit = options.time_unit or time_unit(name)
    like_days = bool(_SPREADSHEET_DAYS[0] < times.min() <= times.max() < _SPREADSHEET_DAYS[1])
    if unit is None and like_days and (0 < np.ptp(times) < len(times) / 100 or folded(name) == "date"):
        raise InputError(
            f"times such as {times[0]} may be a spreadsheet's day numbers: "
            "give --time-unit d or --time-unit s"
        )
    if unit == "d" and like_days:
        times = times - _SPREADSHEET_EPOCH
    if unit is not None and (unit != "s" or options.time_unit):
        size = SECONDS_IN[unit]
        return times * size if size >= 1 else times / round(1 / size)
    if times.max() < SECONDS_END:
        return times
    ends, per_second = np.array(EPOCH_UNITS).T
    seconds: Floats = times / per_second[np.searchsorted(ends[:-1], times, side="right")]
    return seconds


def in_order(table: Table) -> Table:
    """Turns round a file that has the newest first, and sorts one that is in no order of time.

    A few steps back are left as they are, for the monitor to take as late samples or a new run.
    """
    times, values, notes = table
    forward, back = np.count_nonzero(times[1:] > times[:-1]), np.count_nonzero(times[1:] < times[:-1])
    if back > 9 * forward:
        return Table(times[::-1], values[::-1], [*notes, "the newest row comes first: read it backwards"])
    if 9 * back > forward and back > 3:
        order = np.argsort(times, kind="stable")
        return Table(times[order], values[order], [*notes, "the rows are in no order of time: sorted them"])
    return table
