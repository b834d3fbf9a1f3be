"""Shares the queues among the cores.

Each core has a *core*: a scheduler, and a place for monitors. The first core's monitors are in this process,
and every other core's are in a worker. A queue stays in its core until the daemon ends. A core is not used,
and costs nothing, until those before it have as many queues as they can refresh on time.
"""

import os
from functools import partial
from weakref import WeakSet

from mg1_agent.service.config import Config
from mg1_agent.service.fitting.local import LocalMonitor
from mg1_agent.service.fitting.remote import AnyMonitor, RemoteMonitor, Worker
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.registry import Queue, Queues
from mg1_agent.service.scheduling.scheduler import CROWDED, Scheduler
from mg1_agent.settings import Settings

FULL_CORE = 400
"""Queues. With the default settings, a core refreshes about so many in the default period."""
FIRST_CORE_WEIGHT = 1.25
"""Its queues count for more, since that process also takes all the messages."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Core:
    def __init__(self, scheduler: Scheduler, worker: Worker | None) -> None:
        self.scheduler, self.worker = scheduler, worker
        self.monitors: WeakSet[AnyMonitor] = WeakSet()

    @property
    def burden(self) -> float:
        return len(self.monitors) * (1 if self.worker else FIRST_CORE_WEIGHT)


class WorkerPool:
    def __init__(self, queues: Queues, drops: Drops, config: Config) -> None:
        self._queues, self._config = queues, config
        workers = [None, *(Worker() for _ in range(usable_cores() - 1))]
        self._cores = [_Core(Scheduler(queues, drops, config), worker) for worker in workers]
        self._used = 1

    @property
    def schedulers(self) -> list[Scheduler]:
        return [core.scheduler for core in self._cores]

    @property
    def stretch(self) -> float:
        return max(scheduler.stretch for scheduler in self.schedulers)

    @property
    def worker_pids(self) -> list[int]:
        return [core.worker.pid for core in self._cores if core.worker and core.worker.pid]

    def new_monitor(
        self, name: str, settings: Settings, snapshot: bytes | None = None, serial: int = 0
    ) -> AnyMonitor:
        """In the core with the least to do. It blocks only to restore a snapshot."""
        core = min(self._cores[: self._used], key=lambda core: core.burden)
        if core.burden >= FULL_CORE and self._used < len(self._cores):
            core, self._used = self._cores[self._used], self._used + 1
        monitor = (partial(RemoteMonitor, core.worker) if core.worker else LocalMonitor)(
            name, settings, snapshot, serial
        )
        core.monitors.add(monitor)
        return monitor

    def of(self, queue: Queue) -> Scheduler:
        return next(core.scheduler for core in self._cores if queue.monitor in core.monitors)

    def schedule(self, queue: Queue) -> None:
        self.of(queue).schedule(queue)

    def configure(self, config: Config) -> None:
        self._config = config
        for scheduler in self.schedulers:
            scheduler.configure(config)

    def find_crowded(self) -> None:
        most = min(CROWDED, self._config.limits.backlog / (4 * len(self._queues) + 4))
        for queue in self._queues:
            if queue.inbox.size >= most:
                self.of(queue).hurry(queue)

    def close(self) -> None:
        for core in self._cores:
            core.scheduler.close()
            if core.worker:
                core.worker.close()
