"""The daemon: its parts, how they start and stop, and what it tells of them.

    broker -> subscriber -> intake -> inbox -> scheduler -> monitor -> view -> HTTP
                                        '-> writer -> store

The event loop takes messages and answers requests. The pool's threads and workers feed the monitors and
fit, another thread writes the state, and the loop waits for none of them.
"""

import asyncio
import logging
import time
from contextlib import AsyncExitStack
from dataclasses import replace
from importlib.metadata import version
from typing import Self

from threadpoolctl import threadpool_limits

from mg1_agent.errors import InputError
from mg1_agent.mqtt.client import new_client_id
from mg1_agent.mqtt.subscriber import Subscriber
from mg1_agent.outputs import metrics
from mg1_agent.report import Report
from mg1_agent.service.config import Config, MqttConfig, secrets, verify
from mg1_agent.service.fitting.views import Detail
from mg1_agent.service.http.server import serving
from mg1_agent.service.intake.receiver import Receiver
from mg1_agent.service.intake.router import Router
from mg1_agent.service.persistence.writer import StateWriter
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.registry import Queue, Queues
from mg1_agent.service.scheduling.pool import WorkerPool
from mg1_agent.shards import ALONE, Shard
from mg1_agent.state.records import Session

log = logging.getLogger(__name__)

TICK = 1.0


class Daemon:
    """Runs for the length of an `async with` block. Entering raises InputError if it cannot start."""

    def __init__(self, config: Config, shard: Shard = ALONE) -> None:
        verify(config)
        self.config, self.shard = config, shard
        self.address = config.http.listen
        self.token = secrets.token(config.http)
        self.queues = Queues()
        self.reloaded = True
        self._version = version("mg1-agent")
        self._client_id = new_client_id()
        self._drops = Drops()
        self._router = Router(config, shard)
        self._pool = WorkerPool(self.queues, self._drops, config)
        self._receiver = Receiver(self.queues, self._drops, self._router, config.limits, self._pool)
        self._subscriber = Subscriber(
            self._mqtt(),
            self._router.filters,
            self._receiver.receive,
            messages=lambda: self._receiver.messages,
            persistent=config.state_dir is not None,
        )
        self._writer: StateWriter | None = None
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            stack.callback(self._pool.close)
            self.address = await stack.enter_async_context(serving(self, self.config.http.listen))
            jobs = [self._subscriber.run, self._tick, *(scheduler.run for scheduler in self._pool.schedulers)]
            if self.config.state_dir:
                self._writer = writer = StateWriter(self.config.state_dir, self.queues, self._pool)
                stack.push_async_callback(writer.close)
                await self._restore(writer)
                stack.callback(self._note_session)
                jobs += [writer.keep_journal, writer.keep_snapshots]
            self._tasks = [asyncio.create_task(job()) for job in jobs]
            stack.push_async_callback(self._stop_tasks)
            self._stack = stack.pop_all()
        share = f" as shard {self.shard}" if self.shard != ALONE else ""
        log.info("mg1-agent %s is listening on http://%s%s", self._version, self.address, share)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def failure(self) -> None:
        """Raises what ends any part of the daemon. None is meant to end."""
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    @property
    def problem(self) -> str | None:
        """Why it is not ready, if it is not."""
        return self._subscriber.problem

    @property
    def ready(self) -> bool:
        return self._subscriber.ready

    def reports(self) -> dict[str, Report]:
        """Each queue's last report for its first window and estimator."""
        return {queue.name: queue.view.report for queue in self.queues}

    def reconfigure(self, config: Config) -> None:
        """Raises InputError, and changes nothing, if the configuration cannot be taken on."""
        verify(config)
        if (config.http.listen, config.state_dir) != (self.config.http.listen, self.config.state_dir):
            raise InputError("a change of http.listen or state_dir needs a restart")
        router, token = Router(config, self.shard), secrets.token(config.http)
        self.config, self._router, self.token = config, router, token
        for queue in self.queues:
            if found := router.settings(queue.name, queue.topic):
                queue.changed = True
                queue.settings, queue.sender = found
            else:
                self.queues.forget(queue, "it has left the configuration")
        self._receiver.configure(router, config.limits)
        self._pool.configure(config)
        self._subscriber.configure(self._mqtt(), router.filters)

    async def accept(self, queue: Queue) -> None:
        """Makes the queue's present service times its reference, and stores that."""
        scheduler = self._pool.of(queue)
        await scheduler.catch_up(queue)
        await scheduler.ask(queue, lambda monitor: monitor.accept())
        log.info("queue %r has a new normal, accepted by an operator", queue.name)
        queue.changed = True
        await scheduler.refresh(queue)
        if self._writer:
            await self._writer.save([queue.name])

    async def detail(self, queue: Queue, report: Report, window: str) -> Detail:
        return await self._pool.of(queue).ask(queue, lambda monitor: monitor.detail(report, window))

    def exposition(self) -> bytes:
        sheet = metrics.Sheet()
        for queue in self.queues:
            label = metrics.label("queue", queue.name)
            sheet.add(metrics.SAMPLES, label, queue.taken)
            sheet.add(metrics.LAST_SAMPLE, label, queue.received)
        for reason, count in self._drops.counts.items():
            sheet.add(metrics.DROPPED, metrics.label("reason", reason), count)
        sheet.add(metrics.BUILD, metrics.label("version", self._version), 1)
        for name, value in {
            metrics.CONNECTED: self.ready,
            metrics.MESSAGES: self._receiver.messages,
            metrics.DISCONNECTS: self._subscriber.disconnects,
            metrics.QUEUES: len(self.queues),
            metrics.BACKLOG: self.queues.backlog,
            metrics.STRETCH: self._pool.stretch,
            metrics.RELOADED: self.reloaded,
            metrics.SAVED: self._writer.healthy if self._writer else None,
        }.items():
            sheet.add(name, "", value)
        parts = [sheet.lines(), *(queue.view.lines for queue in self.queues)]
        return metrics.exposition(parts, self._pool.worker_pids)

    def _mqtt(self) -> MqttConfig:
        """With this agent's own client ID, though all shards have one configuration."""
        chosen = self.config.mqtt.client_id
        if chosen and self.shard != ALONE:
            chosen = f"{chosen}-{self.shard.number}"
        return replace(self.config.mqtt, client_id=chosen or self._client_id)

    async def _restore(self, writer: StateWriter) -> None:
        await writer.restore(self._router)
        self._client_id = writer.session.client_id
        self._subscriber.held |= writer.session.filters
        self._subscriber.configure(self._mqtt(), self._router.filters)
        self._note_session()
        await writer.write_journal()

    def _note_session(self) -> None:
        if self._writer:
            self._writer.session = Session(self._client_id, self._subscriber.held)

    async def _tick(self) -> None:
        while True:
            start = time.monotonic()
            await asyncio.sleep(TICK)
            self.queues.age(self.config, time.monotonic() - start if self.ready else 0.0)
            self._pool.find_crowded()
            self._note_session()

    async def _stop_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
