"""The daemon: its parts, how they start and stop, and what it tells of them.

    broker -> subscriber -> intake -> inbox -> refresher -> watch -> view -> HTTP
                                        '-> keeper -> store

The event loop takes messages and answers requests. The crew's threads and workers feed the monitors and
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
from mg1_agent.service import http
from mg1_agent.service.config import Config, MqttConfig, secrets, verify
from mg1_agent.service.crew import Crew
from mg1_agent.service.drops import Drops
from mg1_agent.service.intake import Intake
from mg1_agent.service.queues import Queue, Queues
from mg1_agent.service.routes import Router
from mg1_agent.service.shards import ALONE, Shard
from mg1_agent.service.watch import Detail
from mg1_agent.state.keeper import Keeper
from mg1_agent.state.store import Session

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
        self._crew = Crew(self.queues, self._drops, config)
        self._intake = Intake(self.queues, self._drops, self._router, config.limits, self._crew)
        self._subscriber = Subscriber(
            self._mqtt(),
            self._router.filters,
            self._intake.receive,
            messages=lambda: self._intake.messages,
            persistent=config.state_dir is not None,
        )
        self._keeper: Keeper | None = None
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            stack.callback(self._crew.close)
            self.address = await stack.enter_async_context(http.serving(self, self.config.http.listen))
            jobs = [self._subscriber.run, self._tick, *(refresher.run for refresher in self._crew.refreshers)]
            if self.config.state_dir:
                self._keeper = keeper = Keeper(self.config.state_dir, self.queues, self._crew)
                stack.push_async_callback(keeper.close)
                await self._restore(keeper)
                stack.callback(self._note_session)
                jobs += [keeper.keep_journal, keeper.keep_snapshots]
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
        self._intake.configure(router, config.limits)
        self._crew.configure(config)
        self._subscriber.configure(self._mqtt(), router.filters)

    async def accept(self, queue: Queue) -> None:
        """Makes the queue's present service times its reference, and stores that."""
        refresher = self._crew.of(queue)
        await refresher.catch_up(queue)
        await refresher.ask(queue, lambda watch: watch.accept())
        log.info("queue %r has a new normal, accepted by an operator", queue.name)
        queue.changed = True
        await refresher.refresh(queue)
        if self._keeper:
            await self._keeper.save([queue.name])

    async def detail(self, queue: Queue, report: Report, window: str) -> Detail:
        return await self._crew.of(queue).ask(queue, lambda watch: watch.detail(report, window))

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
            metrics.MESSAGES: self._intake.messages,
            metrics.DISCONNECTS: self._subscriber.disconnects,
            metrics.QUEUES: len(self.queues),
            metrics.BACKLOG: self.queues.backlog,
            metrics.STRETCH: self._crew.stretch,
            metrics.RELOADED: self.reloaded,
            metrics.SAVED: self._keeper.healthy if self._keeper else None,
        }.items():
            sheet.add(name, "", value)
        parts = [sheet.lines(), *(queue.view.lines for queue in self.queues)]
        return metrics.exposition(parts, self._crew.worker_pids)

    def _mqtt(self) -> MqttConfig:
        """With this agent's own client ID, though all shards have one configuration."""
        chosen = self.config.mqtt.client_id
        if chosen and self.shard != ALONE:
            chosen = f"{chosen}-{self.shard.number}"
        return replace(self.config.mqtt, client_id=chosen or self._client_id)

    async def _restore(self, keeper: Keeper) -> None:
        await keeper.restore(self._router)
        self._client_id = keeper.session.client_id
        self._subscriber.held |= keeper.session.filters
        self._subscriber.configure(self._mqtt(), self._router.filters)
        self._note_session()
        await keeper.write_journal()

    def _note_session(self) -> None:
        if self._keeper:
            self._keeper.session = Session(self._client_id, self._subscriber.held)

    async def _tick(self) -> None:
        while True:
            start = time.monotonic()
            await asyncio.sleep(TICK)
            self.queues.age(self.config, time.monotonic() - start if self.ready else 0.0)
            self._crew.find_crowded()
            self._note_session()

    async def _stop_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
