"""Dramatiq's queues, from the IDs of the messages that wait and of those that each worker holds.

A worker process holds up to twice as many messages of each queue as it has threads, and works on the oldest.
Nothing counts the jobs, so a job has ended when its ID is no longer seen. A retry has an ID of its own, and a
delayed message waits in a queue apart.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

from mg1_agent.findings import Description, Refusal, Status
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
SLACK = 3
"""Messages by which a worker may seem short of its prefetch, because it acknowledged them a moment ago."""
MOST_SEEN_ONCE = 0.1
"""If this share of the jobs is seen at one poll only, about half as many more are seen at none."""
_TOO_BRIEF = (
    "Dramatiq keeps no count of its jobs, and too many of these are over between two polls. Leave the "
    "interval at auto, or use `watch timers` on the page of Dramatiq's Prometheus middleware."
)
_ASSUMED = (
    f"Each worker process is assumed to have Dramatiq's {DEFAULT_THREADS} threads. If not, give --threads N."
)
_OTHER_THREADS = Refusal(
    Status.WORKERS_UNKNOWN,
    f"The workers do not fetch as processes of {DEFAULT_THREADS} threads would, so the jobs in service are "
    "unknown. Give the threads of one worker process with --threads N or `threads:`.",
)


class _View(NamedTuple):
    """A queue at one poll."""

    present: int = 0
    listed: int = 0
    head: Sequence[bytes] = ()
    held: Mapping[bytes, set[bytes]] = {}


@dataclass
class _Queue:
    completed: int = 0
    view: _View = field(default_factory=_View)
    seen: dict[bytes, float] = field(default_factory=dict)
    """When each ID in view was first seen."""
    polled: float = 0.0
    workers: set[bytes] = field(default_factory=set)
    """Producers have heartbeats too, so a worker is known by having held a message."""
    other_threads: bool = False
    sightings: Sightings = field(default_factory=lambda: Sightings(MOST_SEEN_ONCE, _TOO_BRIEF))

    def see(self, time: float, view: _View) -> None:
        self._check_threads(view)
        before, self.seen = (
            self.seen,
            {job: self.seen.get(job, time) for job in chain(view.head, *view.held.values())},
        )
        stays = [self.polled - since for job, since in before.items() if job not in self.seen]
        self.sightings.add(stays)
        self.completed, self.polled, self.view = self.completed + len(stays), time, view
        self.workers = {worker for worker, jobs in view.held.items() if jobs or worker in self.workers}

    def _check_threads(self, view: _View) -> None:
        """A worker that has fetched, and yet has left an older message in the list, was full."""
        full, left_one = PREFETCH_PER_THREAD * DEFAULT_THREADS, view.head and view.head[0] in self.view.head
        for worker, jobs in view.held.items():
            before = self.view.held.get(worker, set())
            if len(jobs) > full or (left_one and jobs - before):
                self.other_threads = len(jobs) > full or len(jobs | before) < full - SLACK


class Dramatiq(Source):
    KEY = re.compile(rb"(.+):(?:__heartbeats__|([^:]+)\.msgs)")

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        super().__init__(reader, link, root)
        self._stated = THREADS.of(reader.probe)
        self._threads = self._stated or DEFAULT_THREADS
        self._queues = {b"default": _Queue()}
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
        views = await self._snapshot({name: queue.workers & live for name, queue in self._queues.items()})
        if any(view.present > view.listed + sum(map(len, view.held.values())) for view in views.values()):
            views = await self._snapshot(dict.fromkeys(self._queues, live))  # a worker is new
        before, self._held = self._held, {}
        for worker in live:
            jobs = {job: name for name, view in views.items() for job in view.held.get(worker, ())}
            self._held[worker] = {job: jobs[job] for job in before.get(worker, ()) if job in jobs} | jobs
        busy = Counter(name for jobs in self._held.values() for name in islice(jobs.values(), self._threads))
        for name, view in views.items():
            self._queues[name].see(self.link.span[0], view)
        used = [queue for queue in self._queues.values() if queue.completed or queue.seen]
        self.longest_interval = min((q.sightings.longest_interval for q in used), default=float("inf"))
        return {text(self.root + b":" + name): self._reading(name, busy[name]) for name in views}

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

    async def _snapshot(self, workers: dict[bytes, set[bytes]]) -> dict[bytes, _View]:
        """Takes each queue's workers."""
        commands: list[Command] = []
        for name in workers:
            key = self.root + b":" + name
            commands += [["HLEN", key + b".msgs"], ["LLEN", key], ["LRANGE", key, 0, HEAD - 1]]
            commands += [["SMEMBERS", b"%b:__acks__.%b.%b" % (self.root, w, name)] for w in workers[name]]
        reply = iter(await self.link.snapshot(*commands)).__next__
        return {
            name: _View(reply(), reply(), reply(), {w: set(reply()) for w in workers[name]})
            for name in workers
        }

    def _reading(self, name: bytes, busy: int) -> Reading:
        queue = self._queues[name]
        shared = any(queue.workers & other.workers for other in self._queues.values() if other is not queue)
        fields = {
            "waiting": max(0, queue.view.present - busy),
            "busy": busy,
            "completed": queue.completed,
            "workers": self._threads * len(queue.workers),
        }
        description = Description(
            title=f"Dramatiq queue {text(name)}",
            hints=(_ASSUMED,) * (not self._stated) + (SHARED,) * shared,
            refusal=_OTHER_THREADS if queue.other_threads and not self._stated else queue.sightings.refusal,
        )
        return Reading(*self.link.span, fields, description)
