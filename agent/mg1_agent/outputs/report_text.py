"""Reports as text for people: one in full, or many with a row each."""

import textwrap
from collections.abc import Callable, Iterator, Sequence

from mg1_agent.findings import format_time
from mg1_agent.outputs.figures import as_date, explained, has_estimate, quantile_name, rounded
from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report, Screening
from mg1_agent.text import printable

_ROW_LEVELS = (0.5, 0.95, 0.99)
_ROW_LEGEND = "± is the wider side of the 95% confidence interval, and ±? means that one side is open."
_SLOW_SAMPLING = 1.0
"""With an interval of more mean service times than this, faster sampling helps more than more jobs do."""


def render(report: Report, title: str, width: int = 80) -> str:
    """Plain text. Warnings stand above the figures that they concern."""
    findings, hints = explained(report)
    sections = [
        [printable(line) for line in (title, report.title, _sampling(report), _method(report)) if line]
        + _covered(report.start, report.end),
        list(_findings(findings, width)),
        _table("Service time", list(_service_times(report))),
        _table("Share of jobs within", [(format_time(p.w), *_cells(p, _percent)) for p in report.cdf]),
        _table("Traffic", list(_traffic(report))),
        [line for hint in hints or _workload_hint(report) for line in _wrapped(f"Hint: {hint}", width)],
        list(_drift(report.drift, width)),
        _wrapped(_screening(report.screening), width) if report.screening else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def render_series(reports: Sequence[Report], title: str, width: int = 80) -> str:
    """A row for each series. Their names may be long, so they come last."""
    names = [printable(report.series or "") for report in reports]
    header, *rows = _aligned([_row(None), *map(_row, reports)])
    lines = [f"{row}  {name}" for row, name in zip([header, *rows], ["series", *names], strict=True)]
    return _with_notes(title, lines, reports, names, width)


def render_steps(reports: Sequence[Report], title: str, width: int = 80) -> str:
    """A row for each span of time."""
    names = [_moment(report.start or 0).removesuffix(" UTC") for report in reports]
    heading = "from (UTC)" if as_date(reports[0].start) else "from"
    rows = [[name, *_row(report)] for name, report in zip(names, reports, strict=True)]
    return _with_notes(title, _aligned([[heading, *_row(None)], *rows]), reports, names, width)


def _row(report: Report | None) -> list[str]:
    """The cells of a report's row, or with None the headings."""
    if report is None:
        return ["jobs/s", "mean", *map(quantile_name, _ROW_LEVELS), "status"]
    given = {quantile.p: quantile for quantile in report.quantiles}
    figures = [report.mean, *(given.get(p, Bounded()) for p in _ROW_LEVELS)]
    rate = "-" if report.arrival_rate.value is None else rounded(report.arrival_rate.value)
    codes = [report.status] * (report.status != "ok" or not report.warnings) + report.warnings
    return [rate, *map(_with_margin, figures), ",".join(codes)]


def _with_margin(figure: Bounded | Quantile) -> str:
    if figure.value is None:
        return "-"
    if figure.lower is None or figure.upper is None or not figure.value:
        return format_time(figure.value) + ("" if figure.lower == figure.upper else " ±?")
    margin = max(figure.upper - figure.value, figure.value - figure.lower) / figure.value
    return f"{format_time(figure.value)} ±{max(margin, 0.01):.0%}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)) for row in rows]


def _with_notes(title: str, rows: list[str], reports: Sequence[Report], names: list[str], width: int) -> str:
    """Under the rows, each status and warning has the advice of the first row that shows it."""
    notes: dict[str, tuple[str, str]] = {}
    for name, report in zip(names, reports, strict=True):
        for heading, advice in explained(report)[0]:
            notes.setdefault(heading, (f"{heading}, as for {name}", advice))
    times = [time for report in reports for time in (report.start, report.end) if time is not None]
    sections = [
        [printable(title), *_covered(min(times, default=None), max(times, default=None))],
        [row.rstrip() for row in rows],
        [*_wrapped(_ROW_LEGEND, width), *_findings(list(notes.values()), width)],
    ]
    return "\n\n".join(map("\n".join, sections))


def _covered(start: float | None, end: float | None) -> list[str]:
    if start is None or end is None:
        return []
    return [f"From {_moment(start).removesuffix(' UTC')} to {_moment(end)} ({format_time(end - start)})"]


def _workload_hint(report: Report) -> list[str]:
    """The change that would narrow the intervals most. A sound workload's own `advice` stays empty."""
    mean, interval = report.mean.value, report.interval
    if report.kind != "workload" or report.advice or not (mean and interval and report.mean.lower):
        return []
    if interval > _SLOW_SAMPLING * mean:
        return [f"To narrow the intervals most, sample every {format_time(float(f'{mean / 2:.1g}'))}."]
    return ["To narrow the intervals most, lengthen the window: four times the jobs halves them."]


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text), width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _sampling(report: Report) -> str:
    samples = f"{report.samples:,} sample{'' if report.samples == 1 else 's'}"
    return f"{samples}, one every {format_time(report.interval)}" if report.interval else samples


def _method(report: Report) -> str:
    facts = [f"Estimator {report.estimator}"]
    if report.kind == "totals":
        facts.append("from a count and a sum")
    elif report.kind == "jobs":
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
    if report.stuck_jobs:
        yield "stuck, left out", f"{report.stuck_jobs:,}", ""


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
    yield f"Drift: {drift.state}" + (", but paused" if drift.paused else "")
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
    date = as_date(time)
    return f"{date:%Y-%m-%d %H:%M:%S} UTC" if date else f"time {rounded(time, 7)}"


def _percent(share: float) -> str:
    return f"{share:.1%}"
