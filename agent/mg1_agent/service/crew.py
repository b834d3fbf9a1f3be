"""Shares the queues among the cores.

Each core has a *lane*: a refresher, and a place for watches. The first lane's watches are in this process,
and every other lane's are in a worker. A queue stays in its lane until the daemon ends. A lane is not used,
and costs nothing, until those before it have as many queues as they can refresh on time.
"""

import os
from functools import partial
from weakref import WeakSet

from mg1_agent.service.config import Config
from mg1_agent.service.drops import Drops
from mg1_agent.service.queues import Queue, Queues
from mg1_agent.service.refresher import CROWDED, Refresher
from mg1_agent.service.watch import Watch
from mg1_agent.service.worker import AnyWatch, RemoteWatch, Worker
from mg1_agent.settings import Settings

FULL_LANE = 400
"""Queues. With the default settings, a core refreshes about so many in the default period."""
FIRST_LANE_WEIGHT = 1.25
"""Its queues count for more, since that process also takes all the messages."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Lane:
    def __init__(self, refresher: Refresher, worker: Worker | None) -> None:
        self.refresher, self.worker = refresher, worker
        self.watches: WeakSet[AnyWatch] = WeakSet()

    @property
    def burden(self) -> float:
        return len(self.watches) * (1 if self.worker else FIRST_LANE_WEIGHT)


class Crew:
    def __init__(self, queues: Queues, drops: Drops, config: Config) -> None:
        self._queues, self._config = queues, config
        workers = [None, *(Worker() for _ in range(usable_cores() - 1))]
        self._lanes = [_Lane(Refresher(queues, drops, config), worker) for worker in workers]
        self._used = 1

    @property
    def refreshers(self) -> list[Refresher]:
        return [lane.refresher for lane in self._lanes]

    @property
    def stretch(self) -> float:
        return max(refresher.stretch for refresher in self.refreshers)

    @property
    def worker_pids(self) -> list[int]:
        return [lane.worker.pid for lane in self._lanes if lane.worker and lane.worker.pid]

    def new_watch(
        self, name: str, settings: Settings, snapshot: bytes | None = None, serial: int = 0
    ) -> AnyWatch:
        """In the lane with the least to do. It blocks only to restore a snapshot."""
        lane = min(self._lanes[: self._used], key=lambda lane: lane.burden)
        if lane.burden >= FULL_LANE and self._used < len(self._lanes):
            lane, self._used = self._lanes[self._used], self._used + 1
        watch = (partial(RemoteWatch, lane.worker) if lane.worker else Watch)(
            name, settings, snapshot, serial
        )
        lane.watches.add(watch)
        return watch

    def of(self, queue: Queue) -> Refresher:
        return next(lane.refresher for lane in self._lanes if queue.watch in lane.watches)

    def enrol(self, queue: Queue) -> None:
        self.of(queue).enrol(queue)

    def configure(self, config: Config) -> None:
        self._config = config
        for refresher in self.refreshers:
            refresher.configure(config)

    def find_crowded(self) -> None:
        most = min(CROWDED, self._config.limits.backlog / (4 * len(self._queues) + 4))
        for queue in self._queues:
            if queue.inbox.size >= most:
                self.of(queue).hurry(queue)

    def close(self) -> None:
        for lane in self._lanes:
            lane.refresher.close()
            if lane.worker:
                lane.worker.close()
