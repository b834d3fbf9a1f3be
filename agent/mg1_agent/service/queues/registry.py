"""All the queues, and their lives: they appear, go stale, and are forgotten."""

import itertools
import logging
import time
from collections.abc import Iterator, Mapping
from typing import Protocol

from mg1_agent.findings import format_time
from mg1_agent.service.config import Config
from mg1_agent.service.queues.queue import Queue
from mg1_agent.state.records import Chunk

log = logging.getLogger(__name__)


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
        self._unsealed: dict[Queue, None] = {}

    def __iter__(self) -> Iterator[Queue]:
        return iter(list(self.by_name.values()))

    def __len__(self) -> int:
        return len(self.by_name)

    def __contains__(self, queue: Queue) -> bool:
        return self.by_name.get(queue.name) is queue

    def append(self, queue: Queue, times: list[float], fields: Mapping[str, list[float]]) -> None:
        if fields.keys() != queue.inbox.fields.keys():
            self.seal(queue)
            queue.inbox.expect(fields)
        queue.inbox.append(times, fields)
        self._unsealed[queue] = None
        self.backlog += len(times)

    def seal_all(self) -> None:
        """The journal then has every sample that was received."""
        for queue in list(self._unsealed):
            self.seal(queue)

    def seal(self, queue: Queue) -> None:
        if queue in self._unsealed:
            del self._unsealed[queue]
            chunks = queue.inbox.seal(self.serials)
            if self.journal:
                self.journal.record(queue, chunks)

    def take(self, queue: Queue) -> list[Chunk]:
        """One turn's samples, which are then in the journal too."""
        if queue not in self:
            return []
        self.seal(queue)
        chunks = queue.inbox.take()
        queue.unread += sum(map(len, chunks))
        return chunks

    def note_read(self, queue: Queue, samples: int) -> None:
        """Samples count towards the backlog until the monitor has read them."""
        queue.unread -= samples
        if queue in self:
            self.backlog -= samples

    def age(self, config: Config, elapsed: float, *, subscribed: bool) -> None:
        """`elapsed` seconds have passed since the last call."""
        now = time.monotonic()
        for queue in self:
            queue.age(config.stale_after)
            listened = elapsed if subscribed or queue.polled else 0.0
            queue.unheard = min(queue.unheard + listened, now - queue.heard)
            if queue.stale and config.forget_after and queue.unheard > config.forget_after:
                self.forget(queue, f"it has been silent for {format_time(config.forget_after)}")

    def forget(self, queue: Queue, why: str) -> None:
        log.info("queue %r is forgotten: %s", queue.name, why)
        del self.by_name[queue.name]
        self._unsealed.pop(queue, None)
        self.backlog -= queue.backlog
        if self.journal:
            self.journal.forget(queue.name)
