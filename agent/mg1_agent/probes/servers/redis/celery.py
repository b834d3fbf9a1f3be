"""Celery's workers, from the heartbeats that they publish every 2 s.

At Celery's defaults a running task is in no key, and a queue's list lacks the tasks that are prefetched. A
heartbeat has the worker's `active` tasks and a count of those that it has started, but not their queues.
So the figures are those of a queue only if it is the only one. Otherwise workers are pooled by node name.
"""

import asyncio
import base64
import contextlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mg1_agent.findings import Description
from mg1_agent.probes.reader import BaseReader, Reading, now
from mg1_agent.probes.servers.prefetch import PREFETCH, prefetch_caveats
from mg1_agent.probes.servers.redis.beats import Beats
from mg1_agent.probes.servers.redis.connection import Command, Connection, text
from mg1_agent.probes.servers.redis.source import Source

FIRST_BEAT = 2.5
"""Seconds within which each live worker is heard, at the default interval."""
MISSED_BEATS = 3
"""A worker that is silent for so many of its intervals has gone."""
LONGEST_SILENCE = 60.0
"""Seconds after which the subscription is made anew, since a firewall may have dropped it."""
_SEPARATOR = b"\x06\x16"
_PRIORITIES = (b"", *(b"%b%d" % (_SEPARATOR, step) for step in (3, 6, 9)))
_NO_SHAPE = (
    "These tasks are shorter than the time between Celery's heartbeats, which then show only their mean. For "
    "percentiles, start the workers with a --heartbeat-interval of at most half a task's mean time."
)
_POOLED = (
    "Heartbeats do not name a task's queue, so these figures cover every task of these workers. To part "
    "them, give each queue's workers a node name of their own: celery worker -Q mail -n mail@%h.",
)
_SILENT = Description(
    hints=(
        "No Celery worker has sent a heartbeat. If workers run, remove --without-heartbeat. Or, if they use "
        "acks_late and a prefetch multiplier of 1, read the list with --queue, --workers and --prefetch 1.",
    )
)
_NOT_A_HEARTBEAT = (ValueError, LookupError, TypeError, OverflowError, RecursionError)


class _Worker(NamedTuple):
    active: int
    started: int
    expires: float


@dataclass
class _Pool:
    beats: Beats
    hints: tuple[str, ...]
    workers: dict[str, _Worker] = field(default_factory=dict)
    heard: set[str] = field(default_factory=set)
    completed: int = 0

    def hear(self, name: str, worker: _Worker) -> None:
        before = self.workers.get(name, worker)
        if worker.started >= before.started:  # or else it was restarted
            self.completed += max(0, worker.started - before.started - worker.active + before.active)
        self.workers[name] = worker
        self.heard.add(name)

    def sample(self, time: float) -> None:
        """If every worker has been heard since the last sample."""
        self.workers = {name: worker for name, worker in self.workers.items() if worker.expires > time}
        idle = not self.workers and not (self.beats.reading and time < self.beats.reading.end + FIRST_BEAT)
        if idle or (self.workers and self.heard >= self.workers.keys()):
            busy = sum(worker.active for worker in self.workers.values())
            self.beats.sample(time, {"busy": busy, "completed": self.completed}, self.hints)
            self.heard = set()


class Celery(Source):
    KEY = re.compile(rb"(.*)_kombu\.binding\.(?!celeryev\Z).+(?<!\.pidbox)", re.DOTALL)

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        super().__init__(reader, link, root)
        self._queues: set[bytes] = set()
        self._pools: dict[str, _Pool] = {}
        self._listener: asyncio.Task[None] | None = None
        self._heard = asyncio.Event()

    @staticmethod
    def check(key: re.Match[bytes]) -> Command:
        return ["SMEMBERS", key[0]]

    def notice(self, key: re.Match[bytes], reply: Any) -> None:
        before = len(self._queues)
        self._queues |= {self.root + binding.rpartition(_SEPARATOR)[2] for binding in reply}
        if before == 1 < len(self._queues):
            self._pools.clear()

    async def read(self) -> dict[str, Reading]:
        probe, alone = self.reader.probe, len(self._queues) == 1
        prefetch = PREFETCH.of(probe)
        named = [key for key in self._queues if text(key) == probe.queue]
        if named and (prefetch == 1 or not alone):
            about = Description(caveats=prefetch_caveats(prefetch), hints=() if prefetch == 1 else _POOLED)
            fields = {"waiting": await self._waiting(named)}
            return {text(named[0]): Reading(*self.link.span, fields, about)}
        if probe.queue and not named and not probe.queue.endswith("@*"):
            return {}
        await self._listen()
        if not self._pools:  # with no worker, nothing is prefetched
            fields = {"waiting": await self._waiting(self._queues), "busy": 0, "completed": 0}
            return {probe.queue or self._name("celery"): Reading(*self.link.span, fields, _SILENT)}
        for pool in self._pools.values():
            pool.sample(now())
        return {name: pool.beats.reading for name, pool in self._pools.items() if pool.beats.reading}

    def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener and not listener.cancel() and not listener.cancelled():
            listener.exception()  # the poll that failed has told of it

    async def _waiting(self, queues: Iterable[bytes]) -> int:
        return sum(
            await self.link.snapshot(*(("LLEN", key + step) for key in queues for step in _PRIORITIES))
        )

    def _name(self, node: str) -> str:
        return text(min(self._queues)) if len(self._queues) == 1 else f"{text(self.root)}{node}@*"

    async def _listen(self) -> None:
        """Subscribes if it must, and then waits for a heartbeat, so that the first poll has figures."""
        if self._listener is None:
            self._heard.clear()
            self._listener = asyncio.create_task(self._subscribe())
            heard = asyncio.create_task(self._heard.wait())
            try:
                await asyncio.wait([self._listener, heard], timeout=FIRST_BEAT, return_when="FIRST_COMPLETED")
            finally:
                heard.cancel()
        if self._listener.done():
            self._listener.result()

    async def _subscribe(self) -> None:
        start = b"%b/%d.celeryev/worker." % (self.root, self.link.database)
        channels = [start + event for event in (b"online", b"heartbeat", b"offline")]
        while True:
            with contextlib.closing(Connection(self.reader.probe)) as link, contextlib.suppress(TimeoutError):
                await link.ask(["SUBSCRIBE", *channels])
                while True:
                    async with asyncio.timeout(LONGEST_SILENCE):
                        kind, _, message = await link.message()
                    if kind == b"message":
                        with contextlib.suppress(*_NOT_A_HEARTBEAT):
                            self._hear(json.loads(base64.b64decode(json.loads(message)["body"])))

    def _hear(self, event: dict[str, Any]) -> None:
        host, time, alone = str(event["hostname"]), now(), len(self._queues) == 1
        life = 0.0 if event["type"] == "worker-offline" else MISSED_BEATS * float(event["freq"])
        worker = _Worker(int(event["active"]), int(event["processed"]), time + life)
        name = self._name(host.partition("@")[0])
        if name not in self._pools:
            beats = Beats(f"Celery {'queue' if alone else 'workers'} {name}", _NO_SHAPE)
            self._pools[name] = _Pool(beats, () if alone else _POOLED)
        self._pools[name].hear(host, worker)
        self._pools[name].sample(time)
        self._heard.set()
