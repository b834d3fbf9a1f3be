"""Fields that the user picks by selector from a Prometheus page."""

from typing import TYPE_CHECKING

from mg1_agent.errors import InputError
from mg1_agent.inputs.prometheus.selector import Selector
from mg1_agent.probes.declaration import DURATION_UNIT, FASTEST_INTERVAL, Declaration
from mg1_agent.samples import JOB_FIELDS, WORKLOAD
from mg1_agent.settings import Source

if TYPE_CHECKING:
    from mg1_agent.probes.spec import Probe


def _check(probe: "Probe") -> None:
    if set(probe.fields) != {WORKLOAD} and not (probe.fields and set(probe.fields) <= set(JOB_FIELDS)):
        raise InputError(
            f"a metrics probe needs fields, as in --field busy=SELECTOR: some of {', '.join(JOB_FIELDS)}"
            f", or {WORKLOAD} alone" + (f"; not {', '.join(probe.fields)}" if probe.fields else "")
        )
    for text in probe.fields.values():
        Selector.parse(text)


DECLARATION = Declaration(
    reads="counts of jobs, or their totals, on a Prometheus page",
    target="http://localhost:8000/metrics",
    fields=(*JOB_FIELDS, WORKLOAD),
    selects=True,
    options=(DURATION_UNIT,),
    check=_check,
    source=Source(fastest_interval=FASTEST_INTERVAL),
)
