"""From the state file back to queues, in three steps, so that a restart of thousands shows no long silence.

1. `serve_estimates` makes the queues known with their stored estimates. Scrapes have them from then on.
2. `recover` checks the whole file, and sorts the journal by queue. The agent can then take messages.
3. A queue's monitor is restored from its snapshot and its part of the journal when it has its first turn.

All of them only read, and raise InputError if anything in the store cannot be used.
"""

import asyncio
import hashlib
import logging
from dataclasses import dataclass, field

from mg1_agent.errors import InputError
from mg1_agent.outputs.metrics import first_of
from mg1_agent.report import ReportKind
from mg1_agent.samples import report_kind_of
from mg1_agent.service.fitting import views
from mg1_agent.service.fitting.guarded import Saved
from mg1_agent.service.intake.router import Router
from mg1_agent.service.persistence.receipts import Receipts
from mg1_agent.service.queues.inbox import join
from mg1_agent.service.queues.queue import Queue, Source
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.scheduling.cores import WorkerPool
from mg1_agent.settings import Settings
from mg1_agent.state.records import Chunk, Entry
from mg1_agent.state.store import FILE_NAME, Store

log = logging.getLogger(__name__)


@dataclass(slots=True)
class StoredQueue:
    store: Store
    name: str
    origin: str
    series: str | None
    received: float
    kind: ReportKind
    snapshot: int | None = None
    """The serial number of its snapshot, which stays on the disk until it is needed."""
    first: int = 0
    """The serial number of the first chunk that the snapshot lacks."""
    chunks: list[Chunk] = field(default_factory=list)

    def extend(self, entry: Entry) -> None:
        if entry.chunk.serial <= (self.snapshot or 0):
            return
        self.origin, self.series, self.received = entry.origin, entry.series, entry.received
        self.first = self.first or entry.chunk.serial
        join(self.chunks, entry.chunk)

    def load(self) -> Saved:
        if self.snapshot is None:
            return Saved(None, 0, self.chunks)
        stored = self.store.snapshot(self.name)
        return Saved(stored.monitor, self.snapshot, [*stored.unread, *self.chunks])

    def unusable(self, cause: InputError) -> InputError:
        return self.store.damaged(f"queue {self.name!r}: {cause}")


@dataclass
class Recovered:
    unsaved: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each queue whose snapshot is behind the journal, the first and last serial number that it lacks."""
    gone: set[str] = field(default_factory=set)
    """Queues that the configuration no longer gives to this agent."""
    last_serial: int = 0


def digest(settings: Settings) -> str:
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:16]


class Recovery:
    def __init__(
        self, store: Store, router: Router, queues: Queues, pool: WorkerPool, stale_after: float | None
    ) -> None:
        self._store, self._router, self._queues, self._pool = store, router, queues, pool
        self._stale_after = stale_after
        self._recovered = Recovered()
        self._perhaps_stale: list[tuple[Queue, views.View]] = []
        """The journal may yet show that they have had later samples."""

    async def serve_estimates(self) -> None:
        for stored in await asyncio.to_thread(lambda: list(self._store.estimates())):
            reports = views.unpack(stored.reports)
            queue = self._queue(stored.queue, stored.origin, None, stored.received, first_of(reports).kind)
            if queue:
                queue.describe(stored.description)
            if queue and stored.settings == digest(queue.settings):
                view = views.View.of(queue.name, reports, stored.gauges, stored.computed)
                if queue.outlived(view, self._stale_after):
                    self._perhaps_stale.append((queue, view))
                else:
                    queue.show(view, self._stale_after)

    async def recover(self, receipts: Receipts) -> Recovered:
        # On a fitting thread, whose monitors can then reuse the memory: malloc keeps a pool for each thread.
        found = await self._pool.schedulers[0].on_thread(lambda: self._read(receipts))
        for stored in found.values():
            if queue := self._queue(stored.name, stored.origin, stored.series, stored.received, stored.kind):
                queue.monitor.past, queue.restoring = stored, True
                if stored.chunks:
                    self._recovered.unsaved[queue.name] = stored.first, stored.chunks[-1].serial
        for queue, view in self._perhaps_stale:
            queue.show(view, self._stale_after)
        self._tell_of_loss()
        if self._queues:
            log.info("restored the state in %s; queues: %d", self._store.path, len(self._queues))
        return self._recovered

    def _tell_of_loss(self) -> None:
        store = self._store
        if store.lost.writes:
            log.warning(
                "the state in %s has lost %d samples, in its last %d writes: %s. The agent goes on with "
                "what is left, so windows and drift references may be older or shorter. Check the disk",
                store.path,
                store.lost.samples,
                store.lost.writes,
                f"{FILE_NAME}-wal is damaged or missing, or the file is an older copy"
                if store.version
                else "the file is empty or missing",
            )
        elif store.was_empty:
            log.warning("%s is empty: if an earlier run stored any state there, it is lost", store.path)

    def _read(self, receipts: Receipts) -> dict[str, StoredQueue]:
        store, found, last = self._store, {}, 0
        store.check()
        for each in store.snapshots():
            found[each.queue] = StoredQueue(
                store, each.queue, each.origin, each.series, each.received, each.kind, each.serial
            )
            last = max(last, each.serial)
        for commit in store.journal():
            receipts.recall(commit.receipts)
            last = max(last, commit.entries[-1].chunk.serial)
            for entry in commit.entries:
                name, stored = entry.queue, found.get(entry.queue)
                if entry.chunk.times:
                    if stored is None:
                        kind = report_kind_of(entry.chunk.fields)
                        stored = found[name] = StoredQueue(
                            store, name, entry.origin, entry.series, entry.received, kind
                        )
                    stored.extend(entry)
                elif stored and (stored.snapshot or 0) < entry.chunk.serial:  # it was forgotten then
                    del found[name]
        self._recovered.last_serial = last
        return found

    def _queue(
        self, name: str, origin: str, series: str | None, received: float, kind: ReportKind
    ) -> Queue | None:
        """The queue of this name, made if need be; None if it is no longer this agent's."""
        route, queue = self._router.find(name, origin), self._queues.by_name.get(name)
        if route is None:
            if name not in self._recovered.gone:
                log.info("queue %r is forgotten: it is no longer this agent's", name)
                self._recovered.gone.add(name)
                self._queues.by_name.pop(name, None)
            return None
        self._recovered.gone.discard(name)
        source = Source(route.sender, series)
        if queue:
            queue.origin, queue.source = origin, source
            queue.recall(max(received, queue.received))
        else:
            queue = Queue(self._pool.new_monitor(name), route.settings, origin, source, received, kind)
            self._pool.enlist(queue)
        queue.polled = route.decoder is None
        return queue
