"""Shares one fitting thread among its queues.

Each queue is refreshed `period` seconds after its last turn, the longest overdue first. When the
thread cannot keep up, all refreshes therefore stretch alike. Samples wait in their inbox for that
turn, since a monitor takes many at once for little more than one. A crowded inbox also gets turns
that only feed; when both kinds wait, each gets half of the time. So does a queue whose samples are so
costly that a turn, which is bounded in time, has left some of them unread.
"""

import asyncio
import contextlib
import heapq
import itertools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Concatenate, ParamSpec, TypeVar

from mg1_agent.service.config import Config
from mg1_agent.service.fitting.guarded import GuardedMonitor
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.inbox import CHUNK_SAMPLES
from mg1_agent.service.queues.queue import Queue
from mg1_agent.service.queues.registry import Queues
from mg1_agent.state.records import Chunk

P = ParamSpec("P")
T = TypeVar("T")

CROWDED = 20_000
"""An inbox of so many samples does not wait for its queue's turn."""
SILENCE = 2.0
SILENT_PERIODS = 3
"""After the shorter of these two without a message, no late sample is waited for."""


class Scheduler:
    def __init__(self, queues: Queues, drops: Drops, config: Config) -> None:
        self._queues, self._drops, self._config = queues, drops, config
        self._thread = ThreadPoolExecutor(1, "fitting")
        self._turns: list[tuple[float, int, Queue]] = []
        self._tickets = itertools.count()
        self._crowded: dict[Queue, None] = {}
        self._wake = asyncio.Event()

    @property
    def stretch(self) -> float:
        """How long the most overdue queue has gone without a turn, in periods; 1 if none is overdue."""
        overdue = time.monotonic() - self._turns[0][0] if self._turns else 0.0
        return 1 + max(overdue, 0.0) / self._config.refresh

    def configure(self, config: Config) -> None:
        """Every queue gets a turn at once, to take on its new settings."""
        self._config = config
        now = time.monotonic()
        self._turns = sorted((min(due, now), ticket, queue) for due, ticket, queue in self._turns)
        self._wake.set()

    def schedule(self, queue: Queue, due: float | None = None) -> None:
        heapq.heappush(self._turns, (due or time.monotonic(), next(self._tickets), queue))
        self._wake.set()

    def hurry(self, queue: Queue) -> None:
        """It gets a turn that only feeds."""
        self._crowded[queue] = None
        self._wake.set()

    async def run(self) -> None:
        lead = 0.0  # seconds spent on feeding minus those spent on refreshes, while both were waiting
        while True:
            start = time.monotonic()
            wait = self._turns[0][0] - start if self._turns else None
            due = wait is not None and wait <= 0
            if not (due and self._crowded):
                lead = 0.0
            if self._crowded and lead <= 0:
                await self._relieve(next(iter(self._crowded)))
                lead += time.monotonic() - start
            elif due:
                queue = heapq.heappop(self._turns)[2]
                was_behind = bool(queue.unread)  # if it falls behind now, this turn was spent on feeding
                if queue in self._queues:
                    self.schedule(queue, start + self._config.refresh)
                    await self.refresh(queue)
                lead += (time.monotonic() - start) * (1 if queue.unread and not was_behind else -1)
            else:
                self._wake.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(wait):
                        await self._wake.wait()

    async def refresh(self, queue: Queue) -> None:
        """Brings the queue's view up to date, unless nothing has changed."""
        silent = time.monotonic() - queue.heard > min(SILENCE, SILENT_PERIODS * self._config.refresh)
        if not queue.unread:  # or else it is being hurried, and would get two costly turns in a row
            await self.feed(queue, flush=silent)
        if queue.changed and not queue.restoring:
            queue.changed, buckets = False, self._config.metrics.exported_buckets
            view, missing, ended = await self.ask(queue, GuardedMonitor.refresh, queue.description, buckets)
            queue.histogram.add(buckets, ended)
            queue.show(view, self._config.stale_after)
            queue.missing += missing
            if missing and not queue.polled:  # a probe tells of its own faults
                self._drops.note_missing(missing, queue.origin)
        else:
            await asyncio.sleep(0)

    async def feed(self, queue: Queue, *, flush: bool = False) -> int:
        """Feeds the monitor for one turn, and returns how many samples the monitor has read."""
        chunks = self._queues.take(queue)
        flush = flush and not queue.inbox.size and (queue.holding or bool(chunks))
        if not (flush or queue.unread or queue.restoring):
            return 0
        queue.holding = not flush
        queue.changed |= bool(chunks)  # at once, or a turn that comes meanwhile would find nothing to do
        return await asyncio.shield(self._feed(queue, chunks, flush))  # the backlog must hear of the result

    async def _feed(self, queue: Queue, chunks: list[Chunk], flush: bool) -> int:
        fed = await self.ask(queue, GuardedMonitor.feed, chunks, flush=flush, in_order=queue.polled)
        self._queues.note_read(queue, fed.read)
        queue.note_fed(fed.read, fed.taken, fed.dropped.total())
        for reason, count in fed.dropped.items():
            self._drops.count(reason, count, queue.origin)
        queue.restoring = fed.restoring
        if (queue.unread or queue.restoring) and queue in self._queues:
            queue.holding = True
            self.hurry(queue)
        return fed.read

    async def hand_over(self, queue: Queue) -> None:
        """Gives the monitor all that has been received until now, with other queues' turns in between."""
        for _ in range(2 * queue.inbox.size // CHUNK_SAMPLES + 1):  # two turns take at least one full chunk
            await self.feed(queue)

    async def catch_up(self, queue: Queue) -> None:
        """As `hand_over`, and waits until the monitor has read them."""
        left = queue.backlog
        while queue in self._queues and (queue.restoring or min(left, queue.backlog) > 0):
            left -= await self.feed(queue)

    async def ask(
        self,
        queue: Queue,
        method: Callable[Concatenate[GuardedMonitor, P], T],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> T:
        """Calls the queue's monitor on the fitting thread. Calls run in their order, even if cancelled."""
        monitor, settings = queue.monitor, queue.settings

        def run() -> T:
            monitor.configure(settings)
            return monitor.call(method, *args, **kwargs)

        return await self.on_thread(run)

    async def on_thread(self, task: Callable[[], T]) -> T:
        return await asyncio.shield(asyncio.wrap_future(self._thread.submit(task)))

    def close(self) -> None:
        self._thread.shutdown()

    async def _relieve(self, queue: Queue) -> None:
        del self._crowded[queue]
        was_restoring = queue.restoring
        await self.feed(queue)
        if was_restoring and not queue.restoring:  # it has missed its first refresh
            await self.refresh(queue)
        if queue.inbox.size >= CROWDED and queue in self._queues:
            self._crowded[queue] = None
