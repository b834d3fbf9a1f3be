"""The jobs that have ended, counted for the exported histogram.

A stretch's jobs are spread as they were imputed. Jobs that are in no stretch yet are spread as the last
stretch's were, so that the histogram grows smoothly and is at most one stretch late in following a change.
"""

from collections.abc import Sequence

import numpy as np

from mg1_agent.arrays import Floats, running_total
from mg1_agent.kinds.base import EndedJobs
from mg1_agent.kinds.jobs import grid
from mg1_agent.kinds.jobs.imputation.span import Span, added
from mg1_agent.kinds.jobs.little import ENDS

MOST_SHIFTS = 64
"""If nobody takes the jobs, they are dropped once they lie at so many scales."""


class EndedCounter:
    def __init__(self) -> None:
        self._untaken: dict[int, Floats] = {}
        self._latest: dict[int, Floats] = {}
        """The shares of the last stretch, by shift. It is empty if that stretch showed no shape."""
        self._counted = 0.0
        """The jobs of the coming stretch that have been counted already."""

    def add_stretch(self, span: Span) -> None:
        histogram = span.imputed or span.assumed
        jobs = sum(float(each.sum()) for each in histogram.values())
        self._latest = {shift: each.astype(np.float64) / jobs for shift, each in histogram.items()}
        if len(self._untaken) > MOST_SHIFTS:
            self._untaken = {}
        self.add_pending(float(span.totals[:, ENDS].sum()) if span.signal and span.signal.counter else jobs)
        self._counted = 0.0

    def add_pending(self, jobs: float) -> None:
        """So many jobs have ended since the last stretch."""
        if (new := jobs - self._counted) > 0:
            self._untaken = added(
                [self._untaken, {shift: new * each for shift, each in self._latest.items()}]
            )
            self._counted = jobs

    def take(self, edges: Sequence[float]) -> EndedJobs:
        untaken, self._untaken = self._untaken, {}
        below, seconds = np.zeros(len(edges) + 1), 0.0
        for shift, jobs in untaken.items():
            scale = grid.scale_of(shift)
            below += np.interp([*edges, np.inf], scale * grid.EDGES, running_total(jobs))
            seconds += scale * float(jobs @ grid.CENTRES)
        return EndedJobs(np.diff(below, prepend=0.0).clip(0).tolist(), seconds)
