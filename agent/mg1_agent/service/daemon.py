"""The daemon's parts, how they start and stop, and what it tells of them."""

import asyncio
import logging
import math
import time
from contextlib import AsyncExitStack, closing
from dataclasses import replace
from typing import Self

from threadpoolctl import threadpool_limits

from mg1_agent import __version__
from mg1_agent.errors import InputError
from mg1_agent.kinds import open_analysis
from mg1_agent.outputs import metrics
from mg1_agent.report import Report
from mg1_agent.samples import Samples
from mg1_agent.service.config import Config, QueueConfig, verify
from mg1_agent.service.fitting.guarded import GuardedMonitor
from mg1_agent.service.fitting.views import Detail
from mg1_agent.service.http.server import serving
from mg1_agent.service.intake.admission import Admission
from mg1_agent.service.intake.broker import BrokerLink
from mg1_agent.service.intake.probing import Probing
from mg1_agent.service.intake.receiver import Receiver
from mg1_agent.service.intake.router import Route, Router
from mg1_agent.service.persistence.receipts import Receipts
from mg1_agent.service.persistence.recovery import Recovery
from mg1_agent.service.persistence.writer import StateWriter
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.queue import Queue, Source
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.scheduling.cores import WorkerPool
from mg1_agent.service.tasks import Tasks
from mg1_agent.settings import Settings
from mg1_agent.shards import ALONE, Shard
from mg1_agent.state.migrations import FORMAT
from mg1_agent.state.store import Store

log = logging.getLogger(__name__)

TICK = 1.0
"""Seconds between looks for queues that are stale or crowded."""
TRIAL_SECONDS = 1.0
"""Monitors are restored for this long before the first write, so that unusable state is left untouched."""


class Daemon:
    """Runs for the length of an `async with` block. Entering raises InputError if it cannot start."""

    def __init__(self, config: Config, shard: Shard = ALONE) -> None:
        verify(config)
        self.config, self.shard = config, shard
        self.address, self.access = config.http.listen, config.http.access()
        self.queues = Queues()
        self.reloaded = True
        self._version = __version__
        self._started = asyncio.Event()
        self._tasks, self._drops, self._router = Tasks(), Drops(), Router(config, shard)
        self._pool = WorkerPool(self.queues, self._drops, config)
        self._admission = Admission(self.queues, self._pool, config.limits)
        self._receipts = Receipts() if config.state_dir else None
        self._receiver = Receiver(self._admission, self._drops, self._router, self._receipts)
        self._broker = BrokerLink(self._receiver, self._tasks, shard, stored=bool(config.state_dir))
        self._probing = Probing(self._admission, self._drops, self._tasks)
        self._writer: StateWriter | None = None
        self._lost_samples: int | None = None

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            store = self.config.state_dir and stack.enter_context(closing(Store(self.config.state_dir)))
            stack.callback(self._pool.close)
            self.address = await stack.enter_async_context(serving(self, self.config.http.listen))
            if store:
                self._writer = await self._restore(store)
                stack.push_async_callback(self._writer.close)
            if any(entry.workers is None for entry in self.config.subscribed):
                # Load the code for workloads now, so that the first samples do not wait for it.
                await asyncio.to_thread(open_analysis, "workload", Settings())
            stack.push_async_callback(self._tasks.stop)
            await self._start_intake(stack)
            for job in (self._tick, *(scheduler.run for scheduler in self._pool.schedulers)):
                self._tasks.start(job())
            self._stack = stack.pop_all()
        self._started.set()
        share = f" as shard {self.shard}" if self.shard != ALONE else ""
        log.info("mg1-agent %s is listening on %s%s", self._version, self.url, share)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def failure(self) -> None:
        """Raises what ends any part of the daemon. None is meant to end."""
        await self._tasks.failure()

    @property
    def url(self) -> str:
        """That of the status page, with no final slash."""
        return replace(self.config.http, listen=self.address).url

    @property
    def problem(self) -> str | None:
        """Why it is not ready, if it is not."""
        return self._broker.problem if self._started.is_set() else "starting"

    @property
    def ready(self) -> bool:
        return self.problem is None

    @property
    def failing_probes(self) -> dict[str, str]:
        """By queue, what is wrong."""
        return self._probing.failing

    def reports(self) -> dict[str, Report]:
        """Each queue's last report for its first window and estimator."""
        return {queue.name: queue.view.report for queue in self.queues}

    def feed(self, name: str, samples: Samples) -> None:
        """Samples from this process, for a queue with the default entry's settings."""
        self._probing.take(Route(name, name, self.config.settings(QueueConfig())), samples)

    def reconfigure(self, config: Config) -> None:
        """Raises InputError, and changes nothing, if the configuration cannot be taken on."""
        verify(config)
        if (config.http.url, config.state_dir) != (self.config.http.url, self.config.state_dir):
            raise InputError(
                "a change of http.listen or state_dir needs a restart, as does turning TLS on or off"
            )
        self.config, self._router, self.access = config, Router(config, self.shard), config.http.access()
        for queue in self.queues:
            if route := self._router.find(queue.name, queue.origin):
                queue.changed = True
                queue.settings, queue.source = route.settings, Source(route.sender, queue.source.series)
            else:
                self.queues.forget(queue, "it has left the configuration")
        self._admission.limits = config.limits
        self._receiver.configure(self._router)
        self._pool.configure(config)
        self._probing.configure(self._router)
        self._broker.configure(config, self._router)
        self._broker.switch(on=bool(config.subscribed))

    async def accept(self, queue: Queue) -> None:
        """Makes the queue's present service times its reference, and stores that."""
        await self._started.wait()
        scheduler = self._pool.scheduler_of(queue)
        await scheduler.catch_up(queue)
        await scheduler.ask(queue, GuardedMonitor.accept)
        log.info("queue %r has a new normal, accepted by an operator", queue.name)
        queue.changed = True
        await scheduler.refresh(queue)
        if self._writer:
            await self._writer.save([queue.name])
            await self._writer.save_estimates(older_than=math.inf)

    async def detail(self, queue: Queue, report: Report, window: str) -> Detail:
        await self._started.wait()
        scheduler = self._pool.scheduler_of(queue)
        return await scheduler.ask(queue, GuardedMonitor.detail, report, window, queue.view.gauges)

    def exposition(self) -> bytes:
        wanted = self.config.metrics
        status = metrics.AgentStatus(
            version=self._version,
            shard=self.shard,
            queues=[
                metrics.QueueCounters(
                    q.name, q.taken, q.missing, q.received, q.description.title if wanted.titles else None
                )
                for q in self.queues
            ],
            polls=self._probing.polls,
            dropped=self._drops.counts,
            mqtt=self._broker.status if self.config.subscribed else None,
            backlog=self.queues.backlog,
            refresh_stretch=self._pool.stretch,
            reloaded=self.reloaded,
            state_saved=self._writer.healthy if self._writer else None,
            lost_samples=self._lost_samples,
        )
        parts = [queue.view.lines for queue in self.queues]
        parts += [queue.histogram.lines for queue in self.queues if not queue.stale]
        return metrics.exposition(
            [metrics.agent_lines(status), *parts], self._pool.worker_pids, wanted.exclude
        )

    async def _restore(self, store: Store) -> StateWriter:
        assert self._receipts
        recovery = Recovery(store, self._router, self.queues, self._pool, self.config.stale_after)
        await recovery.serve_estimates()
        recovered = await recovery.recover(self._receipts)
        self._lost_samples = store.lost.samples
        if session := store.session():
            self._broker.resume(session)
        # An older format is tried whole, since the first write leaves no way back to the earlier release.
        deadline = time.monotonic() + (TRIAL_SECONDS if store.version == FORMAT else math.inf)
        for queue in self.queues:
            if time.monotonic() < deadline:
                await self._pool.scheduler_of(queue).ask(queue, GuardedMonitor.feed, ())
        return StateWriter(store, recovered, self.queues, self._pool, self._broker, self._receipts)

    async def _start_intake(self, stack: AsyncExitStack) -> None:
        """It stops in reverse: no more samples, then the last are stored and acknowledged."""
        self._broker.configure(self.config, self._router)
        if writer := self._writer:
            await writer.commit()  # the client ID, before the broker holds anything under it
            writing = [self._tasks.start(job()) for job in (writer.keep_journal, writer.keep_snapshots)]
            stack.push_async_callback(writer.finish_journal)
            stack.push_async_callback(self._tasks.stop, writing)
            stack.callback(self._broker.subscriber.pause)
        stack.push_async_callback(self._probing.stop)
        self._probing.configure(self._router)
        self._broker.switch(on=bool(self.config.subscribed))

    async def _tick(self) -> None:
        while True:
            start = time.monotonic()
            await asyncio.sleep(TICK)
            self.queues.age(self.config, time.monotonic() - start, subscribed=self.ready)
            self._probing.retire(self.queues)
            self._pool.find_crowded()
