"""From the state file back to queues: each snapshot, then the samples journalled after it."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field

from mg1_agent.errors import InputError
from mg1_agent.service.inbox import CHUNK_SAMPLES, Chunk
from mg1_agent.service.queues import Queue
from mg1_agent.service.routes import Router
from mg1_agent.service.store import Entry, Session, Snapshot, Store
from mg1_agent.service.watch import Watch

log = logging.getLogger(__name__)


@dataclass
class Recovered:
    session: Session | None
    queues: list[Queue] = field(default_factory=list)
    unsaved: dict[str, int] = field(default_factory=dict)
    """For each queue whose snapshot is behind the journal, the first serial number that it lacks."""
    gone: set[str] = field(default_factory=set)
    """Queues that the configuration no longer gives to this agent."""
    last_serial: int = 0


def recover(store: Store, router: Router) -> Recovered:
    """Reads and never writes. Raises InputError if anything in the store cannot be used."""
    recovered = Recovered(store.session())
    journal: defaultdict[str, list[Entry]] = defaultdict(list)
    for entry in store.journal():
        journal[entry.queue].append(entry)
        recovered.last_serial = entry.chunk.serial
    for snapshot in store.snapshots():
        recovered.last_serial = max(recovered.last_serial, snapshot.serial)
        entries = [entry for entry in journal.pop(snapshot.queue, []) if entry.chunk.serial > snapshot.serial]
        try:
            _revive(recovered, router, snapshot, entries)
        except InputError as error:
            raise store.damaged(f"queue {snapshot.queue!r}: {error}") from None
    while journal:
        _revive(recovered, router, None, journal.pop(next(iter(journal))))
    if recovered.queues:
        log.info("restored %d queues from %s", len(recovered.queues), store.path)
    return recovered


def _revive(recovered: Recovered, router: Router, snapshot: Snapshot | None, entries: list[Entry]) -> None:
    latest = entries[-1] if entries else snapshot
    assert latest is not None
    found = router.settings(latest.queue, latest.topic)
    if found is None:
        log.info("queue %r is forgotten: it is no longer this agent's", latest.queue)
        recovered.gone.add(latest.queue)
        return
    settings, sender = found
    stored = (snapshot.monitor, snapshot.serial) if snapshot else ()
    watch = Watch(latest.queue, settings, *stored)
    _replay(watch, entries)
    queue = Queue(watch, latest.topic, sender, latest.received)
    recovered.queues.append(queue)
    if entries:
        recovered.unsaved[queue.name] = entries[0].chunk.serial


def _replay(watch: Watch, entries: list[Entry]) -> None:
    turn: list[Chunk] = []
    size = 0
    for entry in entries:
        turn.append(entry.chunk)
        size += len(entry.chunk)
        if size >= CHUNK_SAMPLES:
            watch.feed(turn)
            turn, size = [], 0
    watch.feed(turn)
