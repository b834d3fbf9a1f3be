"""Which labels of a recording tell its series apart.

Pooled, two queues give an estimate that is true of neither. A column called `host` or `queue`, a tag
or a topic is known to name a series. Any other column may do so too, or may merely describe the
sample, as `state` would. The times tell which:

- *Side by side.* Each value has samples on a steady interval of its own, and those of other values
  fall between or on them. The rows of one `state` are not so: where others come between, they have a gap.
- *One after another.* Each value has one stretch of rows, and time breaks off between the stretches.

Labels are tried within the series found so far, the most telling first, until none tells any more.
"""

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.inputs.names import is_series_name
from mg1_agent.inputs.tables.dates import is_date
from mg1_agent.inputs.tables.numbers import is_number
from mg1_agent.inputs.tables.recording import Label

_JITTER = 0.25
"""A step within this share of the usual one is steady: well short of the double that a lost sample makes."""
_MOSTLY = 0.7
"""The share of steps that must be steady. A random label gives a half; a series with losses gives more."""
_FEWEST_STEPS = 20
"""A series with fewer steps may look steady by chance."""
_FEW = 0.01
"""A smaller share of rows shows nothing: stray repeats of a time are common."""
_BREAK = 10
"""A pause of more steps than this is a break in time, and not just a few lost samples."""


def separate(times: Floats, labels: dict[str, Label]) -> tuple[list[Ints], list[str]]:
    """The rows of each series, in the file's order, and the labels that tell the series apart."""
    varying = {name: label for name, label in labels.items() if np.ptp(label.codes)}
    keys = [name for name, label in varying.items() if label.sure]
    series: list[Ints] = [np.arange(len(times))]
    for name in keys:
        series = _split(series, varying.pop(name))
    by_names = series, keys.copy()
    while varying:
        scores = {
            name: sum(_score(times[rows], name, varying[name], rows) for rows in series) for name in varying
        }
        best = max(varying, key=lambda name: (scores[name], not _is_numeric(varying[name])))
        if not scores[best]:
            break
        series = _split(series, varying.pop(best))
        keys.append(best)
    if keys != by_names[1]:
        # With a coarse clock, any label that flickers seems to run side by side. It leaves times repeated.
        repeats = sum(len(rows) - len(np.unique(times[rows])) for rows in series)
        if repeats > _FEW * len(times) and not all(map(_keeps_a_pattern, series)):
            return by_names
    return series, keys


def stretches(label: Label) -> int:
    """How many values a label of words has, if each has one stretch of rows; or else 0."""
    runs = 1 + int(np.count_nonzero(np.diff(label.codes)))
    is_word = not _is_numeric(label) and not is_date(label.texts[-1])
    return runs if is_word and runs == len(np.unique(label.codes)) else 0


def _split(series: list[Ints], label: Label) -> list[Ints]:
    return sorted(
        (rows[part] for rows in series for part in _parts(label.codes[rows])), key=lambda rows: rows[0]
    )


def _parts(codes: np.ndarray) -> list[Ints]:
    order = codes.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _is_numeric(label: Label) -> bool:
    return is_number(label.texts[-1])


def _keeps_a_pattern(rows: Ints) -> bool:
    """Whether a series' rows lie together in the file, or take regular turns with others."""
    return bool(np.mean(_steady(np.diff(rows))) > 1 - _FEW) if len(rows) > 1 else False


def _steady(steps: np.ndarray) -> np.ndarray:
    usual = np.median(steps)
    return np.asarray(abs(steps - usual) < _JITTER * abs(usual))


def _score(times: Floats, name: str, label: Label, rows: Ints) -> int:
    """How many of these rows the label shows to be of several series."""
    codes = label.codes[rows]
    if not np.ptp(codes):
        return 0
    steps, borders = np.diff(times), np.flatnonzero(np.diff(codes))
    is_word = is_series_name(name) or not (_is_numeric(label) or is_date(label.texts[-1]))
    if len(borders) < len(np.unique(codes)) <= len(rows) / 2:
        leaps = steps[borders] / ((steps.any() and np.median(steps[steps != 0])) or 1)
        if np.all((leaps < 0) | (is_word & (leaps > _BREAK))):
            return len(rows)
    if not is_word and np.mean(_steady(steps)) > _MOSTLY:  # a count that cycles is no label
        return 0
    ticks, pooled = np.unique(times, return_counts=True)
    found = [(len(part), _overlaps(times[part], ticks, pooled.cumsum())) for part in _parts(codes)]
    sizes, overlaps = np.array([pair for pair in found if pair[1]], dtype=np.int64).reshape(-1, 2).T
    is_several = len(sizes) > 1 and sizes.sum() > len(rows) / 2 and overlaps.sum() > _FEW * len(rows)
    return int(sizes.sum()) if is_several else 0


def _overlaps(times: Floats, ticks: Floats, rows_through: Ints) -> int:
    """How many steps of a series have others' samples in them; or 0 if it does not look like a series.

    `ticks` are the distinct times of all rows, and `rows_through` counts the rows up to each.
    """
    own, repeats = np.unique(times, return_counts=True)
    if len(own) < 2:
        return 0
    at = ticks.searchsorted(own)
    rows_before = np.r_[0, rows_through][at]
    shared = np.diff(rows_before) > repeats[:-1]
    if not shared.any():
        return 0
    is_steady = len(own) > _FEWEST_STEPS and np.mean(_steady(np.diff(own))[shared]) > _MOSTLY
    at_the_same_times = np.mean(np.diff(at)[shared] == 1) > _MOSTLY
    return int(shared.sum()) if is_steady or at_the_same_times else 0
