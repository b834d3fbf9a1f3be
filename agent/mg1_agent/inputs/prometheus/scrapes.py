"""Stored series, read as the live probe reads a page: what an absence means, and how series are added up."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.joining import Labelled, Series
from mg1_agent.inputs.prometheus.selector import Selector
from mg1_agent.samples import ALL_COUNTERS, FIELDS, Role

Target = tuple[tuple[str, str], ...]

_ONE_SCRAPE = 0.9
"""Series of one target share their times. If all their times together are closer than this, they do not."""
_ON_THE_SCRAPES = 0.99
"""A series with a smaller share of its samples at its target's scrapes has timestamps of its own."""


def target_of(labels: Mapping[str, str]) -> Target:
    return tuple((key, labels[key]) for key in ("job", "instance") if key in labels)


def falls_to_zero(field: str) -> bool:
    """Whether a series that is absent from its page is zero. The other fields keep their last value."""
    return FIELDS[field].role in (Role.GAUGE, Role.LEVEL)


def scrape_times(some: Iterable[Labelled]) -> dict[Target, Floats]:
    """For each target, the times of the series that has the most samples."""
    in_order = sorted(some, key=lambda one: len(one.series.times))
    return {target_of(labels): series.times for labels, series in in_order}


def with_absences(
    found: Mapping[str, list[Labelled]], up: list[Labelled], notes: list[str]
) -> dict[str, list[Labelled]]:
    """Gives each series a value at every scrape of its target, from its first sample to its last.

    Many exporters drop a series while its queue is idle, and without those scrapes the queue would seem
    always busy. The target's other series, or `up`, show that a scrape succeeded. Where none does, the
    target may have been down, and the gap stays.
    """
    scrapes = scrape_times([*up, *(one for some in found.values() for one in some)])
    filled = {}
    for field, some in found.items():
        filled[field] = [
            Labelled(labels, _filled(series, scrapes[target_of(labels)], falls_to_zero(field)))
            for labels, series in some
        ]
        added = sum(len(one.series.times) for one in filled[field]) - sum(
            len(one.series.times) for one in some
        )
        if added:
            meaning = "0" if falls_to_zero(field) else "no change"
            notes.append(f"{field} is absent from {added:,} scrapes: that is read as {meaning}")
    return filled


def _filled(series: Series, scrapes: Floats, with_zero: bool) -> Series:
    own, values = series
    if (
        len(own) == len(scrapes)
        or np.any(np.diff(own) <= 0)
        or np.isin(own, scrapes).mean() < _ON_THE_SCRAPES
    ):
        return series
    times = np.union1d(own, scrapes[(own[0] < scrapes) & (scrapes < own[-1])])
    latest = own.searchsorted(times, side="right") - 1
    return Series(times, np.where(with_zero & (own[latest] != times), 0, values[latest]))


def summed(some: list[Labelled], selector: Selector, field: str, fields: Collection[str]) -> list[Labelled]:
    """Applies the selector's `sum`, if it has one, scrape by scrape. `fields` are all that the queue has."""
    if not selector.summed:
        return some
    groups: dict[Target, list[Series]] = defaultdict(list)
    for labels, series in some:
        groups[tuple(selector.kept(labels).items())].append(series)
    sums = []
    for owner, parts in groups.items():
        all_times, values = np.hstack(parts)
        times, at = np.unique(all_times, return_inverse=True)
        longest = max((part.times for part in parts), key=len)
        staggered = len(longest) > 1 and np.median(np.diff(times)) < _ONE_SCRAPE * np.median(np.diff(longest))
        if staggered and not set(fields) <= set(ALL_COUNTERS):
            raise InputError(
                "a sum has series of several targets, scraped at other times: keep `instance` apart"
            )
        if field in ALL_COUNTERS:
            # A target's first sample holds jobs from before; a new series on a known page holds new ones.
            rises = [np.diff(part.values, prepend=part.values[0] if staggered else 0) for part in parts]
            total = _running_total(at, np.concatenate(rises))
        else:
            total = np.bincount(at, values).astype(np.float64)
        sums.append(Labelled(dict(owner), Series(times, total)))
    return sums


def _running_total(at: np.ndarray, rises: Floats) -> Floats:
    """The total starts again from zero whenever a series falls, so that no other's rise hides a reset."""
    resets = np.bincount(at, rises < 0) > 0
    total = np.cumsum(np.where(resets, 0, np.bincount(at, rises)))
    return np.asarray(total - np.maximum.accumulate(np.where(resets, total, 0)), np.float64)
