"""Totals over short batches of samples. They need no reference, so they can show a change within one."""

import math
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from mg1_agent.arrays import Floats

START, SAMPLES, SECONDS, ARRIVALS, JOBS, WORK = range(6)
"""The columns of a table of batches. `WORK` is the summed service time of the `JOBS`."""
MOST_BATCHES = 128
"""Beyond this number, the oldest neighbours are merged first, so the table covers any time in 6 kB."""
LEAST_BATCHES = 8
"""Each side of a change needs this many batches, whose spread gives the standard error of its mean."""
SURE = 6.0
"""A change is clear at this many standard errors. Every split is tried at every step, so it is high."""
MOST_CORRELATION = 0.9
"""The correlation of neighbouring batches counts as at most this, which keeps the standard error finite."""


class Totals(NamedTuple):
    """What a kind says of its newest samples, with one value for each batch. A batch has some 50 jobs."""

    seconds: Floats
    arrivals: Floats
    jobs: Floats
    work: Floats


class MeanChange(msgspec.Struct, frozen=True):
    """A clear change of the mean service time, found while the reference was being learned."""

    onset: float
    before: float
    after: float
    left_out_until: float | None = None
    """When learning ended, if the samples since the onset were left out of the reference."""

    @property
    def direction(self) -> Literal["slower", "faster"]:
        return "slower" if self.after > self.before else "faster"


def extended(table: Floats, totals: Totals, samples: int, now: float) -> Floats:
    """The table with the batches of `samples` more samples, the last of which was taken `now`."""
    seconds = totals.seconds
    starts = now - np.cumsum(seconds[::-1])[::-1]
    rows = np.column_stack([starts, samples * seconds / (seconds.sum() or 1.0), *totals])
    table = np.vstack([table, rows[np.isfinite(rows).all(axis=1) & (seconds > 0)]])
    while len(table) > MOST_BATCHES:
        sizes = table[:, SAMPLES]
        i = int(np.argmin((sizes[:-1] + sizes[1:]) / np.cumsum(sizes[::-1])[:0:-1]))
        table[i, SAMPLES:] += table[i + 1, SAMPLES:]
        table = np.delete(table, i + 1, axis=0)
    return table


def since(table: Floats, onset: float) -> Floats:
    """The batches that lie mostly after `onset`, and at least the last one."""
    earlier = np.flatnonzero(table[:-1, START] + table[:-1, SECONDS] / 2 < onset)
    return table[earlier[-1] + 1 :] if len(earlier) else table


def clear_change(table: Floats, least: float) -> MeanChange | None:
    """The likeliest single change of the mean, if it is sure and its ratio is at least `1 + least`."""
    table = table[(table[:, JOBS] > 0) & (table[:, WORK] > 0)]
    if len(table) < 2 * LEAST_BATCHES:
        return None
    jobs, work = table[:, JOBS], table[:, WORK]
    splits = np.arange(LEAST_BATCHES, len(table) - LEAST_BATCHES + 1)
    jobs_before, work_before = np.cumsum(jobs)[splits - 1], np.cumsum(work)[splits - 1]
    jobs_after, work_after = np.cumsum(jobs[::-1])[::-1][splits], np.cumsum(work[::-1])[::-1][splits]
    before, after = work_before / jobs_before, work_after / jobs_after
    sizes = np.abs(np.log(after / before))
    best = int(np.argmax(sizes**2 * jobs_before * jobs_after))
    split = int(splits[best])

    expected = work / np.where(np.arange(len(table)) < split, before[best], after[best])
    residuals = (expected - jobs) / np.sqrt((expected + jobs) / 2)
    squares = residuals**2 + 1e-12
    # Jobs that wander slowly make neighbouring batches alike, and each batch then says less.
    correlation = min(max(residuals[1:] @ residuals[:-1] / squares.sum(), 0.0), MOST_CORRELATION)
    variance = (
        max(squares[:split].mean(), squares.mean()) / jobs_before[best]
        + max(squares[split:].mean(), squares.mean()) / jobs_after[best]
    )
    error = math.sqrt(variance * (1 + correlation) / (1 - correlation))
    if sizes[best] < max(SURE * error, math.log1p(least)):
        return None
    return MeanChange(float(table[split, START]), float(before[best]), float(after[best]))


def lasts(table: Floats, change: MeanChange) -> bool:
    """Whether the mean of the latest batches is nearer to that after the change than to that before."""
    jobs, work = table[table[:, JOBS] > 0][-LEAST_BATCHES:, [JOBS, WORK]].sum(axis=0)
    return bool((work > jobs * math.sqrt(change.before * change.after)) == (change.direction == "slower"))
