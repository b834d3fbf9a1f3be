"""The byte backlog of a Linux queueing discipline."""

import re

from mg1_agent.errors import InputError
from mg1_agent.probes.declaration import Declaration, Option
from mg1_agent.samples import WORKLOAD


def _handle(text: str) -> str:
    if not re.fullmatch(r"(?!0+(:|$))[0-9a-fA-F]{1,4}(:0?)?", text):
        raise InputError(f"a handle is as `tc qdisc show` prints it, such as 10:, not {text!r}")
    return text


HANDLE: Option[str | None] = Option(
    "handle", "HANDLE", "a qdisc other than the root, as `tc qdisc show` prints it: 10:", _handle, None
)

DECLARATION = Declaration(
    reads="the queued bytes of a Linux network device",
    target="eth0",
    target_name="DEVICE",
    fields=(WORKLOAD,),
    options=(HANDLE,),
    default_queue=lambda probe: probe.target,
    logs_in=False,
    drain_rate="auto",
)
