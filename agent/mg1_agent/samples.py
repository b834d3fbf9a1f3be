"""Samples with named fields: what readers and probes give, and what a monitor takes."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:  # the command line needs these names, and starts without numpy
    from mg1_agent.arrays import Floats

Kind = Literal["workload", "jobs"]

WORKLOAD = "workload"
GAUGES = ("waiting", "busy", "present")
COUNTERS = ("arrived", "started", "completed")
WORKERS = "workers"
"""The size of the pool, where the sender knows it."""
JOB_FIELDS = (*GAUGES, *COUNTERS, WORKERS)


def kind_of(fields: Collection[str]) -> Kind:
    return "workload" if WORKLOAD in fields else "jobs"


class Samples(NamedTuple):
    """Either the one field `workload`, or some of `JOB_FIELDS`. Each has a value for every time."""

    times: "Floats"
    fields: "Mapping[str, Floats]"

    @property
    def kind(self) -> Kind:
        return kind_of(self.fields)
