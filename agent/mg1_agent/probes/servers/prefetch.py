"""The warning of a queue that shows only its waiting jobs, and so hides those that workers fetch ahead."""

from mg1_agent import quantities
from mg1_agent.findings import Caveat, WarningCode
from mg1_agent.probes.declaration import Option

PREFETCH: Option[int | None] = Option(
    "prefetch",
    "N",
    "how many jobs each worker holds at once; 1 ends the warning about prefetch",
    quantities.count,
    None,
)


def prefetch_caveats(prefetch: int | None) -> tuple[Caveat, ...]:
    if prefetch == 1:
        return ()
    advice = (
        "Only the jobs that wait in the server can be seen. Jobs that a worker fetches ahead are hidden, and "
        "can make these figures wrong by half. If each worker takes a job only when it is free for it, say "
        "so with --prefetch 1 or `prefetch: 1`."
    )
    return (Caveat(WarningCode.PREFETCH, advice),)
