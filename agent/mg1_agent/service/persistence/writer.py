"""Keeps the state file up to date.

The samples received go into the journal, many messages in one small write that waits for no fit, and only
then are the messages acknowledged (see `receipts`). Every few minutes each queue's monitor is snapshotted,
and the journal that no queue needs any more is cut. Estimates are stored each minute, and as soon as their
status or alarm changes.

Monitoring matters more than its state. So if a write fails or hangs, the messages are acknowledged all the
same, or the broker would stop sending. Fresh snapshots make up for their samples later.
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
from typing import Any

from mg1_agent.errors import InputError
from mg1_agent.service.fitting.guarded import GuardedMonitor
from mg1_agent.service.fitting.worker import WorkerLost
from mg1_agent.service.intake.broker import BrokerLink
from mg1_agent.service.persistence.receipts import Receipts
from mg1_agent.service.persistence.recovery import Recovered, digest
from mg1_agent.service.queues.queue import Queue
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.scheduling.cores import WorkerPool
from mg1_agent.state.records import Chunk, Commit, Entry, Estimates, Session, Snapshot
from mg1_agent.state.store import Store

log = logging.getLogger(__name__)

LOOK_EVERY = 3.0
"""Seconds between looks for snapshots and estimates that are due."""
SNAPSHOT_AFTER = (300.0, 600.0)
"""Seconds. The delay is random, so that queues that appeared together are not snapshotted together."""
ESTIMATES_AFTER = 60.0
"""After a crash, the estimates served at first are older than the last ones by at most about this."""
JOURNAL_SAMPLES = 8_000_000
"""A queue is snapshotted sooner when it keeps a journal of this many samples from being cut."""
UNWRITTEN_SAMPLES = 10_000_000
"""At most this many samples wait for a slow disk. Beyond that, snapshots make up for them later."""
HUNG_AFTER = 5.0
"""Seconds. A sound disk, even a busy one, takes a small write in far less."""
SNAPSHOTS_A_WRITE = 10
"""It is small, because the journal cannot be written meanwhile."""
PARTING_SECONDS = 3.0
"""The time spent on snapshots when stopping. They only shorten the next start."""


@dataclass
class _Unsaved:
    """What a queue's stored snapshot lacks: its chunks from `first` to `last`."""

    first: int
    last: int
    journalled: int
    due: float = field(default_factory=lambda: time.monotonic() + random.uniform(*SNAPSHOT_AFTER))


class StateWriter:
    def __init__(
        self,
        store: Store,
        recovered: Recovered,
        queues: Queues,
        pool: WorkerPool,
        broker: BrokerLink,
        receipts: Receipts,
    ) -> None:
        self._store, self._queues, self._pool, self._broker = store, queues, pool, broker
        self._receipts = receipts
        self._thread = ThreadPoolExecutor(1, "state")
        self.healthy = True
        self._session: Session | None = None
        self._entries: list[Entry] = []
        self._forgotten: set[str] = set()
        self._unsaved = {name: _Unsaved(*serials, 0) for name, serials in recovered.unsaved.items()}
        self._unjournalled: dict[str, int] = {}
        """Queues with chunks that are in neither the journal nor a snapshot, and the last of those."""
        self._estimated = {queue.name: _headline(queue) for queue in queues}
        self._failing: set[str] = set()
        self._journalled = self._unwritten = self._cut = 0
        self._last_serial = recovered.last_serial
        self._snapshotting = asyncio.Lock()
        self._committing: asyncio.Task[None] | None = None
        queues.serials, queues.journal = itertools.count(recovered.last_serial + 1), self
        self._find_needed()
        for name in recovered.gone:
            self.forget(name)

    def record(self, queue: Queue, chunks: list[Chunk]) -> None:
        if queue.name not in self._unsaved:
            self._unsaved[queue.name] = _Unsaved(chunks[0].serial, 0, self._journalled)
        self._unsaved[queue.name].last = self._last_serial = chunks[-1].serial
        for chunk in chunks:
            self._entries.append(Entry(queue.name, queue.origin, queue.source.series, queue.received, chunk))
            self._journalled += len(chunk)
            self._unwritten += len(chunk)
        if self._unwritten > UNWRITTEN_SAMPLES:
            self._complain("the disk does not keep up.")
            self._give_up(self._entries)
            self._entries, self._unwritten = [], 0

    def forget(self, name: str) -> None:
        self._forgotten.add(name)
        self._last_serial = next(self._queues.serials)
        self._entries.append(Entry(name, "", None, 0.0, Chunk(self._last_serial, bytearray(), {})))
        for by_name in (self._unsaved, self._unjournalled, self._estimated):
            by_name.pop(name, None)

    async def keep_journal(self) -> None:
        while True:
            await self._receipts.due()
            await self.commit()

    async def keep_snapshots(self) -> None:
        while True:
            now, oldest = time.monotonic(), self._journalled - JOURNAL_SAMPLES
            due = [
                name for name, lack in self._unsaved.items() if lack.due <= now or lack.journalled < oldest
            ]
            await self.save([*{*self._unjournalled, *due}])
            await self.save_estimates(ESTIMATES_AFTER)
            await asyncio.sleep(LOOK_EVERY)

    async def commit(self) -> None:
        """Writes the samples of all messages so far, and acknowledges those."""
        self._queues.seal_all()
        mark, receipts = self._broker.subscriber.received(), self._receipts.collect()
        if self._committing is None or self._committing.done():  # otherwise the last write still hangs
            commit, self._entries, self._unwritten = Commit(self._entries, receipts), [], 0
            forgotten, self._forgotten = self._forgotten, set()
            self._committing = asyncio.create_task(self._write_journal(commit, forgotten))
            if (await asyncio.wait([self._committing], timeout=HUNG_AFTER))[0]:
                self._committing.result()
            else:
                self._complain("the disk does not answer.")
        self._broker.subscriber.acknowledge(mark)
        self._receipts.acknowledged()

    async def finish_journal(self) -> None:
        """As `commit`, but however long the disk takes."""
        await self._write_under_way()
        await self.commit()
        await self._write_under_way()

    async def save(self, names: list[str], deadline: float = math.inf) -> None:
        """Snapshots these queues, until a write fails or the deadline passes."""
        for start in range(0, len(names), SNAPSHOTS_A_WRITE):
            async with self._snapshotting:
                some = names[start : start + SNAPSHOTS_A_WRITE]
                if time.monotonic() > deadline or not await self._save(some):
                    return

    async def save_estimates(self, older_than: float = 0.0) -> None:
        """Stores the estimates that are this much newer than the stored ones, or whose status has changed."""
        due = {}
        for queue in self._queues:
            now, stored = _headline(queue), self._estimated.get(queue.name)
            if now and (not stored or now[1:] != stored[1:] or abs(now[0] - stored[0]) > older_than):
                due[queue] = now
        if due and await self._write("estimates", estimates=[*map(_estimates, due)]):
            self._estimated |= {queue.name: now for queue, now in due.items() if queue in self._queues}

    async def close(self) -> None:
        """Writes all that is still to write."""
        await self.finish_journal()
        await self.save_estimates()
        with contextlib.suppress(WorkerLost, InputError):  # the journal has what these snapshots lack
            await self.save([*self._unjournalled])
            await self.save([*self._unsaved], time.monotonic() + PARTING_SECONDS)
        await self.finish_journal()
        self._thread.shutdown()

    async def _write_under_way(self) -> None:
        if self._committing:
            await self._committing

    async def _write_journal(self, commit: Commit, forgotten: set[str]) -> None:
        session = self._broker.session if self._broker.session != self._session else None
        needed = self._needed
        if not (commit.entries or forgotten or session or needed > self._cut):
            return
        if await self._write("journal", session=session, forgotten=forgotten, commit=commit, needed=needed):
            self._cut, self._session = needed, session or self._session
        else:
            self._give_up(commit.entries)
            self._forgotten |= forgotten

    async def _save(self, names: list[str]) -> bool:
        taken = [await self._snapshot(queue) for name in names if (queue := self._queues.by_name.get(name))]
        snapshots = [snapshot for queue, snapshot in taken if queue in self._queues]
        replaced = self._forgotten & {snapshot.queue for snapshot in snapshots}
        self._forgotten -= replaced  # now, or a commit that is written next would delete the new snapshots
        if not await self._write("snapshots", forgotten=replaced, snapshots=snapshots):
            self._forgotten |= replaced
            return False
        for queue, snapshot in taken:
            if queue in self._queues:
                self._settle(queue.name, snapshot.serial)
        self._find_needed()
        return True

    def _find_needed(self) -> None:
        self._needed = min((lack.first for lack in self._unsaved.values()), default=self._last_serial + 1)
        """The journal before this serial number is in snapshots."""

    def _settle(self, name: str, serial: int) -> None:
        """The queue's stored snapshot now has its chunks up to `serial`."""
        if self._unjournalled.get(name, 0) <= serial:
            self._unjournalled.pop(name, None)
        lack = self._unsaved.pop(name, None)
        if lack and lack.last > serial:
            self._unsaved[name] = _Unsaved(serial + 1, lack.last, self._journalled)

    async def _snapshot(self, queue: Queue) -> tuple[Queue, Snapshot]:
        scheduler = self._pool.scheduler_of(queue)
        await scheduler.hand_over(queue)
        parts = await scheduler.ask(queue, GuardedMonitor.snapshot)
        series, kind = queue.source.series, queue.view.report.kind
        return queue, Snapshot(queue.name, queue.origin, queue.received, *parts, series, kind)

    def _give_up(self, entries: list[Entry]) -> None:
        self._unjournalled |= {
            each.queue: each.chunk.serial for each in entries if each.queue in self._unsaved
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


def _headline(queue: Queue) -> tuple[float, str, str] | None:
    """When its view was computed, its status and its alarm; None before it has one."""
    view = queue.view
    return (view.computed, view.report.status, view.report.drift.state) if view.computed else None


def _estimates(queue: Queue) -> Estimates:
    view, settings = queue.view, digest(queue.settings)
    assert view.computed
    return Estimates(
        queue.name,
        queue.origin,
        queue.received,
        settings,
        view.computed,
        view.packed,
        view.gauges,
        queue.description,
    )
