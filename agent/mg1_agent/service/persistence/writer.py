"""Keeps the state file up to date.

Every second, the samples received go into the journal in one small write that waits for no fit. Every
few minutes each queue's monitor is snapshotted, and the journal that no queue needs any more is cut.
If a write fails, its samples are not kept for later: fresh snapshots make up for them.
"""

import asyncio
import contextlib
import itertools
import logging
import math
import random
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mg1_agent.mqtt.client import new_client_id
from mg1_agent.service.fitting.remote import WorkerLost
from mg1_agent.service.intake.router import Router
from mg1_agent.service.persistence.recovery import recover
from mg1_agent.service.queues.registry import Queue, Queues
from mg1_agent.service.scheduling.pool import WorkerPool
from mg1_agent.state.records import Chunk, Entry, Session, Snapshot
from mg1_agent.state.store import Store

log = logging.getLogger(__name__)

JOURNAL_EVERY = 1.0
SNAPSHOT_AFTER = (300.0, 600.0)
"""Drawn anew each time, so that queues that appeared together are not snapshotted together."""
JOURNAL_SAMPLES = 8_000_000
"""A queue is snapshotted sooner when it keeps a journal of this many samples from being cut."""
UNWRITTEN_SAMPLES = 10_000_000
"""The most that wait for a slow disk."""
SNAPSHOTS_A_WRITE = 10
PARTING_SECONDS = 3.0
"""Spent on snapshots when stopping. They only shorten the next start."""


@dataclass
class _Unsaved:
    """What a queue's stored snapshot lacks: its chunks from `first` to `last`."""

    first: int
    last: int
    journalled: int
    due: float = field(default_factory=lambda: time.monotonic() + random.uniform(*SNAPSHOT_AFTER))


class StateWriter:
    def __init__(self, directory: Path, queues: Queues, pool: WorkerPool) -> None:
        self._store = Store(directory)
        self._queues, self._pool = queues, pool
        self._thread = ThreadPoolExecutor(1, "state")
        self.session = Session(new_client_id())
        self.healthy = True
        self._stored_session: Session | None = None
        self._entries: list[Entry] = []
        self._forgotten: set[str] = set()
        self._unsaved: dict[str, _Unsaved] = {}
        self._unjournalled: dict[str, int] = {}
        """Queues with chunks that are in neither the journal nor a snapshot, and the last of those."""
        self._failing: set[str] = set()
        self._journalled = self._unwritten = 0
        self._last_serial = self._cut = 0
        self._snapshotting = asyncio.Lock()

    async def restore(self, router: Router) -> None:
        # On the first fitting thread, since malloc keeps what one thread has allocated from the others.
        pool = self._pool
        recovered = await pool.schedulers[0].on_thread(lambda: recover(self._store, router, pool.new_monitor))
        self._stored_session = recovered.session
        self.session = self._stored_session or self.session
        self._forgotten, self._last_serial = recovered.gone, recovered.last_serial
        self._unsaved = {name: _Unsaved(first, first, 0) for name, first in recovered.unsaved.items()}
        self._queues.serials = itertools.count(recovered.last_serial + 1)
        self._queues.journal = self
        for queue in recovered.queues:
            self._queues.by_name[queue.name] = queue
            pool.schedule(queue)

    def record(self, queue: Queue, chunks: list[Chunk]) -> None:
        if queue.name not in self._unsaved:
            self._unsaved[queue.name] = _Unsaved(chunks[0].serial, 0, self._journalled)
        self._unsaved[queue.name].last = self._last_serial = chunks[-1].serial
        for chunk in chunks:
            self._entries.append(Entry(queue.name, queue.topic, queue.received, chunk))
            self._journalled += len(chunk)
            self._unwritten += len(chunk)
        if self._unwritten > UNWRITTEN_SAMPLES:
            self._complain("the disk does not keep up.")
            self._give_up(self._entries)
            self._entries, self._unwritten = [], 0

    def forget(self, name: str) -> None:
        self._forgotten.add(name)
        self._unsaved.pop(name, None)
        self._unjournalled.pop(name, None)

    async def keep_journal(self) -> None:
        while True:
            await asyncio.sleep(JOURNAL_EVERY)
            await self.write_journal()

    async def keep_snapshots(self) -> None:
        while True:
            now, oldest = time.monotonic(), self._journalled - JOURNAL_SAMPLES
            due = [
                name
                for name, unsaved in self._unsaved.items()
                if unsaved.due <= now or unsaved.journalled < oldest
            ]
            await self.save([*{*self._unjournalled, *due}])
            await asyncio.sleep(3 * JOURNAL_EVERY)

    async def write_journal(self) -> None:
        for queue in self._queues:
            self._queues.seal(queue)
        entries, forgotten = self._entries, self._forgotten
        session = self.session if self.session != self._stored_session else None
        needed = min((unsaved.first for unsaved in self._unsaved.values()), default=self._last_serial + 1)
        if not (entries or forgotten or session or needed > self._cut):
            return
        self._entries, self._forgotten, self._unwritten = [], set(), 0
        if await self._write("journal", session=session, forgotten=forgotten, entries=entries, needed=needed):
            self._cut = needed
            self._stored_session = session or self._stored_session
        else:
            self._give_up(entries)
            self._forgotten |= forgotten

    async def save(self, names: list[str], deadline: float = math.inf) -> None:
        """Snapshots these queues, until a write fails or the deadline passes."""
        for start in range(0, len(names), SNAPSHOTS_A_WRITE):
            async with self._snapshotting:
                some = names[start : start + SNAPSHOTS_A_WRITE]
                if time.monotonic() > deadline or not await self._save(some):
                    return

    async def close(self) -> None:
        """Writes all that is still to write, if the state was restored."""
        if self._queues.journal is self:
            await self.write_journal()
            with contextlib.suppress(WorkerLost):  # the journal has what its queues' snapshots lack
                await self.save([*self._unjournalled])
                await self.save([*self._unsaved], time.monotonic() + PARTING_SECONDS)
            await self.write_journal()
        await asyncio.get_running_loop().run_in_executor(self._thread, self._store.close)
        self._thread.shutdown()

    async def _save(self, names: list[str]) -> bool:
        taken = [await self._snapshot(queue) for name in names if (queue := self._queues.by_name.get(name))]
        snapshots = [snapshot for queue, snapshot in taken if queue in self._queues]
        if not await self._write("snapshots", snapshots=snapshots):
            return False
        for queue, snapshot in taken:
            if queue in self._queues:
                self._settle(queue.name, snapshot.serial)
        return True

    def _settle(self, name: str, serial: int) -> None:
        """The queue's stored snapshot now has its chunks up to `serial`."""
        self._forgotten.discard(name)
        if self._unjournalled.get(name, 0) <= serial:
            self._unjournalled.pop(name, None)
        unsaved = self._unsaved.pop(name, None)
        if unsaved and unsaved.last > serial:
            self._unsaved[name] = _Unsaved(serial + 1, unsaved.last, self._journalled)

    async def _snapshot(self, queue: Queue) -> tuple[Queue, Snapshot]:
        scheduler = self._pool.of(queue)
        await scheduler.catch_up(queue)
        serial, monitor = await scheduler.ask(queue, lambda monitor: monitor.snapshot())
        return queue, Snapshot(queue.name, queue.topic, queue.received, serial, monitor)

    def _give_up(self, entries: list[Entry]) -> None:
        self._unjournalled |= {
            entry.queue: entry.chunk.serial for entry in entries if entry.queue in self._unsaved
        }

    async def _write(self, kind: str, **changes: Any) -> bool:
        try:
            await asyncio.shield(asyncio.wrap_future(self._thread.submit(self._store.write, **changes)))
        except sqlite3.Error as error:
            self._failing.add(kind)
            self._complain(f"{error}. Is the disk full?")
            return False
        self._failing.discard(kind)
        if not (self.healthy or self._failing or self._unjournalled):
            log.info("the state is being saved again")
            self.healthy = True
        return True

    def _complain(self, cause: str) -> None:
        if self.healthy:
            log.error("cannot write the state in %s: %s Monitoring goes on", self._store.path, cause)
        self.healthy = False
