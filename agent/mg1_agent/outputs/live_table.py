"""Queues in the terminal: a table that is redrawn in place, under the news as it comes."""

import math
import textwrap
import time
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping
from typing import Self

from rich import box
from rich.cells import cell_len, chop_cells
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from mg1_agent.findings import format_time
from mg1_agent.outputs import verdicts
from mg1_agent.outputs.figures import change_of, explained, has_estimate, quantile_name, rounded
from mg1_agent.report import Bounded, Report
from mg1_agent.text import printable

LEVELS = (0.5, 0.95, 0.99)
PRINT_EVERY = 10.0
"""Seconds between tables where the output is no terminal, and so cannot be redrawn."""

_NO_FIGURE = "-"
_STYLES = {"bad": "bold white on red", "warn": "yellow", "info": "bold blue", "good": "green", "wait": "blue"}
_DISPENSABLE = ("±", "time/s", "p99", "workers", "wait")
"""In a narrow terminal these columns are dropped, in this order, until the names have room."""
_LEGENDS = {"±": "± is the margin of the mean, at 95%.", "time/s": "time/s is jobs/s times the mean."}
_ROOMY = 100
"""From this width on, two spaces part the columns."""
_NARROWEST_NAME = 20
_READABLE_TITLE = 36
"""A statement's first 36 characters seldom fail to name its table. A narrower column gets two lines."""
_FRAME_LINES = 8
"""The header and its rules, the legend, the count of the rows left out, and the cursor's line."""
_LONGEST_NAMES = 40
"""Advice whose queues' names take more characters names the first, and counts the others."""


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
        self.console.print(Text.assemble((f"{self._clock()}  ", "dim"), (printable(news), style)))

    def show(
        self,
        reports: Mapping[str, Report],
        truth: Mapping[str, Report] | None = None,
        *,
        unreachable: Container[str] = (),
    ) -> None:
        """Draws the queues, and tells of alarms. Known figures in `truth` get a row under their queue.

        `unreachable` names the queues whose probe fails.
        """
        for name, report in reports.items():
            self._tell_of_alarm(name, report)
        if not reports or not (self.console.is_interactive or time.monotonic() >= self._next_print):
            return
        found = {
            name: verdicts.verdicts_of(report, unreachable=name in unreachable)
            for name, report in reports.items()
        }
        names = sorted(reports, key=lambda name: verdicts.order(name, reports[name], found[name]))
        reports = {name: reports[name] for name in names}
        advice = list(_advice(reports))
        if self.console.is_interactive:
            advice, lines = self._fitting(advice)
            room = self.console.height - _FRAME_LINES - lines
            self._live.update(Group(self._drawing(reports, found, truth or {}, room), *advice), refresh=True)
        else:
            self._next_print = time.monotonic() + PRINT_EVERY
            news = [line for line in advice if line not in self._advised]
            self.console.print(Group(self._drawing(reports, found, truth or {}, math.inf), *news))
            self._advised = advice

    def _tell_of_alarm(self, name: str, report: Report) -> None:
        firing = report.drift.state == "firing"
        if firing and name not in self._firing:
            self._firing.add(name)
            style = "bold red" if change_of(report.drift) == "slower" else "bold blue"
            self.tell(f"The alarm fires for {_label(name, report)}: {report.drift.summary}", style)
            self._next_print = 0.0
        elif not firing and name in self._firing:
            self._firing.remove(name)
            self.tell(f"The alarm for {_label(name, report)} has ended.", "green")

    def _fitting(self, advice: list[Text]) -> tuple[list[Text], int]:
        """The first advice, as far as it fits a quarter of the screen, and the lines that it takes."""
        lines = 0
        for index, sentence in enumerate(advice):
            needed = len(sentence.wrap(self.console, self.console.width))
            if index and lines + needed >= self.console.height // 4:
                return [*advice[:index], Text("The status page has more advice.", "dim")], lines + 1
            lines += needed
        return advice, lines

    def _drawing(
        self,
        reports: Mapping[str, Report],
        found: Mapping[str, list[str]],
        truth: Mapping[str, Report],
        room: float,
    ) -> Group:
        """The first queues, as far as they fit in `room` lines, and a count of the others' verdicts."""
        rows: dict[str, dict[str, str]] = {}
        for name, report in reports.items():
            if len(rows) < max(room, 1):
                rows[name] = {"service": "\n".join(map(_word, _worth_saying(found[name]))), **_cells(report)}
        columns, width = self._columns(rows, reports)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, self._gap - 1, 0, 0))
        table.add_column("queue", overflow="fold", style="bold")
        for column in columns:
            table.add_column(column, justify="left" if column == "service" else "right", no_wrap=True)
        shown = 0
        for name, cells in rows.items():
            label = _label_lines(name, reports[name], width)
            room -= max(len(label), cells["service"].count("\n") + 1) + (name in truth)
            if room < 0 < shown:
                break
            shown += 1
            verdict = Text("\n").join(
                Text(_word(code), _STYLES[verdicts.VERDICTS[code].tone])
                for code in _worth_saying(found[name])
            )
            table.add_row("\n".join(label), verdict, *(cells.get(column, "") for column in columns[1:]))
            if name in truth:
                known = _cells(truth[name])
                table.add_row("", "truth", *(known.get(column, "") for column in columns[1:]), style="dim")
        legend = [_LEGENDS[column] for column in columns if column in _LEGENDS]
        left_out = _count([found[name] for name in list(reports)[shown:]])
        caption = " ".join([*legend, self._caption]).strip()
        return Group("", table, *left_out, "", *([Text(caption, "dim")] if caption else []))

    @property
    def _gap(self) -> int:
        return 2 if self.console.width >= _ROOMY else 1

    def _columns(
        self, rows: Mapping[str, Mapping[str, str]], reports: Mapping[str, Report]
    ) -> tuple[list[str], int]:
        """The columns after the first, and the width that they leave to it."""
        widths: dict[str, int] = {}
        for cells in sorted(rows.values(), key=len, reverse=True):
            for column, text in cells.items():
                widths[column] = max(widths.get(column, len(column)), *map(len, text.split("\n")))
        longest = max((cell_len(reports[name].title or name) for name in rows), default=0)
        dispensable = list(_DISPENSABLE)
        while (width := self.console.width - sum(widths.values()) - self._gap * len(widths)) < min(
            longest, _NARROWEST_NAME
        ):
            if not dispensable:
                break
            widths.pop(dispensable.pop(0), None)
        return list(widths), max(width, len("queue"))


def _worth_saying(codes: list[str]) -> list[str]:
    """Those that need attention, or else the last, so that a calm queue takes one line."""
    return [code for code in codes if code in verdicts.NEED_ATTENTION] or codes[-1:]


def _word(code: str) -> str:
    verdict = verdicts.VERDICTS[code]
    return verdict.word.upper() if verdict.tone == "bad" else verdict.word.lower()


def _count(left_out: list[list[str]]) -> list[Text]:
    counts = Counter(code for codes in left_out for code in _worth_saying(codes))
    each = ", ".join(f"{counts[code]:,} {_word(code)}" for code in verdicts.VERDICTS if code in counts)
    return [Text(f"{len(left_out):,} more on the status page: {each}.", "bold")] if left_out else []


def _label(name: str, report: Report, longest: int = _READABLE_TITLE) -> str:
    """A title, such as a statement's text, tells more than the name that is made up for it."""
    return printable(" ".join(report.title.split()), longest) if report.title else printable(name)


def _label_lines(name: str, report: Report, width: int) -> list[str]:
    """A title is cut to fit, but a name never is."""
    if report.title and width < _READABLE_TITLE:
        return textwrap.wrap(_label(name, report, 3 * width), width, max_lines=2, placeholder="…")
    return chop_cells(_label(name, report, width), width)


def _cells(report: Report) -> dict[str, str]:
    """By column. A figure that does not apply to the queue's kind has no entry."""

    def cell(value: float | None, show: Callable[[float], str] = format_time) -> str:
        return _NO_FIGURE if value is None else show(value)

    quantiles = {quantile.p: quantile.value for quantile in report.quantiles}
    cells = {quantile_name(p): cell(quantiles.get(p)) for p in LEVELS} | {
        "mean": cell(report.mean.value),
        "±": _margin(report.mean),
        "jobs/s": cell(report.arrival_rate.value, rounded),
        "time/s": cell(verdicts.total_time(report)),
    }
    if report.kind != "totals":
        cells["load"] = cell(report.load.value, "{:.2f}".format)
    if report.kind == "jobs":
        unlimited = report.workers is None and has_estimate(report)
        cells |= {
            "wait": cell(report.wait.value),
            "workers": "any" if unlimited else cell(report.workers, str),
        }
    return cells


def _margin(mean: Bounded) -> str:
    if not mean.value or mean.lower is None or mean.upper is None:
        return ""
    return f"{rounded(50 * (mean.upper - mean.lower) / mean.value, 2)}%"


def _advice(reports: Mapping[str, Report]) -> Iterator[Text]:
    """Queues that have the same advice share a line. Hints come last, as they matter least."""
    problems: dict[str, list[str]] = {}
    hinted: dict[str, list[str]] = {}
    for name, report in reports.items():
        drift, (findings, hints) = report.drift, explained(report)
        is_notable = drift.state == "failed" or drift.paused or (drift.change and not change_of(drift))
        of_drift = [drift.summary] if drift.summary and is_notable else []
        for sentence in dict.fromkeys([*(advice for _, advice in findings), *of_drift]):
            problems.setdefault(sentence, []).append(_label(name, report))
        for sentence in hints:
            hinted.setdefault(sentence, []).append(_label(name, report))
    for sentence, labels in [*problems.items(), *hinted.items()]:
        named = labels if sum(map(len, labels)) <= _LONGEST_NAMES else labels[:1]
        others = f" and {len(labels) - 1:,} more" if named != labels else ""
        line = Text(f"{', '.join(named)}{others}: ")
        line.stylize("bold")
        for index, part in enumerate(printable(sentence).split("`")):
            line.append(part, "cyan" if index % 2 else None)
        yield line
