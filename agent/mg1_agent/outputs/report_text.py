"""A report as text for people."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

from mg1_agent.findings import format_time
from mg1_agent.outputs.figures import explained, has_estimate, quantile_name, rounded
from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report, Screening

_EPOCH_TIMES = (1e9, 1e10)
"""From 2001 to 2286. Other times count from an origin that we do not know."""
_SLOW_SAMPLING = 1.0
"""In mean service times. From here on, two samples a job gain as much as four times the jobs would."""


def render(report: Report, title: str, width: int = 80) -> str:
    """Plain text, in which doubts stand above the figures that they concern."""
    findings, hints = explained(report)
    sections = [
        [title, _sampling(report), _method(report)],
        list(_findings(findings, width)),
        _table("Service time", list(_service_times(report))),
        _table("Share of jobs within", [(format_time(p.w), *_cells(p, _percent)) for p in report.cdf]),
        _table("Traffic", list(_traffic(report))),
        [line for hint in hints or _workload_hint(report) for line in _wrapped(f"Hint: {hint}", width)],
        list(_drift(report.drift, width)),
        _wrapped(_screening(report.screening), width) if report.screening else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _workload_hint(report: Report) -> list[str]:
    """The change that would narrow the intervals most. A sound workload's own `advice` stays empty."""
    mean, interval = report.mean.value, report.interval
    if report.kind != "workload" or report.advice or not (mean and interval and report.mean.lower):
        return []
    if interval > _SLOW_SAMPLING * mean:
        return [f"To narrow the intervals most, sample every {format_time(float(f'{mean / 2:.1g}'))}."]
    return ["To narrow the intervals most, lengthen the window: four times the jobs halves them."]


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(text, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)


def _sampling(report: Report) -> str:
    samples = f"{report.samples:,} sample{'' if report.samples == 1 else 's'}"
    return f"{samples}, one every {format_time(report.interval)}" if report.interval else samples


def _method(report: Report) -> str:
    facts = [f"Estimator {report.estimator}"]
    if report.kind == "jobs":
        facts.append("from counts of jobs")
        if report.workers is not None:
            facts.append(f"{report.workers:,} worker{'' if report.workers == 1 else 's'}")
        elif has_estimate(report):
            facts.append("no limit on workers")
    if report.drain_rate and report.drain_rate != 1:
        facts.append(f"drain rate {rounded(report.drain_rate, 5)} a second")
    if report.resolution and report.interval and report.resolution > report.interval / 1000:
        facts.append(f"resolution {format_time(report.resolution)}")
    return ", ".join(facts)


def _findings(findings: Sequence[tuple[str, str]], width: int) -> Iterator[str]:
    for heading, advice in findings:
        yield heading
        yield from _wrapped(advice, width, "  ")


def _service_times(report: Report) -> Iterator[tuple[str, str, str]]:
    for quantile in report.quantiles:
        yield quantile_name(quantile.p), *_cells(quantile, format_time)
    if report.mean.value is not None:
        yield "mean", *_cells(report.mean, format_time)


def _traffic(report: Report) -> Iterator[tuple[str, str, str]]:
    if report.arrival_rate.value is not None:
        yield "jobs a second", *_cells(report.arrival_rate, rounded)
    if report.load.value is not None:
        yield "load per worker" if report.kind == "jobs" else "load", *_cells(report.load, rounded)
    if report.wait.value is not None:
        yield "mean wait", *_cells(report.wait, format_time)


def _cells(figure: Bounded | Quantile | CdfPoint, show: Callable[[float], str]) -> tuple[str, str]:
    """The value and its interval."""
    value = "" if figure.value is None else show(figure.value)
    if figure.lower is not None and figure.upper is not None:
        return value, f"{show(figure.lower)} to {show(figure.upper)}"
    if figure.lower is not None:
        return value, f"{show(figure.lower)} or more"
    return value, "" if figure.upper is None else f"up to {show(figure.upper)}"


def _table(heading: str, rows: Sequence[tuple[str, str, str]]) -> list[str]:
    if not rows:
        return []
    head = (heading, "estimate", "95% interval" if any(bounds for _, _, bounds in rows) else "")
    body = [(f"  {name}", value, bounds) for name, value, bounds in rows]
    return [f"{name:<20}{value:>11}   {bounds}".rstrip() for name, value, bounds in (head, *body)]


def _drift(drift: Drift, width: int) -> Iterator[str]:
    if drift.state == "off":
        return
    yield f"Drift: {drift.state}"
    if drift.summary and not (drift.events and drift.events[-1].summary == drift.summary):
        yield from _wrapped(drift.summary, width, "  ")
    for event in drift.events:
        told = f"{event.state} at {_moment(event.time)}"
        yield from _wrapped(f"{told}: {event.summary}" if event.summary else told, width, "  ")


def _screening(screening: Screening) -> str:
    return (
        f"Screening: K_n {screening.k:,}, L_n {screening.l:,}, "
        f"{'admissible' if screening.admissible else 'not admissible'}; "
        f"screened {screening.screened_ratio:.0%}, zeros {screening.zero_ratio:.0%}"
    )


def _moment(time: float) -> str:
    if _EPOCH_TIMES[0] < time < _EPOCH_TIMES[1]:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"time {rounded(time, 7)}"


def _percent(share: float) -> str:
    return f"{share:.1%}"
