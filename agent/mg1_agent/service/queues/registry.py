"""The queues being watched, and their lives: they appear, go stale, and are forgotten."""

import itertools
import logging
import time
from collections.abc import Iterator
from typing import Protocol

from mg1_agent.findings import Status, spoken
from mg1_agent.report import Report
from mg1_agent.service.config import Config
from mg1_agent.service.fitting.remote import AnyMonitor
from mg1_agent.service.fitting.views import View, waiting, withheld
from mg1_agent.service.queues.inbox import Inbox
from mg1_agent.state.records import Chunk

log = logging.getLogger(__name__)

STALE_AFTER = 300.0
STALE_INTERVALS = 5
"""`stale_after: auto` is the longer of these two."""


class Queue:
    """Belongs to the event loop, but for `monitor`, which only its fitting thread may use."""

    def __init__(self, monitor: AnyMonitor, topic: str, sender: str | None, received: float) -> None:
        self.name, self.monitor, self.settings = monitor.name, monitor, monitor.settings
        self.topic, self.sender = topic, sender
        self.inbox = Inbox()
        self.view = waiting(self.name, self.settings)
        self.taken = 0
        self.received = received
        """When the last sample came, for people. Ages run on `heard`, which no step of the clock moves."""
        self.heard = time.monotonic() - max(time.time() - received, 0.0)
        self.unheard = 0.0
        """For how long the agent has listened in vain. An outage of its own does not count."""
        self.stale = False
        self.changed = True
        """Whether the view is behind the monitor."""
        self.holding = True
        """Whether the monitor may be holding samples back, to put late ones in order."""
        self._patience = STALE_AFTER
        self._advanced = self.heard, self.received
        self._stuck = False
        self._told: Report | None = None

    @property
    def overdue(self) -> bool:
        """Whether it has had no new sample for too long. A sender that repeats itself sends none."""
        return time.monotonic() - self._last_news()[0] > self._patience

    def note_fed(self, fed: int, taken: int, dropped: int) -> None:
        self.taken += taken
        self.changed |= bool(fed or taken or dropped)
        if fed:
            self._stuck = dropped >= fed
        if fed > dropped:
            self._advanced = self.heard, self.received

    def show(self, view: View, stale_after: float | None) -> None:
        """Publishes a refresh's result, less the estimates if the queue is stale."""
        self._patience = stale_after or max(STALE_AFTER, STALE_INTERVALS * (view.report.interval or 0))
        self.view, self.stale = view, self.overdue
        if self.stale:
            since = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(self._last_news()[1]))
            advice = f"No new sample has come since {since}. Check the sender, its clock and the broker."
            self.view = withheld(self.name, view, Status.STALE, advice)
        self._tell(self.view.report)

    def age(self, stale_after: float | None) -> None:
        """Turns stale when the time has come, once it has had a refresh. Only a refresh turns it back."""
        if self._told and not self.stale and self.overdue:
            self.show(self.view, stale_after)

    def _last_news(self) -> tuple[float, float]:
        return self._advanced if self._stuck else (self.heard, self.received)

    def _tell(self, report: Report) -> None:
        told, self._told = self._told, report
        if told is None or (report.status, report.warnings) != (told.status, told.warnings):
            calm = report.status in (Status.OK, Status.TOO_FEW_SAMPLES) and not report.warnings
            codes = ", ".join([report.status, *report.warnings])
            message = " ".join([f"{codes}.", *report.advice])
            log.log(logging.INFO if calm else logging.WARNING, "queue %r is %s", self.name, message)
        was_firing = told is not None and told.drift.state == "firing"
        if report.drift.state == "firing" and not was_firing:
            log.warning("queue %r has drifted: %s", self.name, report.drift.summary)
        elif was_firing and report.drift.state != "firing":
            log.info("queue %r has stopped drifting", self.name)


class Journal(Protocol):
    def record(self, queue: Queue, chunks: list[Chunk]) -> None: ...
    def forget(self, name: str) -> None: ...


class Queues:
    """All queues by name, with the size of their common backlog."""

    def __init__(self) -> None:
        self.by_name: dict[str, Queue] = {}
        self.backlog = 0
        self.serials: Iterator[int] = itertools.count(1)
        self.journal: Journal | None = None

    def __iter__(self) -> Iterator[Queue]:
        return iter(list(self.by_name.values()))

    def __len__(self) -> int:
        return len(self.by_name)

    def __contains__(self, queue: Queue) -> bool:
        return self.by_name.get(queue.name) is queue

    def seal(self, queue: Queue) -> None:
        if queue.inbox.times:
            chunks = queue.inbox.seal(self.serials)
            if self.journal:
                self.journal.record(queue, chunks)

    def take(self, queue: Queue) -> list[Chunk]:
        """One turn's samples, which are then in the journal too."""
        if queue not in self:
            return []
        self.seal(queue)
        chunks = queue.inbox.take()
        self.backlog -= sum(map(len, chunks))
        return chunks

    def age(self, config: Config, listened: float) -> None:
        """`listened` is for how long the agent has been subscribed since the last call."""
        now = time.monotonic()
        for queue in self:
            queue.age(config.stale_after)
            queue.unheard = min(queue.unheard + listened, now - queue.heard)
            if queue.stale and config.forget_after and queue.unheard > config.forget_after:
                self.forget(queue, f"it has been silent for {spoken(config.forget_after)}")

    def forget(self, queue: Queue, why: str) -> None:
        log.info("queue %r is forgotten: %s", queue.name, why)
        del self.by_name[queue.name]
        self.backlog -= queue.inbox.size
        if self.journal:
            self.journal.forget(queue.name)
