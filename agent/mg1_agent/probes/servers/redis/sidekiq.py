"""Sidekiq's processes, from the figures that each writes every 5 s.

The count of jobs covers all queues, so with several there is one pool. The lists' lengths are left out: they
are live, and beside the older figures they would show jobs that vanish and come back.
"""

import json
import re

from mg1_agent.probes.reader import BaseReader, Reading
from mg1_agent.probes.servers.redis.beats import Beats
from mg1_agent.probes.servers.redis.connection import Command, Connection, text
from mg1_agent.probes.servers.redis.source import Source

SILENT = 25.0
"""Seconds after which a process has gone. Sidekiq 7 and later write every 10 s."""
LONGEST_INTERVAL = 0.25
"""A sample's time is that of the poll that finds the new figures, and so is late by up to this."""
_NO_SHAPE = (
    "Sidekiq writes its figures only every 5 or 10 s, which shows no more than the mean of jobs this short. "
    "For percentiles, time the jobs in a middleware, and use `watch timers` on its metrics."
)
_POOLED = ("Sidekiq counts the jobs of all its queues together, so these figures cover them all.",)


class Sidekiq(Source):
    KEY = re.compile(rb"((?:.*?:)??)(?:processes\Z|queue:).*", re.DOTALL)

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        super().__init__(reader, link, root)
        self.longest_interval = LONGEST_INTERVAL
        self._pools: dict[str, Beats] = {}
        self._written: dict[bytes, tuple[bytes, float]] = {}
        """Each process's latest beat, and when we first saw it."""

    @staticmethod
    def check(key: re.Match[bytes]) -> Command:
        return ["SCARD", key[1] + b"processes"]

    async def read(self) -> dict[str, Reading]:
        root = self.root
        keys, queues = await self.link.ask(["SMEMBERS", root + b"processes"], ["SMEMBERS", root + b"queues"])
        processed, *rows = await self.link.snapshot(
            ["GET", root + b"stat:processed"],
            *(["HMGET", root + key, "beat", "busy", "info"] for key in keys),
        )
        if processed is None:  # another program's set of processes
            self.gone = True
            return {}
        time = self.link.span[1]
        found = {key: row for key, row in zip(keys, rows, strict=True) if all(row)}
        known = {
            key: seen for key, seen in self._written.items() if key in found and seen[0] == found[key][0]
        }
        self._written = {key: known.get(key) or (row[0], time) for key, row in found.items()}
        live = {key: since for key, (_, since) in self._written.items() if time - since < SILENT}
        own = "*" if len(queues) > 1 else text(queues[0]) if queues else "default"
        name = f"{text(root)}queue:{own}"
        if name not in self._pools:
            self._pools = {
                name: Beats("Sidekiq, all queues" if own == "*" else f"Sidekiq queue {own}", _NO_SHAPE)
            }
        beats = self._pools[name]
        if not beats.reading or min(live.values(), default=time - SILENT) > beats.reading.end:
            fields = {
                "busy": sum(int(found[key][1]) for key in live),
                "completed": int(processed),
                "workers": sum(int(json.loads(found[key][2])["concurrency"]) for key in live),
            }
            beats.sample(time, fields, _POOLED if own == "*" else ())
        assert beats.reading
        return {name: beats.reading}
