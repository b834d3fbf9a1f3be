"""Wording and derived figures that the text, the live table and the plot share."""

from datetime import UTC, datetime

from mg1_agent.findings import Status
from mg1_agent.report import Drift, Report


def has_estimate(report: Report) -> bool:
    """`mean_only` is an estimate too, and no fault."""
    return report.status in (Status.OK, Status.MEAN_ONLY)


def change_of(drift: Drift) -> str | None:
    """None unless the alarm is firing. A change that is not known to be harmless counts as a slowdown."""
    return (drift.change or "slower") if drift.state == "firing" else None


def load_since_onset(report: Report) -> float | None:
    """The load of the changed jobs. The window's own lags, while it holds jobs from before the change."""
    mean, arrivals = report.drift.mean, report.arrival_rate.value
    if mean is None or arrivals is None or report.load.value is None:
        return None
    return arrivals * mean / (report.workers or 1)


def rounded(value: float, digits: int = 3) -> str:
    """To significant digits, without an exponent."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def as_date(time: float | None) -> datetime | None:
    """None for a time outside the years 2001 to 2286, which counts from an origin that we do not know."""
    return datetime.fromtimestamp(time, UTC) if time and 1e9 < time < 1e10 else None


def quantile_name(p: float) -> str:
    return "median" if p == 0.5 else f"p{100 * p:g}"


def explained(report: Report) -> tuple[list[tuple[str, str]], list[str]]:
    """Returns a heading and the advice for the status and for each warning, and then the remaining hints."""
    headings = [f"Warning: {code}" for code in report.warnings]
    if report.status != Status.OK:
        headings.insert(0, "Mean only" if has_estimate(report) else f"No estimate: {report.status}")
    return list(zip(headings, report.advice, strict=False)), report.advice[len(headings) :]
