"""Whether samples may join a queue, and their way into its inbox. This runs on the loop, and never waits.

A queue has one source: a topic or a probe, and on a topic one series. Samples of another are refused and
both are named, since two queues pooled give a confident answer that is true of neither. Once the queue is
stale, the other source takes it over. If it began only when the first had ended, it is the same queue under
a new name, such as a new host's, and the windows stay. If both sent at once, the queue starts afresh.
"""

import logging
import math
import time
from collections.abc import Mapping

from mg1_agent.samples import report_kind_of
from mg1_agent.service.config import Limits
from mg1_agent.service.intake.router import Route
from mg1_agent.service.queues.queue import Queue, Source
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.scheduling.cores import WorkerPool

log = logging.getLogger(__name__)

SHOWN = 300
"""The log shows this many characters of a topic or a series."""


class Admission:
    def __init__(self, queues: Queues, pool: WorkerPool, limits: Limits) -> None:
        self._queues, self._pool, self.limits = queues, pool, limits

    def refusal(self, route: Route) -> str | None:
        """The reason to refuse whatever comes on this route now, so that it need not be read."""
        queue = self._queues.by_name.get(route.name)
        if queue is None:
            return "too_many_queues" if len(self._queues) >= self.limits.queues else None
        if queue.source.sender not in (route.sender, None) and _defends(queue):
            return "name_taken"
        # A queue may hold as much as is still free. So a flood gets half, and leaves room for the rest.
        if queue.backlog >= self.limits.backlog - self._queues.backlog:
            return "backlog_full"
        return None

    def admit(
        self, route: Route, origin: str, series: str, times: list[float], fields: Mapping[str, list[float]]
    ) -> str | None:
        """Takes samples for which `refusal` found no reason. If they are of another series, it names both."""
        queue = self._queues.by_name.get(route.name)
        if queue and queue.source != (route.sender, series):
            sender, known = queue.source
            if sender is not None and known not in (series, None) and _defends(queue):
                return f"{queue.name!r} has {_shown(known)}, and this is {_shown(series)}"
            queue = self._hand_over(queue, Source(route.sender, series))
        if queue is None:
            log.info("queue %r appeared on %r", route.name, origin[:SHOWN])
            monitor, source = self._pool.new_monitor(route.name), Source(route.sender, series)
            queue = Queue(monitor, route.settings, origin, source, time.time(), report_kind_of(fields))
            self._pool.enlist(queue)
        self._queues.append(queue, times, fields)
        queue.describe(route.description)
        queue.origin, queue.polled = origin, route.decoder is None
        queue.received, queue.heard = time.time(), time.monotonic()
        return None

    def _hand_over(self, queue: Queue, source: Source) -> Queue | None:
        if None not in queue.source and queue.heard > queue.contested:
            self._queues.forget(queue, "its source has ended, and another that sent beside it takes its name")
            return None
        if None not in queue.source:
            log.info("queue %r goes on with %s on %r", queue.name, _shown(source.series), source.sender)
        queue.source, queue.contested = source, math.inf
        return queue


def _defends(queue: Queue) -> bool:
    """Whether the queue keeps another source out, which it then remembers."""
    if queue.overdue:
        return False
    queue.contested = min(queue.contested, time.monotonic())
    return True


def _shown(series: str | None) -> str:
    return f"the series {series[:SHOWN]!r}" if series else "samples that name no series"
