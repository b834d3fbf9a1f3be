"""Queues in the terminal: a table that is redrawn in place, under the news as it comes."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from mg1_agent.findings import Status, format_time
from mg1_agent.outputs.figures import change_of, explained, has_estimate, quantile_name, rounded
from mg1_agent.report import Bounded, Report

LEVELS = (0.5, 0.95)
PRINT_EVERY = 10.0
"""Seconds between tables where the output is no terminal, and so cannot be redrawn."""

_NO_FIGURE = "-"
_ROOMY = 100
"""In fewer columns than this, the wait and the workers fit only without padding."""


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit here, in the middle of a task, and leave the daemon unclosed."""
        raise BrokenPipeError


class LiveTable:
    """Holds the terminal for the length of a `with` block. `clock` gives the stamp on each line of news."""

    def __init__(self, caption: str = "", clock: Callable[[], str] = lambda: time.strftime("%X")) -> None:
        self.console = _Console(highlight=False, markup=False, emoji=False)
        """What is printed or logged here stands above the table."""
        self._live = Live(console=self.console, auto_refresh=False)
        self._caption, self._clock = caption, clock
        self._firing: set[str] = set()
        self._next_print = 0.0
        self._advised: list[Text] = []

    def __enter__(self) -> Self:
        if self.console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def tell(self, news: str, style: str = "") -> None:
        self.console.print(Text.assemble((f"{self._clock()}  ", "dim"), (_printable(news), style)))

    def show(self, reports: Mapping[str, Report], truth: Mapping[str, Report] | None = None) -> None:
        """Draws the queues, and tells of alarms. Known figures in `truth` get a row under their queue."""
        for name, report in reports.items():
            self._tell_of_alarm(name, report)
        advice = list(_advice(reports))
        if self.console.is_interactive:
            self._live.update(Group(self._drawing(reports, truth or {}), *advice), refresh=True)
        elif reports and time.monotonic() >= self._next_print:
            self._next_print = time.monotonic() + PRINT_EVERY
            news = [line for line in advice if line not in self._advised]
            self.console.print(Group(self._drawing(reports, truth or {}), *news))
            self._advised = advice

    def _tell_of_alarm(self, name: str, report: Report) -> None:
        firing = report.drift.state == "firing"
        if firing and name not in self._firing:
            self._firing.add(name)
            style = "bold red" if change_of(report.drift) == "slower" else "bold blue"
            self.tell(f"The alarm fires for {name}: {report.drift.summary}", style)
            self._next_print = 0.0
        elif not firing and name in self._firing:
            self._firing.remove(name)
            self.tell(f"The alarm for {name} has ended.", "green")

    def _drawing(self, reports: Mapping[str, Report], truth: Mapping[str, Report]) -> Group:
        pools = any(report.kind == "jobs" for report in reports.values())
        padding = (0, 0) if pools and self.console.width < _ROOMY else (0, 1)
        table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False, padding=padding)
        table.add_column("queue", overflow="fold", style="bold")
        table.add_column("service", no_wrap=True)
        titles = [*map(quantile_name, LEVELS), "mean", "±", "jobs/s", "load"]
        for title in [*titles, "wait", "workers"] if pools else titles:
            table.add_column(title, justify="right", no_wrap=True)
        for name, report in reports.items():
            table.add_row(_printable(name), Text(*_verdict(report)), *_cells(report, pools))
            if name in truth:
                table.add_row("", "truth", *_cells(truth[name], pools), style="dim")
        legend = f"± is the margin of the mean, at 95%. {self._caption}".strip()
        return Group(table, Text(legend, "dim"))


def _verdict(report: Report) -> tuple[str, str]:
    """A word and its style. The words and their order are those of page/verdict.js."""
    drift, collecting = report.drift, report.status in (Status.TOO_FEW_SAMPLES, Status.TOO_FEW_JOBS)
    verdicts = [
        (change_of(drift) == "slower", "SLOWER", "bold white on red"),
        (report.status == Status.STALE, "silent", "yellow"),
        (not has_estimate(report) and not collecting, "no estimate", "yellow"),
        (drift.state == "failed", "unwatched", "yellow"),
        (bool(report.warnings), "in doubt", "yellow"),
        (change_of(drift) == "shape", "other shape", "bold blue"),
        (change_of(drift) == "faster", "faster", "bold blue"),
        (collecting, "collecting", "blue"),
        (drift.state == "learning", "learning", "blue"),
        (drift.state == "quiet", "normal", "green"),
    ]
    return next(((word, style) for applies, word, style in verdicts if applies), ("estimating", ""))


def _cells(report: Report, pools: bool) -> list[str]:
    def cell(value: float | None, show: Callable[[float], str]) -> str:
        return _NO_FIGURE if value is None else show(value)

    quantiles, mean = {quantile.p: quantile.value for quantile in report.quantiles}, report.mean
    cells = [
        *(cell(quantiles.get(p), format_time) for p in LEVELS),
        cell(mean.value, format_time),
        _margin(mean),
        cell(report.arrival_rate.value, rounded),
        cell(report.load.value, "{:.2f}".format),
    ]
    if pools and report.kind == "jobs":
        unlimited = report.workers is None and has_estimate(report)
        cells += [cell(report.wait.value, format_time), "any" if unlimited else cell(report.workers, str)]
    return cells


def _margin(mean: Bounded) -> str:
    if not mean.value or mean.lower is None or mean.upper is None:
        return ""
    return f"{rounded(50 * (mean.upper - mean.lower) / mean.value, 2)}%"


def _advice(reports: Mapping[str, Report]) -> Iterator[Text]:
    """Queues that have the same advice share a line."""
    names: dict[str, list[str]] = {}
    for name, report in reports.items():
        failure = [report.drift.summary] if report.drift.state == "failed" else []
        findings, hints = explained(report)
        for sentence in dict.fromkeys([*(advice for _, advice in findings), *failure, *hints]):
            names.setdefault(sentence, []).append(name)
    for sentence, queues in names.items():
        yield Text.assemble((_printable(", ".join(queues)) + ": ", "bold"), _printable(sentence))


def _printable(text: str) -> str:
    """A server chooses the names of its queues, and must not steer the terminal with them."""
    return "".join(character if character.isprintable() else "?" for character in text)
