"""Samples with named fields: what readers and probes give, and what a monitor takes.

`FIELDS` is the one table of fields. Readers, validation and storage all ask it, so a new field is one line.
"""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:  # the command line needs these names, and starts without numpy
    from mg1_agent.arrays import Floats

Kind = Literal["workload", "jobs"]


class Role(Enum):
    LEVEL = auto()
    """The work that is unfinished now."""
    GAUGE = auto()
    """A number of jobs now."""
    JOB_COUNTER = auto()
    """A running total of jobs."""
    TIME_COUNTER = auto()
    """A running total over the durations of the jobs that have ended."""
    POOL_SIZE = auto()
    """The number of workers. It may be infinite, and one value may stand for a whole batch."""


class Field(NamedTuple):
    role: Role
    whole: bool
    """Whether only whole numbers are valid."""
    unit: Literal["work", "jobs", "workers", "seconds", "seconds²"]
    """The unit that a monitor takes. Work is in the sender's own unit, which the drain rate converts."""
    wire_name: str
    """The key in our own JSON messages, and the column in the CSV files that we write."""

    @property
    def time_power(self) -> int:
        """A value in a unit of `u` seconds is converted by multiplying it by `u ** time_power`."""
        return {"seconds": 1, "seconds²": 2}.get(self.unit, 0)


WORKLOAD = "workload"
WORKERS = "workers"
DURATION_SUM = "duration_sum"
DURATION_SQUARES = "duration_squares"

FIELDS: Mapping[str, Field] = {
    WORKLOAD: Field(Role.LEVEL, False, "work", "w"),
    "waiting": Field(Role.GAUGE, True, "jobs", "waiting"),
    "busy": Field(Role.GAUGE, True, "jobs", "busy"),
    "present": Field(Role.GAUGE, True, "jobs", "present"),
    "arrived": Field(Role.JOB_COUNTER, True, "jobs", "arrived"),
    "started": Field(Role.JOB_COUNTER, True, "jobs", "started"),
    "completed": Field(Role.JOB_COUNTER, True, "jobs", "completed"),
    WORKERS: Field(Role.POOL_SIZE, True, "workers", "workers"),
    DURATION_SUM: Field(Role.TIME_COUNTER, False, "seconds", "duration_sum"),
    DURATION_SQUARES: Field(Role.TIME_COUNTER, False, "seconds²", "duration_squares"),
}


def fields_with(*roles: Role) -> tuple[str, ...]:
    return tuple(name for name, field in FIELDS.items() if field.role in roles)


GAUGES = fields_with(Role.GAUGE)
COUNTERS = fields_with(Role.JOB_COUNTER)
"""The counters of jobs, in the order in which a job passes them."""
TIME_COUNTERS = fields_with(Role.TIME_COUNTER)
ALL_COUNTERS = (*COUNTERS, *TIME_COUNTERS)
"""The fields that only grow, unless the sender is reset."""
JOB_FIELDS = tuple(name for name in FIELDS if name != WORKLOAD)


def kind_of(fields: Collection[str]) -> Kind:
    return "workload" if WORKLOAD in fields else "jobs"


def report_kind_of(fields: Collection[str]) -> Literal["workload", "jobs", "totals"]:
    """Totals are a kind of their own only in reports, and only where no gauge comes with them."""
    return "totals" if DURATION_SUM in fields and set(GAUGES).isdisjoint(fields) else kind_of(fields)


class Samples(NamedTuple):
    """Either the one field `workload`, or some of `JOB_FIELDS`. Each has a value for every time."""

    times: "Floats"
    fields: "Mapping[str, Floats]"

    @property
    def kind(self) -> Kind:
        return kind_of(self.fields)
