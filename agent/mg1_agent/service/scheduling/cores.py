"""Shares the queues among the cores.

Each core has a scheduler and a host for monitors. The first core's host is this process, and every other
core's is a worker. A queue stays on its core until the daemon ends. A core is not used, and costs nothing,
until those before it have as many queues as they can refresh on time.
"""

import os
from collections import deque
from weakref import WeakSet

from mg1_agent.service.config import Config
from mg1_agent.service.fitting.handle import MonitorHandle
from mg1_agent.service.fitting.worker import LocalHost, Worker
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.queue import Queue
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.scheduling.scheduler import CROWDED, Scheduler

FULL_CORE = 400
"""With the default settings, a core can refresh about this many queues on time."""
FIRST_CORE_WEIGHT = 1.25
"""Its queues count for more, since that process also takes all the messages."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Core:
    def __init__(self, scheduler: Scheduler, host: LocalHost | Worker) -> None:
        self.scheduler, self.host = scheduler, host
        self.monitors: WeakSet[MonitorHandle] = WeakSet()
        self.abandoned: deque[int] = deque()

    @property
    def load(self) -> float:
        return len(self.monitors) * (1 if isinstance(self.host, Worker) else FIRST_CORE_WEIGHT)


class WorkerPool:
    def __init__(self, queues: Queues, drops: Drops, config: Config) -> None:
        self._queues, self._config = queues, config
        hosts: list[LocalHost | Worker] = [LocalHost(), *(Worker() for _ in range(usable_cores() - 1))]
        self._cores = [_Core(Scheduler(queues, drops, config), host) for host in hosts]
        self._used = 1

    @property
    def schedulers(self) -> list[Scheduler]:
        return [core.scheduler for core in self._cores]

    @property
    def stretch(self) -> float:
        return max(scheduler.stretch for scheduler in self.schedulers)

    @property
    def worker_pids(self) -> list[int]:
        return [core.host.pid for core in self._cores if core.host.pid]

    def new_monitor(self, name: str) -> MonitorHandle:
        """Makes a monitor on the core that has the least to do."""
        core = min(self._cores[: self._used], key=lambda core: core.load)
        if core.load >= FULL_CORE and self._used < len(self._cores):
            core, self._used = self._cores[self._used], self._used + 1
        monitor = MonitorHandle(core.host, core.abandoned, name)
        core.monitors.add(monitor)
        return monitor

    def scheduler_of(self, queue: Queue) -> Scheduler:
        return next(core.scheduler for core in self._cores if core.host is queue.monitor.host)

    def enlist(self, queue: Queue) -> None:
        """The queue becomes known, and gets its first turn."""
        self._queues.by_name[queue.name] = queue
        self.scheduler_of(queue).schedule(queue)

    def configure(self, config: Config) -> None:
        self._config = config
        for scheduler in self.schedulers:
            scheduler.configure(config)

    def find_crowded(self) -> None:
        """A crowded inbox gets a turn before all inboxes together hold a quarter of `limits.backlog`."""
        most = min(CROWDED, self._config.limits.backlog / (4 * len(self._queues) + 4))
        for queue in self._queues:
            if queue.inbox.size >= most:
                self.scheduler_of(queue).hurry(queue)

    def close(self) -> None:
        for core in self._cores:
            core.scheduler.close()
            core.host.close()
