"""The consumer groups of a Redis stream.

A stream, its groups and their pending entries are read in one transaction. `lag` tells how many entries have
not been delivered, and `consumers` how many of the delivered ones are in service.
"""

import re
from dataclasses import dataclass, field
from typing import Any

from mg1_agent.probes.reader import BaseReader, Reading
from mg1_agent.probes.servers.redis import THREADS, lag
from mg1_agent.probes.servers.redis.connection import Command, Connection, Refused, pairs, text
from mg1_agent.probes.servers.redis.consumers import Consumers
from mg1_agent.probes.servers.redis.source import Source


@dataclass
class _Group:
    consumers: Consumers
    unread: lag.Lag = field(default_factory=lag.Lag)
    completed: int = 0
    repeated: int = 0
    """Entries that have arrived a second time, because the group was set back."""

    def fields(self, added: int, unread: int, pending: int, busy: int) -> dict[str, float]:
        completed = added + self.repeated - self.unread.lost - unread - pending
        self.repeated += max(0, self.completed - completed)
        self.completed = max(self.completed, completed)
        return {
            "waiting": unread + pending - busy,
            "busy": busy,
            "arrived": added + self.repeated,
            "completed": self.completed,
        }


class Stream(Source):
    KEY = re.compile(rb"(.*)", re.DOTALL)

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        super().__init__(reader, link, root)
        self._groups: dict[bytes, _Group] = {}
        self._added = 0
        self.uncounted: list[str] = []
        """The groups that had no sample at the latest poll."""

    @staticmethod
    def check(key: re.Match[bytes]) -> Command:
        return ["XINFO", "GROUPS", key[0]]

    async def read(self) -> dict[str, Reading]:
        stream, groups, held = await self._snapshot()
        if groups.keys() - held.keys():
            stream, groups, held = await self._snapshot()
        span, probe = self.link.span, self.reader.probe
        self.gone = not (groups or probe.queue)
        readings, self.uncounted = {}, []
        for key in (key for key in groups if key in held):
            alone = probe.queue == text(self.root) and len(groups) == 1  # the stream's name stands for it
            name, group = text(self.root if alone else self.root + b"/" + key), self._groups[key]
            unread = await group.unread.update(self.link, self.root, stream, groups[key])
            busy = group.consumers.busy(groups[key][b"pending"], *held[key])
            if unread is None:
                self.uncounted.append(name)
                self.reader.notes.append(f"{probe}: no samples of {name!r} {lag.WHY_UNKNOWN}")
            else:
                fields = group.fields(self._added, unread, groups[key][b"pending"], busy)
                readings[name] = Reading(*span, fields, group.consumers.description)
        return readings

    async def _snapshot(self) -> tuple[dict[bytes, Any], dict[bytes, Any], dict[bytes, list[Any]]]:
        """The stream, its groups, and the answers about the pending entries of those that were known."""
        asked = {name: group.consumers.questions(self.root, name) for name, group in self._groups.items()}
        stream, listed, *answers = await self.link.at_once(
            ["XINFO", "STREAM", self.root],
            ["XINFO", "GROUPS", self.root],
            *(command for commands in asked.values() for command in commands),
        )
        if isinstance(listed, Refused):
            raise listed
        stream, groups = pairs(stream), {group[b"name"]: group for group in map(pairs, listed)}
        if b"entries-added" not in stream:
            raise Refused(b"ERR streams count their entries only in Redis 7 and later")
        if stream[b"entries-added"] < self._added:  # the stream was made anew
            self._groups = {}
        self._added, threads = stream[b"entries-added"], THREADS.of(self.reader.probe)
        self._groups = {name: self._groups.get(name) or _Group(Consumers(threads)) for name in groups}
        rest = iter(answers)
        return stream, groups, {name: [next(rest) for _ in commands] for name, commands in asked.items()}
