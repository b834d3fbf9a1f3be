"""Every `_count` and `_sum` of a Prometheus page that measures time."""

import re

from mg1_agent.errors import InputError
from mg1_agent.inputs.prometheus.selector import Selector
from mg1_agent.inputs.prometheus.timers import timer_name
from mg1_agent.probes.declaration import DURATION_UNIT, TOP, Declaration, Option
from mg1_agent.samples import DURATION_SUM


def _selector(text: str) -> Selector:
    selector = Selector.parse(text, strict=False)
    for pattern in (value for _, operator, value in selector.matchers if "~" in operator):
        try:
            re.compile(pattern)
        except (re.error, OverflowError, RecursionError):
            raise InputError(f"{pattern!r} is not a regular expression") from None
    return selector._replace(name=timer_name(selector.name))


TIMER: Option[Selector | None] = Option(
    "timer",
    "SELECTOR",
    "only these timers, named without _count or _sum: 'sum by (uri) (http_seconds)'",
    _selector,
    None,
)

DECLARATION = Declaration(
    reads="the timers that take most time on a Prometheus page",
    target="http://localhost:8000/metrics",
    fields=("completed", DURATION_SUM),
    options=(TIMER, TOP, DURATION_UNIT),
    queue="one timer, by its queue's name",
)
