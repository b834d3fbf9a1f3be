"""The estimators that use only screened pairs: `two-stage`, as published, and `one-stage`.

Jacobovic and Kobzantsev, "Nonparametric inference from possibly unstable M/G/1 workload observations".
docs/methods/workload.md states the estimator and what we chose where the paper leaves a choice.
"""

from collections.abc import Sequence

from mg1_agent.findings import Caveat, Refusal, Status, format_time
from mg1_agent.kinds.base import Remarks
from mg1_agent.kinds.workload.estimators.base import Increments, WindowData
from mg1_agent.kinds.workload.estimators.inversion import Inversion
from mg1_agent.report import Bounded, CdfPoint, Quantile

LEAST_INCREMENTS = 4


class InvertedEstimate:
    """B_n, with the moments of the same increments. It has no intervals, and so gives no quantiles."""

    caveats: Sequence[Caveat] = ()
    remarks = Remarks()

    def __init__(self, increments: Increments, interval: float) -> None:
        self._inversion = Inversion(increments)
        self._interval = interval
        self.arrival_rate = Bounded(self._inversion.jobs_per_interval / interval)
        self.load = Bounded(self._inversion.work_per_interval)
        self.mean = Bounded(interval * self._inversion.work_per_interval / self._inversion.jobs_per_interval)

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return [CdfPoint(w, min(max(self._inversion.cdf(w / self._interval), 0.0), 1.0)) for w in points]

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        return []


class TwoStage:
    """Inverts the first K_n screened increments of the window's second half."""

    def estimate(self, window: WindowData) -> InvertedEstimate | Refusal:
        first, second = window.screening.k, window.screening.l
        if first < LEAST_INCREMENTS:
            return _not_admissible(
                f"K_n is {first}, under {LEAST_INCREMENTS}: in the first half of the window the backlog "
                f"seldom both exceeded and grew by one sampling interval ({format_time(window.interval)}); "
                "sample faster, or use a longer window."
            )
        if first >= second:
            return _not_admissible(
                f"K_n is {first}, not under L_n, which is {second}: the queue was much busier in the first "
                "half of the window than in the second; use a window over which traffic is steadier."
            )
        return _inverted(window.second_stage(), window.interval)


class OneStage:
    """Inverts all the screened increments of the window."""

    def estimate(self, window: WindowData) -> InvertedEstimate | Refusal:
        increments = window.all_screened()
        number = round(increments.zeros + _positives(increments))
        if number < LEAST_INCREMENTS:
            return _not_admissible(
                f"Fewer than {LEAST_INCREMENTS} samples show a backlog above one sampling interval "
                f"({format_time(window.interval)}); sample faster, or use a longer window."
            )
        return _inverted(increments, window.interval)


def _inverted(increments: Increments, interval: float) -> InvertedEstimate | Refusal:
    if not increments.zeros:
        return _not_admissible(
            "Work arrived in every screened interval, so the arrival rate cannot be told; "
            f"sample faster than every {format_time(interval)}."
        )
    if not _positives(increments):
        return _not_admissible("No work arrived in any screened interval; wait, or use a longer window.")
    return InvertedEstimate(increments, interval)


def _positives(increments: Increments) -> float:
    return len(increments.positive) if increments.weights is None else float(increments.weights.sum())


def _not_admissible(advice: str) -> Refusal:
    return Refusal(Status.NOT_ADMISSIBLE, advice)
