"""Finds a database's queues by the names of its keys, and has the module of each kind read them.

A scan takes a few small steps before each poll, so that a large keyspace holds up neither the server nor the
samples. A key that Redis refuses costs its own queues only.
"""

import math
from collections.abc import Iterable, Sequence

from mg1_agent.findings import Description
from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, Reading, now
from mg1_agent.probes.servers.prefetch import PREFETCH, prefetch_caveats
from mg1_agent.probes.servers.redis.bullmq import BullMQ
from mg1_agent.probes.servers.redis.celery import Celery
from mg1_agent.probes.servers.redis.connection import Connection, Refused, text
from mg1_agent.probes.servers.redis.dramatiq import Dramatiq
from mg1_agent.probes.servers.redis.rq import RQ
from mg1_agent.probes.servers.redis.sidekiq import Sidekiq
from mg1_agent.probes.servers.redis.source import Source
from mg1_agent.probes.servers.redis.streams import Stream
from mg1_agent.probes.spec import Probe

FRAMEWORKS = (BullMQ, Celery, Dramatiq, RQ, Sidekiq)
KEYS_PER_STEP = 1000
"""About a millisecond of the server's time."""
LONGEST_KEY = 1000
"""Bytes. A longer key is no framework's, and could cost its pattern quadratic time."""
SCAN_REST = 10
"""After a scan, wait this many times as long as it took."""
SCAN_SHARE, LONGEST_SCAN = 0.1, 1.0
"""Before a poll, scan for this share of the time since the last, up to so many seconds."""


class _Scan:
    """Goes through the keys for some kinds of source, again and again."""

    def __init__(self, kinds: Sequence[type[Source]], *only: str) -> None:
        self.kinds, self._only = kinds, only
        self.cursor, self._began, self._due = 0, 0.0, -math.inf

    async def step(self, link: Connection) -> list[bytes]:
        if self.cursor == 0:
            if now() < self._due:
                return []
            self._began = now()
        [(cursor, keys)] = await link.ask(["SCAN", self.cursor, "COUNT", KEYS_PER_STEP, *self._only])
        self.cursor = int(cursor)
        self._due = now() + max(DISCOVER_EVERY, SCAN_REST * (now() - self._began))
        return list(keys)


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._link = Connection(probe)
        self._sources: dict[tuple[type[Source], bytes], Source] = {}
        self._refusals: dict[type[Source], Refused] = {}
        """Why the latest key of each kind could not be read."""
        self._scans: list[_Scan] | None = None
        self._looked_up = self._prepared = -math.inf
        self._list_seen = self._known_kind = False
        """What the named queue has been so far. To change its fields would empty its windows."""

    async def prepare(self) -> None:
        deadline = now() + min(LONGEST_SCAN, SCAN_SHARE * (now() - self._prepared))
        queue, self._prepared = self.probe.queue, now()
        if self._scans is None:
            self._scans = [_Scan(FRAMEWORKS), *([] if queue else [_Scan([Stream], "TYPE", "stream")])]
        if queue:
            await self._look_up(queue.encode())
            if any(kind is Stream for kind, _ in self._sources):
                return
        try:
            while True:
                for scan in self._scans:
                    await self._examine(scan.kinds, await scan.step(self._link))
                if now() >= deadline or not self._scanning:
                    break
        except Refused:
            if not queue:
                raise
            self._scans = []  # a user who may not scan can still name a queue

    async def read(self) -> dict[str, Reading]:
        queue = self.probe.queue
        readings: dict[str, Reading] = {}
        for (kind, root), source in list(self._sources.items()):
            try:
                readings |= await source.read()
            except Refused as refusal:
                self._refuse(kind, root, refusal)
                source.gone = True  # until a scan finds it again
            if source.gone:
                self._sources.pop((kind, root)).close()
        self.longest_interval = min((s.longest_interval for s in self._sources.values()), default=math.inf)
        streams = [source for source in self._sources.values() if isinstance(source, Stream)]
        uncounted = [name for stream in streams for name in stream.uncounted]
        if not readings and self._refusals and (not queue or Stream in self._refusals):
            raise self._refusals.get(Stream) or next(iter(self._refusals.values()))
        self._known_kind |= queue in readings
        if queue and not (streams or self._known_kind):
            return await self._list(queue, readings)
        if not readings and not queue and self._scanning:
            return {}
        noun = "consumer group" if streams else "queue" if queue else "stream's group or framework's queue"
        names = self.chosen([*readings, *uncounted], noun)
        return {name: readings[name] for name in names if name in readings}

    async def close(self) -> None:
        self._link.close()
        for source in self._sources.values():
            source.close()
        self._scans, self._looked_up, self._refusals = None, -math.inf, {}

    @property
    def _scanning(self) -> bool:
        return any(scan.cursor for scan in self._scans or ())

    async def _look_up(self, queue: bytes) -> None:
        """A stream's name may have a slash of its own, so each split is tried."""
        if now() - self._looked_up >= DISCOVER_EVERY:
            self._looked_up = now()
            parts = queue.split(b"/")
            keys = [b"/".join(parts[:count]) for count in range(1, len(parts) + 1)]
            types = await self._link.try_each(*(("TYPE", key) for key in keys))
            streams = [key for key, kind in zip(keys, types, strict=True) if kind == b"stream"]
            await self._examine([Stream], streams[-1:])
            await self._examine(FRAMEWORKS, [queue, queue + b".msgs"])

    async def _examine(self, kinds: Sequence[type[Source]], keys: list[bytes]) -> None:
        queue = self.probe.queue
        keys = [key for key in keys if len(key) <= LONGEST_KEY or Stream in kinds]
        matches = [(kind, match) for kind in kinds for match in map(kind.KEY.fullmatch, keys) if match]
        matches = [(kind, match) for kind, match in matches if not queue or queue.startswith(text(match[1]))]
        replies = await self._link.try_each(*(kind.check(match) for kind, match in matches))
        for (kind, match), reply in zip(matches, replies, strict=True):
            if isinstance(reply, Refused):
                self._refuse(kind, match[0], reply)
            elif reply or (queue and kind is Stream):
                if (kind, match[1]) not in self._sources:
                    self._sources[kind, match[1]] = kind(self, self._link, match[1])
                self._sources[kind, match[1]].notice(match, reply)

    def _refuse(self, kind: type[Source], key: bytes, refusal: Refused) -> None:
        """Only the first key of each kind is named, since a user may be kept from thousands."""
        if refusal.code not in ("WRONGTYPE", "NOGROUP") and refusal.said != "no such key":
            if kind not in self._refusals:
                self.notes.append(f"{self.probe}: leaving out {text(key)!r} and keys like it: {refusal}")
            self._refusals[kind] = refusal

    async def _list(self, queue: str, others: Iterable[str]) -> dict[str, Reading]:
        """Redis deletes an empty list, so a missing key is one, unless its name reads as STREAM/GROUP."""
        [waiting] = await self._link.try_each(["LLEN", queue])
        if isinstance(waiting, Refused):
            raise self.lacks("stream or list", others) if waiting.code == "WRONGTYPE" else waiting
        self._list_seen |= bool(waiting)
        if "/" in queue and not self._list_seen:
            raise self.lacks("stream or list")
        unseen = (
            f"There is no key {queue!r} yet, so it counts as an empty list. Check the name if that lasts."
        )
        description = Description(
            caveats=prefetch_caveats(PREFETCH.of(self.probe)), hints=() if self._list_seen else (unseen,)
        )
        return {queue: Reading(*self._link.span, {"waiting": waiting}, description)}
