"""Fields picked by selector from a Prometheus page: the kinds `metrics` and `gauge`.

Series belong to one queue if they agree in the labels that all the fields share and no selector fixes.
`sum(...)` adds up a field's series within each queue.

Many exporters drop a series while its queue is idle. So once a series has been seen, its absence means 0 for
a gauge, and no change for a counter or for `workers`.
"""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

from mg1_agent.inputs.prometheus.selector import Selector, escaped
from mg1_agent.probes.exposition import ACCEPT, Series, series_of, type_of
from mg1_agent.probes.reader import BaseReader, NoQueue, Reading, ReadingError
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
        self._known: dict[str, dict[str, dict[frozenset[tuple[str, str]], Series]]] = {}
        """By queue, field and labels."""
        self._seen: dict[str, _Seen] = {}
        if WORKLOAD in self._selectors:
            self.fixed_interval = WORKLOAD_INTERVAL

    async def read(self) -> dict[str, Reading]:
        page = await self._page.fetch()
        found = {field: self._matching(field, page) for field in self._selectors}
        queues = self._by_queue(found)
        self._seen = {name: seen for name, seen in self._seen.items() if page.end - seen.at < FORGET_AFTER}
        self._known = {name: self._known[name] for name in queues | self._seen}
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
            kept = dict if _is_whole_sum(selector) else selector.kept
            self._labels[field] = {label for series in found for label in kept(series.labels)}
        return found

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

    def _by_queue(self, found: Mapping[str, list[Series]]) -> dict[str, dict[str, Series]]:
        single = any(not _is_whole_sum(self._selectors[field]) for field in self._labels)
        naming = sorted(set.intersection(*self._labels.values()) - self._fixed) if single else []
        metric = next(iter(self._selectors.values())).name
        grouped: dict[str, dict[str, list[Series]]] = {}
        for field, several in found.items():
            for series in several:
                values = [value for label in naming if (value := series.labels.get(label))]
                queue = self.probe.name or "/".join(values) or metric
                grouped.setdefault(queue, {}).setdefault(field, []).append(series)
        return {
            queue: {field: self._one(queue, field, several) for field, several in fields.items()}
            for queue, fields in grouped.items()
        }

    def _one(self, queue: str, field: str, several: list[Series]) -> Series:
        metric, summed = self._selectors[field].name, self._selectors[field].summed
        known = self._known.setdefault(queue, {}).setdefault(field, {})
        present = {frozenset(series.labels.items()): series for series in several}
        if summed:
            if field in COUNTERS:  # one that has left the page stays in the sum, which would seem to be reset
                known.update(present)
            return several[0]._replace(value=sum(series.value for series in (known or present).values()))
        # One series may replace another, as at a restart. Two that take turns must not pass for one.
        if len(present) > 1 or present.keys() & list(known)[:-1]:
            rivals = list((present if len(present) > 1 else known).values())
            raise ReadingError(
                f"{len(rivals)} series of {metric} match: add them up with sum(...), "
                f"or choose one, such as  {_examples(metric, rivals)}"
            )
        known.update(present)
        return several[0]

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


def _is_whole_sum(selector: Selector) -> bool:
    """A `sum` with no `by` or `without` keeps the labels that name the other fields' queues."""
    return selector.summed and not (selector.grouping or selector.without)


def _examples(metric: str, several: list[Series]) -> str:
    def labels(series: Series) -> str:
        return ",".join(f"{key}={json.dumps(value)}" for key, value in series.labels.items())

    return "  ".join(f"{metric}{{{labels(series)}}}" for series in several[:_EXAMPLES])
