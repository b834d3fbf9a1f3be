"""The figures of a fit, kept to stand in for the next while the window has hardly changed.

When a share f of a window's samples is replaced, an estimate moves by about √(2f) of its standard error. At
3% that is a sixteenth of the width of its interval, and a real change is late by 3% of the window at most.
"""

from collections.abc import Sequence

from mg1_agent.findings import Status
from mg1_agent.monitor.answer import Answer
from mg1_agent.report import CdfPoint, Drift, Quantile, Report

MOST_NEW = 0.03
MOST_REUSES = 19
"""However long the window, every twentieth refresh fits: five minutes at the default."""


class LastFit:
    """An `Estimate` that knows only the points and levels of its report."""

    def __init__(self, report: Report, answer: Answer, alarm: str, position: int) -> None:
        self._report, self._alarm, self._position = report, alarm, position
        self.caveats, self.remarks, self.reuses = answer.caveats, answer.remarks, 0
        self.mean, self.arrival_rate, self.load = report.mean, report.arrival_rate, report.load

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return self._report.cdf

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        return self._report.quantiles

    def stands_for(self, now: Report, drift: Drift, position: int) -> bool:
        """`now` is the window's present report before its fit, and `position` the end of the stream."""
        then = self._report
        return (
            then.status in (Status.OK, Status.MEAN_ONLY)
            and self.reuses < MOST_REUSES
            and max(position - self._position, then.samples - now.samples) <= MOST_NEW * now.samples
            and drift.state == self._alarm
            and _conditions(now) == _conditions(then)
        )


def _conditions(report: Report) -> tuple[object, ...]:
    admissible = report.screening and report.screening.admissible
    return report.interval, report.drain_rate, report.resolution, report.workers, admissible
