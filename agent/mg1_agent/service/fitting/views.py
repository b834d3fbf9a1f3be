"""What the API, the page and a scrape show of a queue."""

import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import msgspec

from mg1_agent.findings import Status
from mg1_agent.outputs import metrics
from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report, ReportKind, Screening
from mg1_agent.settings import Settings

HISTORY = 120
"""The number of refreshes that the page looks back on. By default they span half an hour."""

_decode = msgspec.msgpack.Decoder(dict[str, dict[str, Report]]).decode


@dataclass(frozen=True, slots=True)
class View:
    """The result of one refresh of a queue. It never changes, so any thread may read it."""

    report: Report
    """The report of the first window and estimator."""
    packed: bytes
    """All reports, in MessagePack, which takes a quarter of the objects' memory."""
    gauges: dict[str, float]
    computed: float | None
    """The time of the refresh, or None before the queue's first."""
    lines: metrics.Lines

    @classmethod
    def of(
        cls, name: str, reports: metrics.Reports, gauges: Mapping[str, float], computed: float | None
    ) -> Self:
        finite = {gauge: float(value) for gauge, value in gauges.items() if math.isfinite(value)}
        lines = metrics.queue_lines(name, reports, computed=computed, gauges=finite) if computed else {}
        return cls(metrics.first_of(reports), msgspec.msgpack.encode(reports), finite, computed, lines)

    @property
    def reports(self) -> metrics.Reports:
        return unpack(self.packed)


def unpack(packed: bytes) -> metrics.Reports:
    return _decode(packed)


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
            kind=report.kind,
            workers=report.workers,
            title=report.title,
            start=report.start,
            end=report.end,
        )

    reports = {
        window: {estimator: bare(report) for estimator, report in by_estimator.items()}
        for window, by_estimator in view.reports.items()
    }
    return View.of(name, reports, {}, view.computed)


def empty_report(kind: ReportKind, estimator: str, status: Status, advice: str, drift: Drift) -> Report:
    screening = Screening() if kind == "workload" else None
    return Report(
        status=status,
        advice=[advice],
        estimator=estimator,
        samples=0,
        screening=screening,
        drift=drift,
        kind=kind,
    )


def waiting(name: str, settings: Settings, kind: ReportKind) -> View:
    """The view of a queue that has had no refresh yet."""
    advice = "The queue's samples wait for their first refresh."
    drift = Drift(state="learning" if settings.drift else "off")
    by_estimator = {
        estimator: empty_report(kind, estimator, Status.TOO_FEW_SAMPLES, advice, drift)
        for estimator in (settings.estimators if kind == "workload" else ["likelihood"])
    }
    return View.of(name, dict.fromkeys(settings.windows, by_estimator), {}, None)


@dataclass(frozen=True)
class Moment:
    time: float
    quantiles: list[Quantile]
    mean: Bounded


@dataclass(frozen=True)
class Detail:
    """What the page shows of one window."""

    report: Report
    windows: list[str]
    curve: list[CdfPoint]
    reference: list[CdfPoint]
    history: list[Moment]
    gauges: dict[str, float]


class History:
    """A window's last means and quantiles, as rows of floats. As objects, they would take 150 kB."""

    def __init__(self, levels: tuple[float, ...]) -> None:
        self._levels, self._times, self._figures = levels, array("d"), array("f")
        self._width = 3 * (1 + len(levels))

    def record(self, when: float, report: Report) -> None:
        if len(self._times) == HISTORY:
            del self._times[0], self._figures[: self._width]
        self._times.append(when)
        by_level = {quantile.p: quantile for quantile in report.quantiles}
        for figure in (report.mean, *(by_level.get(p) or Bounded() for p in self._levels)):
            self._figures.extend(
                math.nan if x is None else x for x in (figure.value, figure.lower, figure.upper)
            )

    def moments(self) -> list[Moment]:
        numbers = (float(f"{x:.6g}") if math.isfinite(x) else None for x in self._figures)
        figures = (Bounded(*three) for three in zip(numbers, numbers, numbers, strict=True))
        moments = []
        for when in self._times:
            mean, by_level = next(figures), [(p, next(figures)) for p in self._levels]
            quantiles = [Quantile(p, q.value, q.lower, q.upper) for p, q in by_level if q.value is not None]
            moments.append(Moment(when, quantiles, mean))
        return moments
