"""Unfinished work from one gauge of a Prometheus page. The `metrics` probe's reader does the reading."""

from typing import TYPE_CHECKING

from mg1_agent.errors import InputError
from mg1_agent.inputs.prometheus.selector import Selector
from mg1_agent.probes.declaration import Declaration
from mg1_agent.samples import WORKLOAD

if TYPE_CHECKING:
    from mg1_agent.probes.spec import Probe


def _check(probe: "Probe") -> None:
    if set(probe.fields) != {WORKLOAD}:
        raise InputError("a gauge probe has the one field `workload`, with the metric's selector")
    Selector.parse(probe.fields[WORKLOAD])


DECLARATION = Declaration(
    reads="unfinished work on a Prometheus page",
    target="http://localhost:8000/metrics",
    fields=(WORKLOAD,),
    selects=True,
    default_queue=lambda probe: Selector.parse(probe.fields[WORKLOAD]).name,
    check=_check,
    reader="metrics.reader",
)
