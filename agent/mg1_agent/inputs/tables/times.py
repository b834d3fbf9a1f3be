"""Finds the unit of a file's times, and mends timestamps that are coarser than the sampling."""

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.literals import EPOCH_UNITS, SECONDS_END
from mg1_agent.inputs.names import folded, time_unit
from mg1_agent.inputs.tables.file_options import Options
from mg1_agent.inputs.units import SECONDS_IN

_SPREADSHEET_EPOCH = 25_569
"""The day number that spreadsheets give to 1 January 1970."""
_SPREADSHEET_DAYS = (40_000, 55_000)
"""From 2009 to 2050."""
_FEWEST_STEPS = 50
"""Fewer steps than this cannot show an even spacing."""
_FEW_REPEATS, _MANY_REPEATS = 0.01, 0.2
"""Shares of repeated times. Below the first they are accidents; the second spoils any estimate."""
_DUPLICATES = 0.999
"""If this share of the rows that repeat a time repeat the values too, they were written twice."""
_NEARER = 0.8
"""The ratio of distances under which series take turns. Unrelated readings give 1, to within a tenth."""
_SLACK = 1.05
"""A sample that is due on a tick of the clock may be stamped on either side of it."""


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


def spread(times: Floats, columns: list[Floats], interval: float | None) -> tuple[Floats, str]:
    """Gives each sample its own time where the clock is coarser than the sampling, and says so.

    Evenly spaced times are taken only if every one of them falls within its row's tick of the clock.
    """
    if times[0] > times[-1]:
        backwards, note = spread(times[::-1], [column[::-1] for column in columns], interval)
        return backwards[::-1], note
    steps = np.diff(times)
    again = np.flatnonzero(steps == 0)
    repeats = len(again) / len(steps) if len(steps) >= _FEWEST_STEPS else 0.0
    if not _FEW_REPEATS <= repeats < 1 or steps.min() < 0:
        return times, ""
    if np.all([column[again] == column[again + 1] for column in columns], axis=0).mean() >= _DUPLICATES:
        return times, ""
    shared = f"{repeats:.0%} of the rows repeat the time of the row before"
    if _take_turns(columns[0], round(1 / (1 - repeats))):
        raise InputError(f"{shared}: it seems to hold several series, and no column tells them apart")
    tick = float(np.median(steps[steps > 0]))
    coarse = f"the timestamps are too coarse, in steps of {tick:g} s"
    stretches = np.split(times, np.flatnonzero(steps > 1.5 * tick) + 1)
    longest = max(stretches, key=len)
    fitted = float(np.polyfit(np.arange(len(longest)), longest - longest[0], 1)[0])
    for step in [interval] if interval else [float(f"{fitted:.{digits}g}") for digits in range(1, 13)]:
        lags = [stretch - step * np.arange(len(stretch)) for stretch in stretches]
        if all(np.ptp(lag) < tick * _SLACK for lag in lags):
            even = np.concatenate([lag.max() + step * np.arange(len(lag)) for lag in lags])
            return even, f"{coarse}: spaced the samples {step:g} s apart"
    if repeats < _MANY_REPEATS:
        return times, ""
    raise InputError(
        f"{shared}, so {coarse}: write finer ones, or if no sample was lost give --time none --interval S"
    )


def _take_turns(values: Floats, turn: int) -> bool:
    """Whether series alternate, so that a reading is nearer to the one a turn later than to the next."""
    return turn > 1 and bool(
        np.mean(abs(values[turn:] - values[:-turn])) < _NEARER * np.mean(abs(np.diff(values)))
    )
