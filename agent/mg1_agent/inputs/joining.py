"""Joins fields that were recorded as separate series, by their labels and then by their times."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.inputs.labels import series_name
from mg1_agent.samples import WORKERS, Samples

_SAME_POLL = 0.1
"""Fields read within this share of the interval are of one poll. Further apart, they would disagree."""


class Series(NamedTuple):
    times: Floats
    values: Floats


class Labelled(NamedTuple):
    labels: dict[str, str]
    series: Series


class Queue(NamedTuple):
    labels: dict[str, str]
    fields: dict[str, Series]


class SurplusError(InputError):
    """A field has several series for one queue."""


def join_labels(found: Mapping[str, Sequence[Labelled]], notes: list[str]) -> list[Queue]:
    """The queues that have every field. Fields are matched on the labels that they have in common.

    A label is not in common if the fields share no value of it, as with the name of the metric.
    The number of workers may have fewer labels than the counts, and then holds for several queues.
    """
    counts = {name: some for name, some in found.items() if name != WORKERS} or found
    keys = _common_labels(list(counts.values()))
    by_field = {name: _by_labels(name, some, keys) for name, some in counts.items()}
    owners = dict.fromkeys(owner for some in by_field.values() for owner in some)
    queues = [
        Queue(dict(owner), {name: some[owner] for name, some in by_field.items()})
        for owner in owners
        if all(owner in some for some in by_field.values())
    ]
    if not queues:
        examples = " and ".join(
            f"{name} {series_name(some[0].labels.items())!r}" for name, some in counts.items()
        )
        raise InputError(f"no set of labels has all the fields: compare {examples}")
    if len(queues) < len(owners):
        lacking = next(owner for owner in owners if any(owner not in some for some in by_field.values()))
        skipped = len(owners) - len(queues)
        notes.append(f"passed over {skipped:,} series that lack a field, such as {series_name(lacking)!r}")
    if WORKERS in found and WORKERS not in counts:
        keys = _common_labels(list(found.values()))
        pools = _by_labels(WORKERS, found[WORKERS], keys)
        for labels, fields in queues:
            if pool := pools.get(tuple((key, labels[key]) for key in keys)):
                fields[WORKERS] = pool
    return queues


def _common_labels(fields: list[Sequence[Labelled]]) -> list[str]:
    pairs = [{pair for labels, _ in some for pair in labels.items()} for some in fields]
    return sorted({key for key, _ in set.intersection(*pairs)})


def _by_labels(
    field: str, some: Sequence[Labelled], keys: list[str]
) -> dict[tuple[tuple[str, str], ...], Series]:
    found: dict[tuple[tuple[str, str], ...], Labelled] = {}
    for one in some:
        first = found.setdefault(tuple((key, one.labels.get(key, "")) for key in keys), one)
        if first is not one:
            differing = sorted({key for key, _ in first.labels.items() ^ one.labels.items()})
            raise SurplusError(
                f"{field} has several series for one queue, which differ in {', '.join(map(repr, differing))}"
            )
    return {owner: one.series for owner, one in found.items()}


def join_times(fields: Mapping[str, Series]) -> Samples:
    """The polls at which every field was read. The number of workers holds until it is given again."""
    first, *others = fields.values()
    if all(np.array_equal(other.times, first.times) for other in others):
        return Samples(first.times, {name: series.values for name, series in fields.items()})
    ordered = {
        name: Series(*np.array(series)[:, series.times.argsort(kind="stable")])
        for name, series in fields.items()
    }
    times = max((ordered[name].times for name in ordered if name != WORKERS), key=len)
    reach = _SAME_POLL * float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    whole, columns = np.ones(len(times), dtype=np.bool_), {}
    for name, (own, values) in ordered.items():
        at = np.maximum(own.searchsorted(times + reach, side="right") - 1, 0)
        columns[name] = values[at]
        if name != WORKERS:
            whole &= abs(own[at] - times) <= reach
    return Samples(times[whole], {name: column[whole] for name, column in columns.items()})
