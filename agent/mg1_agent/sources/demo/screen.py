"""The demo in the terminal: estimates beside the truth, under the news of each change."""

from collections.abc import Mapping
from typing import Self

from rich.text import Text

from mg1_agent.findings import format_time
from mg1_agent.outputs.live_table import LEVELS, LiveTable
from mg1_agent.report import Report
from mg1_agent.sources.demo.scenario import INTERVAL, QUEUES, WINDOW, Scenario

SLOW_START = 4.0
"""A start that takes more seconds than this is compiling the sampler, and not just loading it."""


class Screen:
    def __init__(self, scenario: Scenario, page: str, broker: str | None) -> None:
        self._scenario, self._told_of_compiling = scenario, False
        self._table = LiveTable(
            f"The truth comes from timing every job. Both cover the last {format_time(WINDOW * INTERVAL)}.",
            clock=lambda: "{}:{:02}".format(*divmod(int(scenario.second), 60)),
        )
        self._greeting = Text.assemble(
            ("Five simulated queues: database is a timer, and thumbnails a worker pool.\n", "bold"),
            f"Every {format_time(INTERVAL)}, the agent sees only the timer's count and sum, the pool's\n"
            "counts of jobs, and the others' unfinished work. It works out how long jobs take.\n\n",
            "  Status page  ",
            (page, "bold cyan"),
            f"\n  Metrics      {page}metrics\n",
            f"  Broker       {broker or 'none; the extra `demo` brings one'}\n\nCtrl-C stops the demo.\n",
        )

    def __enter__(self) -> Self:
        self._table.console.print(self._greeting)
        self._table.__enter__()
        return self

    def __exit__(self, *details: object) -> None:
        self._table.__exit__(*details)

    def show(self, reports: Mapping[str, Report], *, compiling: bool) -> None:
        while self._scenario.happened:
            self._table.tell(self._scenario.happened.popleft().news)
        if compiling and self._scenario.second > SLOW_START and not self._told_of_compiling:
            self._told_of_compiling = True
            self._table.tell("thumbnails joins once its estimator is compiled, which happens only once.")
        shown = {name: reports[name] for name in QUEUES if name in reports}
        expected = [name for name in QUEUES if not (name == "thumbnails" and self._told_of_compiling)]
        full = all(name in shown and shown[name].samples >= WINDOW for name in expected)
        if full or self._table.console.is_interactive:  # a printed table would stand for ten seconds
            self._table.show(shown, {name: self._scenario.truth(name, LEVELS) for name in shown})
