"""From the state file back to queues: each snapshot, then the samples journalled after it."""

import logging
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from mg1_agent.errors import InputError
from mg1_agent.service.fitting.remote import AnyMonitor
from mg1_agent.service.intake.router import Router
from mg1_agent.service.queues.registry import Queue
from mg1_agent.settings import Settings
from mg1_agent.state.records import Chunk, Entry, Session, Snapshot
from mg1_agent.state.store import Store

log = logging.getLogger(__name__)

NewMonitor = Callable[[str, Settings, bytes | None, int], AnyMonitor]


@dataclass
class Recovered:
    session: Session | None
    queues: list[Queue] = field(default_factory=list)
    unsaved: dict[str, int] = field(default_factory=dict)
    """For each queue whose snapshot is behind the journal, the first serial number that it lacks."""
    gone: set[str] = field(default_factory=set)
    """Queues that the configuration no longer gives to this agent."""
    last_serial: int = 0


class _Tail:
    """One queue's part of the journal. As entries, that of a thousand queues would take 300 MB."""

    def __init__(self) -> None:
        self.latest: Entry | None = None
        self._serials, self._starts = array("q"), array("q")
        self._times, self._workloads = bytearray(), bytearray()

    def append(self, entry: Entry) -> None:
        self.latest = entry
        self._serials.append(entry.chunk.serial)
        self._starts.append(len(self._times))
        self._times += entry.chunk.times
        self._workloads += entry.chunk.workloads

    def after(self, serial: int) -> tuple[int, Chunk] | None:
        """The first later serial number, and all later samples as one chunk."""
        first = bisect_right(self._serials, serial)
        if first == len(self._serials):
            return None
        rest = slice(self._starts[first], None)
        chunk = Chunk(self._serials[-1], bytes(self._times[rest]), bytes(self._workloads[rest]))
        return self._serials[first], chunk


def recover(store: Store, router: Router, new_monitor: NewMonitor) -> Recovered:
    """Reads and never writes. Raises InputError if anything in the store cannot be used."""
    recovered = Recovered(store.session())
    tails: defaultdict[str, _Tail] = defaultdict(_Tail)
    for entry in store.journal():
        tails[entry.queue].append(entry)
        recovered.last_serial = entry.chunk.serial
    for snapshot in store.snapshots():
        recovered.last_serial = max(recovered.last_serial, snapshot.serial)
        try:
            _revive(recovered, router, new_monitor, snapshot, tails.pop(snapshot.queue, _Tail()))
        except InputError as error:
            raise store.damaged(f"queue {snapshot.queue!r}: {error}") from None
    for name in list(tails):
        _revive(recovered, router, new_monitor, None, tails.pop(name))
    if recovered.queues:
        log.info("restored the state in %s; queues: %d", store.path, len(recovered.queues))
    return recovered


def _revive(
    recovered: Recovered, router: Router, new_monitor: NewMonitor, snapshot: Snapshot | None, tail: _Tail
) -> None:
    stored, serial = (snapshot.monitor, snapshot.serial) if snapshot else (None, 0)
    lacking = tail.after(serial)
    latest = tail.latest if lacking else snapshot
    assert latest is not None
    found = router.settings(latest.queue, latest.topic)
    if found is None:
        log.info("queue %r is forgotten: it is no longer this agent's", latest.queue)
        recovered.gone.add(latest.queue)
        return
    settings, sender = found
    monitor = new_monitor(latest.queue, settings, stored, serial)
    if lacking:
        recovered.unsaved[latest.queue], chunk = lacking
        monitor.feed([chunk])
    recovered.queues.append(Queue(monitor, latest.topic, sender, latest.received))
