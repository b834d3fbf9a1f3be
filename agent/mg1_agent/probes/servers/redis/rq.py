"""RQ's queues, from the totals that each worker keeps of its jobs and of their time.

The totals leave out the fork that precedes each job, which `busy` includes. They do not tell queues apart.
So where a worker serves several, each job goes to the queue of the job that it held at the poll before.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from mg1_agent.findings import Description
from mg1_agent.probes.reader import BaseReader, Reading, now
from mg1_agent.probes.servers.redis.connection import Command, Connection, text
from mg1_agent.probes.servers.redis.sightings import Sightings
from mg1_agent.probes.servers.redis.source import SHARED, Source

MOST_UNPLACED = 0.05
"""The share of jobs whose queue may be unknown. They are the shortest, so the rest look longer by as much."""
_TOO_BRIEF = (
    "Its workers serve several queues, and too many jobs end between two polls to tell whose they were. "
    "Give this queue workers of its own, or leave the interval at auto."
)
_TOTALS = ("successful_job_count", "failed_job_count", "total_working_time")


@dataclass
class _Worker:
    queues: list[bytes]
    totals: tuple[int, float] | None = None
    serving: bytes | None = None


@dataclass
class _Queue:
    jobs: int = 0
    seconds: float = 0.0
    sightings: Sightings = field(default_factory=lambda: Sightings(MOST_UNPLACED, _TOO_BRIEF))


class RQ(Source):
    KEY = re.compile(rb"(.+?):(?:queues\Z|workers\Z|queue:).*", re.DOTALL)

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        super().__init__(reader, link, root)
        self._workers: dict[bytes, _Worker] = {}
        self._queues: dict[bytes, _Queue] = defaultdict(_Queue)

    @staticmethod
    def check(key: re.Match[bytes]) -> Command:
        return ["SCARD", key[1] + b":queues" if b":queue:" in key[0] else key[0]]

    async def read(self) -> dict[str, Reading]:
        used, listed = await self._list()
        queues = sorted(used.union(*(worker.queues for worker in self._workers.values())))
        self.gone = not (queues or self._queues)
        commands: list[Command] = []
        for queue in queues:  # the score of a job in progress is when it will count as abandoned
            commands += [
                ["LLEN", self._key(queue)],
                ["ZRANGEBYSCORE", self._key(queue, b"wip"), now(), "+inf"],
            ]
        for key in self._workers:  # RQ 3 has moved `current_job` into a set
            commands += [["HMGET", key, *_TOTALS, "current_job", "birth"], ["SMEMBERS", key + b":executions"]]
        replies = iter(await self.link.snapshot(*commands) if commands else ())
        gauges = {queue: (next(replies), next(replies)) for queue in queues}
        origins = {job.partition(b":")[0]: queue for queue, (_, jobs) in gauges.items() for job in jobs}
        for key, worker in list(self._workers.items()):
            (*totals, current, birth), executions = next(replies), next(replies)
            self._count(worker, [queue for queue in worker.queues if queue in used], *totals)
            worker.serving = origins.get((current or next(iter(executions), b"")).partition(b":")[0])
            if key not in listed or not birth:  # its hash outlives it, so its last job has been counted
                del self._workers[key]
        lists = [used.intersection(worker.queues) for worker in self._workers.values()]
        shared = {queue for served in lists if len(served) > 1 for queue in served}
        limits = [self._queues[queue].sightings.longest_interval for queue in shared]
        self.longest_interval = min(limits, default=float("inf"))
        return {
            text(self._key(queue)): self._reading(queue, *gauges[queue], queue in shared) for queue in queues
        }

    def close(self) -> None:
        """The jobs of an outage are left out, since their queues are unknown."""
        self._workers.clear()

    async def _list(self) -> tuple[set[bytes], set[bytes]]:
        """The queues that have ever had a job, and the workers' keys. Adds the new workers."""
        keys, workers = await self.link.ask(*(("SMEMBERS", self.root + s) for s in (b":queues", b":workers")))
        new = [
            key for key in workers if key not in self._workers and key.startswith(self._key(b"", b"worker"))
        ]
        for key, queues in zip(new, await self.link.ask(*(["HGET", k, "queues"] for k in new)), strict=True):
            if queues:
                self._workers[key] = _Worker(queues.split(b","))
        start = self._key(b"")
        return {key.removeprefix(start) for key in keys if key.startswith(start)}, set(workers)

    def _count(self, worker: _Worker, queues: list[bytes], succeeded: Any, failed: Any, time: Any) -> None:
        before, worker.totals = worker.totals, (int(succeeded or 0) + int(failed or 0), float(time or 0))
        if before is None or (jobs := worker.totals[0] - before[0]) <= 0:
            return
        seconds = max(0.0, worker.totals[1] - before[1])
        origin = queues[0] if len(queues) == 1 else worker.serving if jobs == 1 else None
        if origin:
            self._queues[origin].jobs += jobs
            self._queues[origin].seconds += seconds
        for queue in queues:
            self._queues[queue].sightings.add([max(seconds, 1e-6) if origin else 0] * min(jobs, 100))

    def _reading(self, queue: bytes, waiting: int, in_progress: list[bytes], shared: bool) -> Reading:
        kept = self._queues[queue]
        workers = sum(queue in worker.queues for worker in self._workers.values())
        fields = {"waiting": waiting, "busy": len(in_progress), "workers": workers}
        description = Description(
            f"RQ queue {text(queue)}", hints=(SHARED,) * shared, refusal=kept.sightings.refusal
        )
        totals = {"completed": kept.jobs, "duration_sum": kept.seconds}
        return Reading(*self.link.span, {**fields, **totals}, description)

    def _key(self, name: bytes, kind: bytes = b"queue") -> bytes:
        return b"%b:%b:%b" % (self.root, kind, name)
