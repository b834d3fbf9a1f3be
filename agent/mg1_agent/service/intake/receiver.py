"""From a message to a queue's inbox. This runs for every message, on the event loop, and never waits."""

import logging
import time

from mg1_agent.service.config import Limits
from mg1_agent.service.intake.router import Route, Router
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.registry import Queue, Queues
from mg1_agent.service.scheduling.pool import WorkerPool

log = logging.getLogger(__name__)

CACHED_TOPICS = 200_000
CACHED_LENGTH = 400


class Receiver:
    def __init__(
        self, queues: Queues, drops: Drops, router: Router, limits: Limits, pool: WorkerPool
    ) -> None:
        self._queues, self._drops, self._pool = queues, drops, pool
        self.messages = 0
        self.configure(router, limits)

    def configure(self, router: Router, limits: Limits) -> None:
        self._router, self._limits = router, limits
        self._known: dict[str, list[Route] | str] = {}

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.messages += 1
        routes = self._known.get(topic)
        if routes is None:
            routes = self._look_up(topic)
        if not routes or not payload:  # another shard's, or the clearing of a retained message
            return
        if isinstance(routes, str) or retained:
            self._drops.count(routes if isinstance(routes, str) else "retained", 1, topic, payload)
            return
        try:
            for route in routes:
                self._deliver(route, topic, payload)
        except Exception:  # it would end the connection, and the broker would send the message again
            if not self._drops.counts["internal_error"]:
                log.exception("internal error on a message; please report this")
            self._drops.count("internal_error", 1, topic, payload)

    def _look_up(self, topic: str) -> list[Route] | str:
        routes = self._router.routes(topic)
        if len(topic) <= CACHED_LENGTH:
            if len(self._known) >= CACHED_TOPICS:
                self._known.clear()
            self._known[topic] = routes
        return routes

    def _deliver(self, route: Route, topic: str, payload: bytes) -> None:
        queue = self._queues.by_name.get(route.name)
        if refusal := self._refusal(route, queue):
            self._drops.count(refusal, 1, topic, payload)
            return
        received = time.time()
        times, workloads, dropped = route.decoder.decode(payload, received)
        for reason in dropped:
            self._drops.count(reason, dropped[reason], topic, payload)
        if not times:
            return
        if times[0] != times[0]:  # NaN: a lone sample without a time
            times = [received]
        if queue is None:
            queue = self._open(route, topic)
        queue.inbox.append(times, workloads)
        self._queues.backlog += len(times)
        queue.topic, queue.sender = topic, route.sender
        queue.received, queue.heard = received, time.monotonic()

    def _refusal(self, route: Route, queue: Queue | None) -> str | None:
        if queue is None:
            return "too_many_queues" if len(self._queues) >= self._limits.queues else None
        if queue.sender != route.sender and queue.sender is not None and not queue.overdue:
            return "name_taken"
        # A queue may hold as much as is still free. So a flood gets half, and leaves room for the rest.
        if queue.inbox.size >= self._limits.backlog - self._queues.backlog:
            return "backlog_full"
        return None

    def _open(self, route: Route, topic: str) -> Queue:
        log.info("queue %r appeared on %r", route.name, topic[:CACHED_LENGTH])
        queue = self._queues.by_name[route.name] = Queue(
            self._pool.new_monitor(route.name, route.settings), topic, route.sender, time.time()
        )
        self._pool.schedule(queue)
        return queue
