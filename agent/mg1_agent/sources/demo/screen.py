"""The demo in the terminal: estimates beside the truth, under the story as it unfolds."""

from collections.abc import Mapping
from typing import Self

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from mg1_agent.findings import spoken
from mg1_agent.report import Report
from mg1_agent.sources.demo.story import CAST, INTERVAL, WINDOW, Figures, Story

LEVELS = {0.5: "median", 0.95: "p95"}
LOG_EVERY = 10.0
"""Seconds between tables where the output is no terminal, and so cannot be redrawn."""

_VERDICTS = {"quiet": ("normal", "green"), "firing": ("CHANGED", "bold white on red")}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit here, in the middle of a task, and leave the broker and the daemon unclosed."""
        raise BrokenPipeError


class Screen:
    def __init__(self, story: Story, page: str, broker: str) -> None:
        self._story = story
        self._console = _Console(highlight=False, markup=False)
        self._live = Live(console=self._console, auto_refresh=False)
        self._firing: set[str] = set()
        self._next_table = 0.0
        self._greeting = Text.assemble(
            ("Three simulated queues, of which uploads is overloaded.\n", "bold"),
            f"The agent sees only their backlog, every {spoken(INTERVAL)}, "
            "and works out how long jobs take.\n\n",
            "  Status page  ",
            (page, "bold cyan"),
            f"\n  Metrics      {page}metrics\n  Broker       {broker}\n\nCtrl-C stops the demo.\n",
        )

    def __enter__(self) -> Self:
        self._console.print(self._greeting)
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, reports: Mapping[str, Report]) -> None:
        while self._story.happened:
            self._tell(self._story.happened.popleft().told)
        for name, report in reports.items():
            self._tell_of_alarm(name, report)
        if self._console.is_interactive:
            self._live.update(self._table(reports), refresh=True)
        elif self._story.second >= self._next_table and _windows_full(reports):
            self._next_table = self._story.second + LOG_EVERY
            self._console.print(self._table(reports))

    def _tell_of_alarm(self, name: str, report: Report) -> None:
        firing = report.drift.state == "firing"
        if firing and name not in self._firing:
            self._firing.add(name)
            self._tell(f"The alarm fires for {name}: {report.drift.summary}", "bold red")
            self._next_table = 0.0
        elif not firing and name in self._firing:
            self._firing.remove(name)
            self._tell(f"The alarm for {name} has ended.", "green")

    def _tell(self, news: str, style: str = "") -> None:
        minutes, seconds = divmod(int(self._story.second), 60)
        self._console.print(Text.assemble((f"{minutes}:{seconds:02}  ", "dim"), (news, style)))

    def _table(self, reports: Mapping[str, Report]) -> Table:
        caption = (
            f"The truth comes from timing every job. Both are over the last {spoken(WINDOW * INTERVAL)}."
        )
        table = Table("queue", "service", "", box=box.SIMPLE_HEAD, caption=caption, caption_justify="left")
        for title in (*LEVELS.values(), "jobs/s", "load"):
            table.add_column(title, justify="right", min_width=7)
        for name in CAST:
            report = reports.get(name)
            table.add_row(Text(name, "bold"), _verdict(report), "estimate", *_cells(_estimated(report)))
            table.add_row("", "", "truth", *_cells(self._story.truth(name, tuple(LEVELS))), style="dim")
        return table


def _windows_full(reports: Mapping[str, Report]) -> bool:
    return all(name in reports and reports[name].samples >= WINDOW for name in CAST)


def _verdict(report: Report | None) -> Text:
    return Text(*_VERDICTS.get(report.drift.state if report else "", ("learning", "blue")))


def _estimated(report: Report | None) -> Figures:
    if report is None:
        return Figures({}, None, None)
    return Figures({q.p: q.value for q in report.quantiles}, report.arrival_rate.value, report.load.value)


def _cells(figures: Figures) -> list[str]:
    quantiles, arrival_rate, load = figures
    return [
        *(spoken(quantiles[p]) if p in quantiles else "-" for p in LEVELS),
        "-" if arrival_rate is None else f"{arrival_rate:.0f}",
        "-" if load is None else f"{load:.2f}",
    ]
