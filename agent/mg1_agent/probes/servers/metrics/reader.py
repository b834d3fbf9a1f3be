"""Fields picked by selector from a Prometheus page: the kinds `metrics` and `gauge`.

Series belong to one queue if they agree in the labels that all the fields share and no selector fixes.
`sum(...)` adds up a field's series within each queue.

Many exporters drop a series while its queue is idle. So once a series has been seen, its absence means 0 for
a gauge, and no change for a counter or for `workers`. A series whose value cannot be right, such as NaN, is
left out of a sum, and otherwise costs its own queue that one sample.
"""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

from mg1_agent.inputs.prometheus.selector import Selector, escaped
from mg1_agent.inputs.prometheus.timers import timer_name, timer_unit
from mg1_agent.inputs.units import SECONDS_IN
from mg1_agent.probes.declaration import DURATION_UNIT
from mg1_agent.probes.exposition import ACCEPT, Series, series_of, type_of
from mg1_agent.probes.reader import BaseReader, NoQueue, Reading, ReadingError
from mg1_agent.probes.spec import Probe
from mg1_agent.probes.web import Answer, WebPage
from mg1_agent.samples import ALL_COUNTERS, DURATION_SUM, FIELDS, GAUGES, WORKERS, WORKLOAD

WORKLOAD_INTERVAL = 0.25
FORGET_AFTER = 86_400.0
"""Seconds for which a queue's series may all be absent. It outlasts a quiet night."""
_EXAMPLES = 5
_FALL_TO_ZERO = (*GAUGES, WORKLOAD)
_BEFORE_RESETS = frozenset([("", "")])
"""No series has these labels."""

_ByLabels = dict[frozenset[tuple[str, str]], Series]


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
        self._known: dict[str, dict[str, _ByLabels]] = {}
        """By queue, field and labels."""
        self._seen: dict[str, _Seen] = {}
        summed_time = timer_name(self._selectors[DURATION_SUM].name) if DURATION_SUM in probe.fields else ""
        self._unit = SECONDS_IN[DURATION_UNIT.of(probe) or timer_unit(f"duration_{summed_time}") or "s"]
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
            if self.wanted(name)
            and not self._faults(queues.get(name, {}))
            and (reading := self._reading(name, queues.get(name, {}), page))
        }
        faults = [fault for each in queues.values() for fault in self._faults(each)]
        if faults and not readings:
            raise NoQueue(faults[0])
        self.notes += [f"{self.probe}: {fault}; such samples are left out" for fault in faults]
        if not self._seen and any(map(self.wanted, queues or [""])):
            raise self._nothing(found, page)
        return readings

    async def close(self) -> None:
        await self._page.close()

    def _matching(self, field: str, page: Answer) -> list[Series]:
        selector = self._selectors[field]
        found = [series for series in series_of(selector.name, page) if selector.matches(series.labels)]
        if found and field not in self._labels:
            self._introduce(field, selector.name, type_of(selector.name, page))
            kept = dict if _is_whole_sum(selector) else selector.kept
            self._labels[field] = {label for series in found for label in kept(series.labels)}
        return found

    def _introduce(self, field: str, metric: str, declared: str | None) -> None:
        if field not in ALL_COUNTERS and declared not in (None, "gauge", "unknown", "untyped"):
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
            sound = {labels: series for labels, series in present.items() if _is_sound(field, series.value)}
            if field in ALL_COUNTERS:
                sound = _carried_on(known, sound)
            return several[0]._replace(value=sum(series.value for series in (sound or present).values()))
        # One series may replace another, as at a restart. Two that take turns must not pass for one.
        if len(present) > 1 or present.keys() & list(known)[:-1]:
            rivals = list((present if len(present) > 1 else known).values())
            raise ReadingError(
                f"{len(rivals)} series of {metric} match: add them up with sum(...), "
                f"or choose one, such as  {_examples(metric, rivals)}"
            )
        known.update(present)
        return several[0]

    def _faults(self, present: Mapping[str, Series]) -> list[str]:
        return [
            f"{_examples(self._selectors[field].name, [series]).removesuffix('{}')} is "
            + (str(series.value) if not math.isfinite(series.value) else f"not a possible value of {field}")
            for field, series in present.items()
            if not _is_sound(field, series.value)
        ]

    def _reading(self, name: str, present: Mapping[str, Series], page: Answer) -> Reading | None:
        """None until each counter, and some series or other, has been seen."""
        seen = self._seen.get(name)
        fields = {}
        for field in self._selectors:
            if field in present:
                value, power = present[field].value, FIELDS[field].time_power
                fields[field] = int(value) if value.is_integer() and not power else value * self._unit**power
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


def _is_sound(field: str, value: float) -> bool:
    """A workload just under 0 is noise, which its estimators deal with."""
    if field == WORKLOAD or not math.isfinite(value):
        return math.isfinite(value) or (field == WORKERS and value > 0)
    return value >= 0 and (value.is_integer() or not FIELDS[field].whole)


def _carried_on(known: _ByLabels, present: _ByLabels) -> _ByLabels:
    """The parts of a summed counter. One that leaves the page or is reset does not lower the sum."""
    for labels, series in present.items():
        if labels in known and series.value < known[labels].value:
            earlier = known[_BEFORE_RESETS].value if _BEFORE_RESETS in known else 0
            known[_BEFORE_RESETS] = series._replace(value=earlier + known[labels].value - series.value)
    known.update(present)
    return known


def _is_whole_sum(selector: Selector) -> bool:
    """A `sum` with no `by` or `without` keeps the labels that name the other fields' queues."""
    return selector.summed and not (selector.grouping or selector.without)


def _examples(metric: str, several: list[Series]) -> str:
    def labels(series: Series) -> str:
        return ",".join(f"{key}={json.dumps(value)}" for key, value in series.labels.items())

    return "  ".join(f"{metric}{{{labels(series)}}}" for series in several[:_EXAMPLES])
