"""Fields that were recorded apart, each with its own times, to samples that have them all."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.samples import WORKERS, Samples

_SAME_POLL = 0.1
"""A share of the interval. Figures read further apart than this would disagree about too many jobs."""


class Series(NamedTuple):
    times: Floats
    values: Floats


def join(fields: Mapping[str, Series]) -> Samples:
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
