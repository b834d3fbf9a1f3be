"""The answer for a whole recording."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mg1_agent.monitor.arguments import as_samples
from mg1_agent.monitor.monitor import DROP_REASONS, Monitor
from mg1_agent.report import Report
from mg1_agent.settings import DriftSettings, Settings, Window
from mg1_agent.stream.ordering import in_time_order


def analyze(
    times: ArrayLike,
    workloads: ArrayLike | None = None,
    *,
    waiting: ArrayLike | None = None,
    busy: ArrayLike | None = None,
    present: ArrayLike | None = None,
    arrived: ArrayLike | None = None,
    started: ArrayLike | None = None,
    completed: ArrayLike | None = None,
    duration_sum: ArrayLike | None = None,
    duration_squares: ArrayLike | None = None,
    workers: ArrayLike | None = None,
    at: Sequence[float] | ArrayLike | None = None,
    estimator: str = "likelihood",
    drain_rate: float | None = 1.0,
    interval: float | None = None,
    drift: DriftSettings | None = None,
) -> Report:
    """What the daemon would report for a window that holds all these workloads, counts or totals.

    Times and `duration_sum` are in seconds, and `duration_squares` in seconds squared. `workers` is one
    number (`math.inf` for no limit) or one for each sample. `at` gives the service times at which to report
    the CDF. These two, `drain_rate` and `interval` are taken from the samples where they are None. Samples
    that cannot be used raise a `UserWarning`.
    """
    settings = Settings(
        interval=interval,
        drain_rate=drain_rate,
        points=(at,) if np.isscalar(at) else at,  # type: ignore[arg-type]  # Settings makes it a tuple
        windows={"all": Window()},
        estimators=(estimator,),
        drift=drift,
        workers=workers if np.isscalar(workers) else None,  # type: ignore[arg-type]  # Settings checks it
    )
    gauges = {"waiting": waiting, "busy": busy, "present": present}
    counters = {"arrived": arrived, "started": started, "completed": completed}
    counters |= {"duration_sum": duration_sum, "duration_squares": duration_squares}
    each_sample = None if settings.workers and workloads is None else workers
    samples, _ = in_time_order(as_samples(times, workloads, **gauges, **counters, workers=each_sample))

    monitor = Monitor(settings)
    dropped = Counter(monitor.take(samples)) + Counter(monitor.flush(final=True))
    for reason, number in dropped.items():
        message = f"dropped {number:,} of {len(samples.times):,} samples: {DROP_REASONS[reason]}"
        warnings.warn(message, stacklevel=2)
    return monitor.report(estimator=estimator)
