"""Dramatiq's queues, from the IDs of the messages that wait and of those that each worker holds.

A worker process holds up to twice as many messages of each queue as it has threads, and works on the oldest.
Nothing counts the jobs, so a job has ended when its ID is no longer seen. A retry has an ID of its own, and a
delayed message waits in a queue apart.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from mg1_agent.findings import Caveat, Description, WarningCode
from mg1_agent.probes.reader import BaseReader, Reading
from mg1_agent.probes.servers.redis import THREADS
from mg1_agent.probes.servers.redis.connection import Command, Connection, text
from mg1_agent.probes.servers.redis.sightings import Sightings
from mg1_agent.probes.servers.redis.source import SHARED, Source

DEFAULT_THREADS, PREFETCH_PER_THREAD = 8, 2
SILENT_MS = 10_000
"""A live worker asks for messages about once a second, and each request is its heartbeat."""
HEAD = 100
"""So many of the waiting IDs are read, so that a job counts even if no poll finds it with a worker."""
LONGEST_FETCH = 3.0
"""Seconds within which a worker that has room takes a waiting message."""
MOST_SEEN_ONCE = 0.1
"""If this share of the jobs is seen at one poll only, about half as many more are seen at none."""
_TOO_BRIEF = (
    "Dramatiq keeps no count of its jobs, and too many of these are over between two polls. Leave the "
    "interval at auto, or use `watch timers` on the page of Dramatiq's Prometheus middleware."
)
_ASSUMED = (
    f"Each worker process is assumed to have Dramatiq's {DEFAULT_THREADS} threads. If not, give --threads N."
)
_MISFIT = Caveat(
    WarningCode.WORKERS,
    "Workers hold more or fewer messages than their supposed threads would, so the jobs in service are "
    "miscounted. Give the threads of one worker process with --threads N or `threads:`.",
)


@dataclass
class _Queue:
    completed: int = 0
    seen: dict[bytes, float] = field(default_factory=dict)
    """When each ID in view was first seen."""
    polled: float = 0.0
    head: tuple[list[bytes], float] = ([], 0.0)
    """The first waiting ID, if there is one, and since when it has been the first."""
    workers: set[bytes] = field(default_factory=set)
    """Producers have heartbeats too, so a worker is known by having held a message."""
    misfit: bool = False
    sightings: Sightings = field(default_factory=lambda: Sightings(MOST_SEEN_ONCE, _TOO_BRIEF))

    def see(self, time: float, head: list[bytes], held: list[bytes]) -> None:
        before, self.seen = self.seen, {job: self.seen.get(job, time) for job in (*head, *held)}
        stays = [self.polled - since for job, since in before.items() if job not in self.seen]
        self.sightings.add(stays)
        self.completed, self.polled = self.completed + len(stays), time
        if head[:1] != self.head[0] or not head:
            self.head = head[:1], time


class Dramatiq(Source):
    KEY = re.compile(rb"(.+):(?:__heartbeats__|([^:]+)\.msgs)")

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        super().__init__(reader, link, root)
        self._stated = THREADS.of(reader.probe)
        self._threads = self._stated or DEFAULT_THREADS
        self._queues = defaultdict(_Queue, {b"default": _Queue()})
        self._newest_beat = 0.0
        self._held: dict[bytes, dict[bytes, bytes]] = {}
        """For each worker, the queue of each of its messages, from the oldest on."""

    @staticmethod
    def check(key: re.Match[bytes]) -> Command:
        return ["EXISTS", key[1] + b":__heartbeats__"]

    def notice(self, key: re.Match[bytes], reply: Any) -> None:
        if key[2]:
            self._queues.setdefault(key[2].removesuffix(b".DQ").removesuffix(b".XQ"), _Queue())

    async def read(self) -> dict[str, Reading]:
        live = await self._live()
        lines, held = await self._snapshot({name: q.workers & live for name, q in self._queues.items()})
        if any(
            total > waiting + sum(map(len, held[name].values()))
            for name, (total, waiting, _) in lines.items()
        ):
            lines, held = await self._snapshot(dict.fromkeys(self._queues, live))  # a worker is new
        before, self._held = self._held, {}
        for worker in live:
            jobs = {job: name for name in held for job in held[name].get(worker, ())}
            self._held[worker] = {job: jobs[job] for job in before.get(worker, ()) if job in jobs} | jobs
        serving = {worker: Counter([*jobs.values()][: self._threads]) for worker, jobs in self._held.items()}
        readings = {}
        for name, queue in self._queues.items():
            total, _, head = lines[name]
            queue.see(self.link.span[0], head, [job for jobs in held[name].values() for job in jobs])
            queue.workers = {w for w in live if w in queue.workers or held[name].get(w)}
            self._check_threads(queue, max(map(len, held[name].values()), default=0))
            busy = sum(serving[worker][name] for worker in queue.workers)
            shared = any(
                queue.workers & other.workers for other in self._queues.values() if other is not queue
            )
            fields = {"waiting": max(0, total - busy), "busy": busy, "completed": queue.completed}
            description = Description(
                title=f"Dramatiq queue {text(name)}",
                caveats=(_MISFIT,) * queue.misfit,
                hints=(_ASSUMED,) * (not self._stated) + (SHARED,) * shared,
                refusal=queue.sightings.refusal,
            )
            reading = Reading(
                *self.link.span, fields | {"workers": self._threads * len(queue.workers)}, description
            )
            readings[text(self.root + b":" + name)] = reading
        used = [queue for queue in self._queues.values() if queue.completed or queue.seen]
        self.longest_interval = min((q.sightings.longest_interval for q in used), default=float("inf"))
        return readings

    def close(self) -> None:
        self._newest_beat = 0.0

    async def _live(self) -> set[bytes]:
        """Heartbeats are compared with the newest, since the workers' clock may differ from ours."""
        since = self._newest_beat - SILENT_MS
        [flat] = await self.link.ask(
            ["ZRANGEBYSCORE", self.root + b":__heartbeats__", since, "+inf", "WITHSCORES"]
        )
        beats = dict(zip(flat[::2], map(float, flat[1::2]), strict=True))
        self._newest_beat = max(beats.values(), default=0.0)
        return {worker for worker, beat in beats.items() if beat >= self._newest_beat - SILENT_MS}

    async def _snapshot(
        self, workers: dict[bytes, set[bytes]]
    ) -> tuple[dict[bytes, list[Any]], dict[bytes, dict[bytes, list[bytes]]]]:
        """By queue: its messages, the waiting ones and the first IDs; and the IDs that each worker holds."""
        commands: list[Command] = []
        for name in workers:
            key = self.root + b":" + name
            commands += [["HLEN", key + b".msgs"], ["LLEN", key], ["LRANGE", key, 0, HEAD - 1]]
            commands += [["SMEMBERS", b"%b:__acks__.%b.%b" % (self.root, w, name)] for w in workers[name]]
        replies, lines, held = iter(await self.link.snapshot(*commands)), {}, {}
        for name in workers:
            lines[name] = [next(replies) for _ in range(3)]
            held[name] = {worker: next(replies) for worker in workers[name]}
        return lines, held

    def _check_threads(self, queue: _Queue, most_held: int) -> None:
        """A message stays first in line only while every worker holds all that it may."""
        full = PREFETCH_PER_THREAD * self._threads
        if most_held >= full or (most_held and queue.polled - queue.head[1] > LONGEST_FETCH):
            queue.misfit = most_held > full or (most_held <= self._threads and not self._stated)
