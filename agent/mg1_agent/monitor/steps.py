"""A recording, cut into spans of equal length that each get a report."""

from typing import NamedTuple

import numpy as np

from mg1_agent.errors import InputError
from mg1_agent.samples import ALL_COUNTERS, Samples

MOST_STEPS = 10_000
"""A queue may have so many steps, which is more than a year has hours."""


class Step(NamedTuple):
    start: float
    end: float
    samples: Samples


def cut(samples: Samples, length: float, origin: float) -> list[Step]:
    """The spans that hold samples. They begin at whole multiples of `length` from `origin`.

    A span of counters ends with the first sample of the next, so that every job is counted once.
    """
    order = samples.times.argsort(kind="stable")
    times, fields = samples.times[order], {name: column[order] for name, column in samples.fields.items()}
    numbers, firsts = np.unique((times - origin) // length, return_index=True)
    if len(numbers) > MOST_STEPS:
        raise InputError(
            f"--step gives {len(numbers):,} reports, and the limit is {MOST_STEPS:,}: lengthen it"
        )
    shares_a_sample = np.r_[np.diff(numbers) == 1, False] & (not fields.keys().isdisjoint(ALL_COUNTERS))
    stops = np.r_[firsts[1:], len(times)] + shares_a_sample
    steps = [
        Step(
            float(max(origin + number * length, times[0])),
            float(min(origin + (number + 1) * length, times[-1])),
            Samples(times[first:stop], {name: column[first:stop] for name, column in fields.items()}),
        )
        for number, first, stop in zip(numbers, firsts, stops, strict=True)
    ]
    if len(steps) > 1 and len(steps[-1].samples.times) == 1:  # the recording ends just as a step begins
        steps.pop()
    return steps
