"""The jobs since the last refresh, for a histogram that follows a change of the service times quickly.

The windows are too long for that, so the latest pairs have a fit of their own. They are held in a few
*groups*, and the fit is made again when a group is full. Between fits, the share of the new pairs that show
work says how many jobs they held. A job counts when its work arrives, since that is when a sample shows it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mg1_agent.arrays import Floats, Ints, running_total
from mg1_agent.findings import Refusal
from mg1_agent.kinds.base import EndedJobs
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.checks import check
from mg1_agent.kinds.workload.estimators.likelihood import Likelihood
from mg1_agent.kinds.workload.estimators.pair_counts import Counts, fields_of
from mg1_agent.kinds.workload.pairs import MARKS

GROUP_JOBS, GROUPS = 250, 3
"""The fit rests on 750 jobs and is at most 250 jobs old, so it has followed a change after 1,000."""
MOST_GROUP_JOBS = 4_000
"""Slow or noisy samples need more jobs for a fit, so each refusal doubles the groups, up to this size."""


@dataclass
class _Group:
    counts: Counts = field(default_factory=Counts.empty)
    tally: Ints = field(default_factory=lambda: np.zeros(MARKS, np.int64))
    seen: float = 0.0
    """The jobs that outlasted the interval in which they arrived."""


class RecentJobs:
    """Nothing here is stored: after a restart, the groups fill again."""

    def __init__(self) -> None:
        self._groups, self._group_jobs = [_Group()], GROUP_JOBS
        self._estimator = Likelihood()
        self._cdf: tuple[Floats, Floats] | None = None
        """Service times, and for each job that is seen, the jobs that take at most that long."""
        self._seconds = 0.0
        """The work for each job that is seen."""

    def take(
        self, counts: Counts, tally: Ints, calibration: Calibration, edges: Sequence[float]
    ) -> EndedJobs | None:
        """The jobs of these new pairs. `tally` is as `check` takes it."""
        quiet = int(counts.numbers[fields_of(counts.keys).hidden].sum())
        seen = counts.total * math.log((counts.total + 0.5) / (quiet + 0.5))
        newest = self._groups[-1]
        newest.counts, newest.tally, newest.seen = (
            newest.counts + counts,
            newest.tally + tally,
            newest.seen + seen,
        )
        is_full = newest.seen >= self._group_jobs
        if is_full or (seen and len(self._groups) == 1):
            self._fit(calibration)
        if is_full:
            self._groups.append(_Group())
        if not self._cdf or check(tally, counts, calibration)[0]:
            return None
        sizes, jobs = self._cdf
        by_bucket = np.diff(np.interp(edges, sizes, jobs), prepend=0.0, append=jobs[-1])
        return EndedJobs((seen * by_bucket.clip(0)).tolist(), seen * self._seconds)

    def _fit(self, calibration: Calibration) -> None:
        groups, enough = self._groups, GROUPS * self._group_jobs
        while sum(group.seen for group in groups[1:]) >= enough:
            del groups[0]
        counts = sum((group.counts for group in groups[1:]), groups[0].counts)
        seen = sum(group.seen for group in groups)
        refusal, _ = check(np.sum([group.tally for group in groups], axis=0), counts, calibration)
        fit = refusal or self._estimator.fit(counts, calibration.interval)
        if isinstance(fit, Refusal):
            self._cdf = None
            if seen >= enough and not refusal:
                self._group_jobs = min(2 * self._group_jobs, MOST_GROUP_JOBS)
            return
        self._cdf = fit.size_edges * fit.interval, running_total(fit.shares) * fit.jobs / seen
        self._seconds = (fit.mean.value or 0.0) * fit.jobs / seen
