"""The demo in the terminal: estimates beside the truth, under the news of each change."""

from collections.abc import Mapping
from typing import Self

from rich.text import Text

from mg1_agent.findings import spoken
from mg1_agent.outputs.live_table import LEVELS, LiveTable
from mg1_agent.report import Report
from mg1_agent.sources.demo.scenario import INTERVAL, QUEUES, WINDOW, Scenario


class Screen:
    def __init__(self, scenario: Scenario, page: str, broker: str | None) -> None:
        self._scenario = scenario
        self._table = LiveTable(
            f"The truth comes from timing every job. Both are over the last {spoken(WINDOW * INTERVAL)}.",
            clock=lambda: "{}:{:02}".format(*divmod(int(scenario.second), 60)),
        )
        self._greeting = Text.assemble(
            ("Four simulated queues: uploads is overloaded, and thumbnails is a worker pool.\n", "bold"),
            f"Every {spoken(INTERVAL)} the agent sees the pool's counts of jobs, "
            "and the others' unfinished work.\nFrom those alone it works out how long jobs take.\n\n",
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

    def show(self, reports: Mapping[str, Report]) -> None:
        while self._scenario.happened:
            self._table.tell(self._scenario.happened.popleft().news)
        shown = {name: reports[name] for name in QUEUES if name in reports}
        full = sum(report.samples >= WINDOW for report in shown.values()) == len(QUEUES)
        if full or self._table.console.is_interactive:  # a printed table would stand for ten seconds
            self._table.show(shown, {name: self._scenario.truth(name, LEVELS) for name in shown})
