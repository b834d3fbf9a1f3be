"""Fields picked by selector from a Prometheus page: the kinds `metrics` and `gauge`.

Series belong to one queue if they agree in the labels that all the fields share and no selector fixes.
Many exporters drop a series while its queue is idle. So once a series has been seen, its absence means 0 for
a gauge, and no change for a counter or for `workers`.
"""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

from mg1_agent.probes.exposition import ACCEPT, Series, series_of, type_of
from mg1_agent.probes.reader import BaseReader, NoQueue, Reading, ReadingError
from mg1_agent.probes.selector import Selector, escaped
from mg1_agent.probes.spec import Probe
from mg1_agent.probes.web import Answer, WebPage
from mg1_agent.samples import COUNTERS, GAUGES, WORKLOAD

WORKLOAD_INTERVAL = 0.25
FORGET_AFTER = 86_400.0
"""Seconds for which a queue's series may all be absent. It outlasts a quiet night."""
_EXAMPLES = 5
_FALL_TO_ZERO = (*GAUGES, WORKLOAD)


class _Seen(NamedTuple):
    at: float
    fields: Mapping[str, float]
    clock_offset: float | None
    """How far the page's timestamps are ahead of our clock, if it has any."""


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._page = WebPage(probe, ACCEPT)
        self._selectors = {field: Selector.parse(text) for field, text in probe.fields.items()}
        self._fixed = {
            label
            for selector in self._selectors.values()
            for key, operator, _ in selector.matchers
            for label in (key, escaped(key))
            if operator == "="
        }
        self._labels: dict[str, set[str]] = {}
        self._parts: dict[str, dict[str, float]] = {}
        self._chosen: dict[str, Series] = {}
        self._seen: dict[str, _Seen] = {}
        if WORKLOAD in self._selectors:
            self.fixed_interval = WORKLOAD_INTERVAL

    async def read(self) -> dict[str, Reading]:
        page = await self._page.fetch()
        found = {field: self._matching(field, page) for field in self._selectors}
        queues = self._by_queue(found)
        self._seen = {name: seen for name, seen in self._seen.items() if page.end - seen.at < FORGET_AFTER}
        readings = {
            name: reading
            for name in queues | self._seen
            if self.wanted(name) and (reading := self._reading(name, queues.get(name, {}), page))
        }
        if not self._seen and any(map(self.wanted, queues or [""])):
            raise self._nothing(found, page)
        return readings

    async def close(self) -> None:
        await self._page.close()

    def _matching(self, field: str, page: Answer) -> list[Series]:
        selector = self._selectors[field]
        found = [series for series in series_of(selector.name, page) if selector.matches(series.labels)]
        for series in found:
            if not math.isfinite(series.value):
                raise ReadingError(f"{selector.name} is {series.value}")
        if found and field not in self._labels:
            self._introduce(field, selector.name, type_of(selector.name, page))
            self._labels[field] = {label for series in found for label in series.labels}
        return [self._total(field, found)] if found and selector.summed else found

    def _introduce(self, field: str, metric: str, declared: str | None) -> None:
        if field not in COUNTERS and declared not in (None, "gauge", "unknown", "untyped"):
            raise ReadingError(f"{metric} is a {declared}, but {field} is a gauge")
        if field == WORKLOAD and metric.endswith("_seconds"):
            self.notes.append(
                f"{metric} is in seconds: if they are seconds of unfinished work, keep drain_rate: 1"
            )
        elif field == WORKLOAD:
            self.notes.append(
                f"configure drain_rate as the amount of {metric} that the server clears in a second, "
                "or drain_rate: auto"
            )

    def _total(self, field: str, found: list[Series]) -> Series:
        """A counter that has left the page stays in the sum, which would otherwise seem to be reset."""
        parts = self._parts.setdefault(field, {}) if field in COUNTERS else {}
        parts.update((str(sorted(series.labels.items())), series.value) for series in found)
        return Series({}, sum(parts.values()), found[0].time)

    def _by_queue(self, found: Mapping[str, list[Series]]) -> dict[str, dict[str, Series]]:
        queues: dict[str, dict[str, Series]] = {}
        naming = [set() if self._selectors[f].summed else labels for f, labels in self._labels.items()]
        shared = sorted(set.intersection(*naming) - self._fixed) if naming else []
        metric = next(iter(self._selectors.values())).name
        for field, several in found.items():
            for series in several:
                values = [value for label in shared if (value := series.labels.get(label))]
                fields = queues.setdefault(self.probe.name or "/".join(values) or metric, {})
                if field in fields:
                    name = self._selectors[field].name
                    raise ReadingError(
                        f"{len(several)} series of {name} match: add them up with sum(...), "
                        f"or choose one, such as  {_examples(name, several)}"
                    )
                fields[field] = series
                if self.probe.name:
                    self._hold_to(field, series)
        return queues

    def _hold_to(self, field: str, series: Series) -> None:
        """Two series that are never on the page together must not pass for one queue."""
        first = self._chosen.setdefault(field, series)
        if first.labels != series.labels:
            name = self._selectors[field].name
            raise ReadingError(
                f"2 series of {name} match in turn: choose one of  {_examples(name, [first, series])}"
            )

    def _reading(self, name: str, present: Mapping[str, Series], page: Answer) -> Reading | None:
        """None until each counter, and some series or other, has been seen."""
        seen = self._seen.get(name)
        fields = {}
        for field in self._selectors:
            if field in present:
                fields[field] = present[field].value
            elif field in _FALL_TO_ZERO and field in self._labels:
                fields[field] = 0
                self.notes.append(f"{self._selectors[field].name} is absent at times: that is read as 0")
            elif seen:
                fields[field] = seen.fields[field]
            else:
                return None
        stamps = [series.time for series in present.values() if series.time is not None]
        offset = max(stamps) - page.end if stamps else seen.clock_offset if seen else None
        if present:
            self._seen[name] = _Seen(page.end, fields, offset)
        if offset is None:
            return Reading(page.start, page.end, fields)
        time = max(stamps, default=page.end + offset)
        return Reading(time, time, fields)

    def _nothing(self, found: Mapping[str, list[Series]], page: Answer) -> NoQueue:
        for field, selector in self._selectors.items():
            if not found[field]:
                if others := series_of(selector.name, page):
                    choices = _examples(selector.name, others)
                    return NoQueue(f"0 series of {selector.name} match: choose one, such as  {choices}")
                return NoQueue(
                    f"it has no metric {selector.name}: check the name, unless its queue is only idle"
                )
        return NoQueue("the fields' series have no label values in common: choose each by its labels")


def _examples(metric: str, several: list[Series]) -> str:
    def labels(series: Series) -> str:
        return ",".join(f"{key}={json.dumps(value)}" for key, value in series.labels.items())

    return "  ".join(f"{metric}{{{labels(series)}}}" for series in several[:_EXAMPLES])
