"""The daemon's tasks. None is meant to end by itself, so a fault in one stops the daemon."""

import asyncio
from collections.abc import Collection, Coroutine
from typing import Any


class Tasks:
    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()
        self._faults: asyncio.Queue[BaseException] = asyncio.Queue()

    def start(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(job)
        self._running.add(task)
        task.add_done_callback(self._ended)
        return task

    async def stop(self, tasks: Collection[asyncio.Task[None]] | None = None) -> None:
        """Cancels these tasks, by default all, and waits for their end."""
        tasks = list(self._running if tasks is None else tasks)
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)

    async def failure(self) -> None:
        raise await self._faults.get()

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (fault := task.exception()):
            self._faults.put_nowait(fault)
