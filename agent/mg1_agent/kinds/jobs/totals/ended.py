"""The jobs that have ended since the last call, spread over a histogram's buckets.

A window's distribution lags a change by the window's length, so these jobs get a fit of their own, to the
latest thousand jobs that show the shape. Where polls come in pairs, those reach far back. The distribution
is then also stretched to the exact mean of the latest thousand jobs of all, if that clearly differs.
"""

import math
from collections.abc import Sequence

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.base import EndedJobs
from mg1_agent.kinds.jobs.distribution import Distribution
from mg1_agent.kinds.jobs.totals.checks import POLLS_FOR_A_SHAPE
from mg1_agent.kinds.jobs.totals.estimate import Estimator, TotalsEstimate
from mg1_agent.kinds.jobs.totals.polls import JOBS, WORK
from mg1_agent.kinds.jobs.totals.table import FEW_JOBS
from mg1_agent.kinds.jobs.totals.windows import History, merged
from mg1_agent.settings import Settings

LATEST_JOBS, LEAST_POLLS = 1_000, 16
MOST_NEW = 0.25
"""The fit is repeated when this share of its polls is new."""
SURE = 3.0
"""The standard errors by which the mean must differ."""


class EndedTotals:
    def __init__(self, settings: Settings, history: History) -> None:
        self._history, self._estimator = history, Estimator(settings)
        self._jobs = self._work = 0.0
        self._taken_at, self._fitted_at = history.samples, -math.inf
        self._latest: Distribution | None = None

    def add(self, polls: Floats) -> None:
        self._jobs += float(polls[:, JOBS].sum())
        self._work += float(polls[:, WORK].sum())

    def take(self, edges: Sequence[float], trusted: Distribution | None) -> EndedJobs | None:
        """`trusted` is of a whole window. The latest polls alone are too few to show that the model fits."""
        history, jobs, work = self._history, max(self._jobs, 0), self._work
        new = history.samples - self._taken_at
        self._jobs, self._work, self._taken_at = min(self._jobs, 0), 0.0, history.samples
        if not trusted:
            return None
        counts = history.recent[::-1, JOBS]
        few = (counts > 0) & (counts <= FEW_JOBS)
        is_enough = (np.cumsum(counts * few) >= LATEST_JOBS) & (np.cumsum(few) >= 2 * POLLS_FOR_A_SHAPE)
        usual = len(counts) * (1 if is_enough.any() else LATEST_JOBS / max(float(counts @ few), 1))
        samples = max(new, int(is_enough.argmax()) + 1 if is_enough.any() else math.ceil(usual))
        if jobs and history.samples - self._fitted_at >= MOST_NEW * min(samples, history.samples):
            found = self._estimator.estimate(merged(history.spans_within(samples)))
            self._latest = found.distribution if isinstance(found, TotalsEstimate) else None
            self._fitted_at = history.samples
        distribution = self._latest or trusted
        polls = max(new, int(np.cumsum(counts.clip(0)).searchsorted(LATEST_JOBS)) + 1, LEAST_POLLS)
        stretch = (
            _clear_ratio(history.recent[-polls:], distribution.mean.value) if new <= len(counts) else 1.0
        )
        return EndedJobs((jobs * distribution.in_buckets([edge / stretch for edge in edges])).tolist(), work)


def _clear_ratio(polls: Floats, mean: float) -> float:
    """The polls' mean over `mean`; 1 unless it clearly differs, as it does not for one very long job."""
    jobs, work = polls[:, JOBS], polls[:, WORK] / mean
    if not (np.count_nonzero(jobs) >= LEAST_POLLS / 2 and jobs.sum() > 0 and work.sum() > 0):
        return 1.0
    ratio = float(work.sum() / jobs.sum())
    return ratio if abs(ratio - 1) * jobs.sum() > SURE * np.linalg.norm(work - ratio * jobs) else 1.0
