"""What the API, the page and a scrape show of a queue."""

import math
from dataclasses import dataclass

import msgspec

from mg1_agent.findings import Status
from mg1_agent.outputs import metrics
from mg1_agent.report import CdfPoint, Drift, Quantile, Report
from mg1_agent.settings import Settings


@dataclass(frozen=True)
class View:
    """What the API and a scrape show of a queue. It never changes, so any thread may read it."""

    reports: metrics.Reports
    lines: metrics.Lines

    @property
    def report(self) -> Report:
        return metrics.first_of(self.reports)


@dataclass(frozen=True)
class Moment:
    time: float
    quantiles: list[Quantile]


@dataclass(frozen=True)
class Detail:
    """What the page shows of one window."""

    report: Report
    windows: list[str]
    curve: list[CdfPoint]
    reference: list[CdfPoint]
    history: list[Moment]


def withheld(name: str, view: View, status: Status, advice: str) -> View:
    """The view without its estimates."""

    def bare(report: Report) -> Report:
        return Report(
            status=status,
            advice=[advice],
            estimator=report.estimator,
            samples=report.samples,
            interval=report.interval,
            drain_rate=report.drain_rate,
            resolution=report.resolution,
            screening=report.screening,
            drift=msgspec.structs.replace(report.drift, score=None),
        )

    reports = {
        window: {estimator: bare(report) for estimator, report in by_estimator.items()}
        for window, by_estimator in view.reports.items()
    }
    return View(reports, metrics.queue_lines(name, reports, computed=math.nan, workload=None))


def waiting(name: str, settings: Settings) -> View:
    """The view of a queue that has had no refresh yet."""
    advice = ["The queue's samples wait for their first refresh."]
    drift = Drift(state="learning" if settings.drift else "off")
    by_estimator = {
        estimator: Report(
            status=Status.TOO_FEW_SAMPLES, advice=advice, estimator=estimator, samples=0, drift=drift
        )
        for estimator in settings.estimators
    }
    return View(dict.fromkeys(settings.windows, by_estimator), {})
