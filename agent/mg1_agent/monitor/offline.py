"""The answer for a whole recording."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mg1_agent.monitor.monitor import Monitor, as_samples
from mg1_agent.report import Report
from mg1_agent.settings import DriftSettings, Settings, Window
from mg1_agent.stream.ordering import DROP_REASONS


def analyze(
    times: ArrayLike,
    workloads: ArrayLike,
    *,
    at: Sequence[float] | ArrayLike | None = None,
    estimator: str = "likelihood",
    drain_rate: float | None = 1.0,
    interval: float | None = None,
    drift: DriftSettings | None = None,
) -> Report:
    """What the daemon would report for a window that holds all these samples.

    `at` gives the service times, in seconds, at which to report the CDF. It, `drain_rate` and `interval`
    are taken from the samples where they are None. Samples that cannot be used raise a `UserWarning`.
    """
    settings = Settings(
        interval=interval,
        drain_rate=drain_rate,
        points=(at,) if np.isscalar(at) else at,  # type: ignore[arg-type]  # Settings makes it a tuple
        windows={"all": Window()},
        estimators=(estimator,),
        drift=drift,
    )
    times, workloads = as_samples(times, workloads)
    if np.count_nonzero(times[1:] < times[:-1]) > 9 * np.count_nonzero(times[1:] > times[:-1]):
        times, workloads = times[::-1], workloads[::-1]  # saved newest first

    monitor = Monitor(settings)
    dropped = Counter(monitor.add(times, workloads)) + Counter(monitor.flush(final=True))
    for reason, number in dropped.items():
        warnings.warn(f"dropped {number:,} of {len(times):,} samples: {DROP_REASONS[reason]}", stacklevel=2)
    return monitor.report()
