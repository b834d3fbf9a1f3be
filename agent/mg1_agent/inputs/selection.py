"""Which of a message's or a table's numbers are the samples, and so which kind they are of.

The same rule holds in every format. The first that applies decides:

1. `value` names the workload.
2. `fields` names counts of jobs. Fields that go by their own names, such as `busy`, join them.
3. A field called `w`, `workload` or `value` is the workload.
4. Two or more fields with the names of counts are counts. One is enough where `counts` says so.
5. The only number is the workload, unless `counts` says that the samples count jobs.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from mg1_agent.errors import InputError
from mg1_agent.inputs.names import WORKLOAD_NAMES, folded
from mg1_agent.inputs.prometheus.selector import Selector
from mg1_agent.inputs.prometheus.timers import timer_name, timer_unit
from mg1_agent.inputs.units import DURATION_UNITS, SECONDS_IN
from mg1_agent.samples import DURATION_SUM, FIELDS, JOB_FIELDS, TIME_COUNTERS, WORKERS, WORKLOAD

NAME_THE_COUNTS = "--workers is for counts of jobs: say what is counted, as in --field waiting=NAME"

LEFT_OUT = "none"
"""As a field's source: do not read the field, though the input has one of that name."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection:
    """The flags or configuration keys that say how to read an input."""

    value: str | None = None
    time: str | None = None
    fields: Mapping[str, str] = field(default_factory=dict)
    counts: bool = False
    time_unit: str | None = None
    drain_rate: float | None = 1.0
    """Any rate but 1 is in the sender's own unit of work, so that a stated unit must not be converted."""
    duration_unit: str | None = None

    def __post_init__(self) -> None:
        for name, source in self.fields.items():
            if name not in (WORKLOAD, *JOB_FIELDS):
                raise InputError(f"{name!r} is not a field: choose from {', '.join((*JOB_FIELDS, WORKLOAD))}")
            if not source.strip():
                raise InputError(f"the field {name} has no source")
        if len(self.fields) + (self.value is not None) > 1 and WORKLOAD in self.sources:
            raise InputError("name either the workload or counts of jobs, not both")
        if self.duration_unit not in (None, *DURATION_UNITS):
            raise InputError(f"{self.duration_unit!r} is not one of the units {', '.join(DURATION_UNITS)}")

    @cached_property
    def sources(self) -> dict[str, str]:
        """The source of each field that the user has named."""
        named = {name: source for name, source in self.fields.items() if source != LEFT_OUT}
        return named if self.value is None else {**named, WORKLOAD: self.value}

    @cached_property
    def duration_sizes(self) -> dict[str, float]:
        """The factors that turn the summed durations into seconds. Empty if their unit has not been given.

        A source's name gives the unit too, as `total_ms` does.
        """
        name = self.sources.get(DURATION_SUM, "")
        with suppress(InputError):
            name = Selector.parse(name).name
        unit = self.duration_unit or timer_unit(f"duration_{timer_name(name)}")
        return {each: SECONDS_IN[unit] ** FIELDS[each].time_power for each in TIME_COUNTERS if unit}

    @property
    def flag(self) -> str:
        """The flag that gave `sources`."""
        return "--field" if self.value is None else "--value"

    @cached_property
    def expects_counts(self) -> bool:
        return WORKLOAD not in self.sources and (self.counts or bool(self.sources))

    @cached_property
    def workload_names(self) -> tuple[str, ...]:
        """The names that mark a workload. Where counts are expected, `value` is too vague to be one."""
        return () if self.sources else WORKLOAD_NAMES[:2] if self.counts else WORKLOAD_NAMES

    def counts_among(self, names: Iterable[str]) -> set[str]:
        """The fields of jobs that are to be read under their own names."""
        found = self._own_names.intersection(map(folded, names))
        enough = len(found) > 1 or bool(self.sources) or (self.counts and found != {WORKERS})
        return found if enough else set()

    @cached_property
    def _own_names(self) -> set[str]:
        if WORKLOAD in self.sources:
            return set()
        return set(JOB_FIELDS) - self.fields.keys() - set(map(folded, self.sources.values()))
