"""A queue for each series of a summary or a histogram, or for each sum of series that `--timer` asks for."""

import json
import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from msgspec.structs import replace

from mg1_agent.findings import Description, Refusal, Status
from mg1_agent.inputs.prometheus.selector import NAME, Selector, labels_of
from mg1_agent.inputs.prometheus.timers import COUNT, SUM, is_timer, timer_unit
from mg1_agent.inputs.units import SECONDS_IN
from mg1_agent.probes.busiest import BusiestReader, Parts, Snapshot, Totals
from mg1_agent.probes.declaration import DURATION_UNIT
from mg1_agent.probes.exposition import ACCEPT, values_ending
from mg1_agent.probes.reader import now
from mg1_agent.probes.servers.timers import TIMER
from mg1_agent.probes.spec import Probe
from mg1_agent.probes.web import WebPage
from mg1_agent.text import printable

MANY_FALLS, WITHIN = 10, 60.0
"""No process restarts so often within so many seconds: the page must come from several in turn."""
_LONGEST_TITLE = 1_000
_SEVERAL_PROCESSES = Refusal(
    Status.IMPOSSIBLE_COUNTS,
    "The page's counters keep falling, so several processes answer in turn. Probe each at its own address, "
    "or let them share their counters, as prometheus_client does in its multiprocess mode.",
)


class _Timer(NamedTuple):
    queue: str
    title: str
    unit: float


class Reader(BusiestReader):
    budget = 0.05
    """The application that renders the page is the one that serves its users."""

    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._page = WebPage(probe, ACCEPT)
        self._selector, self._unit = TIMER.of(probe) or Selector(""), DURATION_UNIT.of(probe)
        self._timers: dict[tuple[str, str], _Timer | None] = {}
        """By the metric's name and the text of its labels."""
        self._falls: deque[float] = deque(maxlen=MANY_FALLS)
        self._refusal: Refusal | None = None

    async def fetch(self, queues: Collection[str] | None, second: bool = False) -> Snapshot:
        page, parts = await self._page.fetch(), Parts()
        counts, sums = values_ending(page.text, COUNT), values_ending(page.text, SUM)
        both = [series for series in counts if series in sums]
        self._timers = {s: self._timers[s] if s in self._timers else self._timer(*s) for s in both}
        for series, timer in self._timers.items():
            if timer and counts[series].is_integer() and 0 <= counts[series] + sums[series] < math.inf:
                parts[timer.queue, series] = Totals(int(counts[series]), sums[series] * timer.unit)
        return Snapshot(page.start, page.end, parts, now() - page.start)

    async def describe(self, queues: Collection[str]) -> float:
        titles = {timer.queue: timer.title for timer in self._timers.values() if timer}
        self.descriptions |= {name: Description(title=titles[name], refusal=self._refusal) for name in queues}
        return 0.0

    def nothing_found(self) -> str:
        if TIMER.name in self.probe.options and self._timers:
            names = ", ".join(sorted({metric for metric, _ in self._timers})[:10])
            return f"no timer matches --timer or `timer:`; there are {names}"
        return "it has no _count and _sum that measure time; a timer may show only after its first job"

    def fell(self) -> None:
        self._falls.append(now())
        if len(self._falls) == MANY_FALLS and now() - self._falls[0] < WITHIN and not self._refusal:
            self._refusal = _SEVERAL_PROCESSES
            for name, description in self.descriptions.items():
                self.descriptions[name] = description and replace(description, refusal=self._refusal)

    async def close(self) -> None:
        await self._page.close()

    def _timer(self, metric: str, braces: str) -> _Timer | None:
        """None for a series that is not to be followed."""
        labels, selector = labels_of(braces) | {NAME: metric}, self._selector
        if not (selector.name or is_timer(metric)) or not selector.matches(labels):
            return None
        if self._page.url.path in labels.values() and self._page.url.path != "/":  # it times our own polls
            return None
        # A unit that is given for one named timer stands. Otherwise it is only for the names that have none.
        unit = (self._unit if selector.name else None) or timer_unit(metric) or self._unit
        if unit is None:
            self.notes.append(
                f"{self.probe}: leaving out {metric}, whose name has no unit; give --duration-unit"
            )
            return None
        kept = sorted((k, v) for k, v in selector.kept(labels).items() if v and k != NAME)
        name = ",".join(f"{key}={value}" for key, value in kept)
        title = ",".join(f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in kept)
        name, title = (f"{metric}{{{text}}}" if kept else metric for text in (name, title))
        return _Timer(name, printable(title, _LONGEST_TITLE), SECONDS_IN[unit])
