"""A BullMQ queue: its lists, and totals of the times between the events that begin and end each attempt.

The counter of job IDs is not used, since it counts delayed and duplicate jobs and misses retries.
"""

import re

from mg1_agent.findings import Description
from mg1_agent.probes.reader import BaseReader, Reading
from mg1_agent.probes.servers.redis.connection import Command, Connection, pairs, text
from mg1_agent.probes.servers.redis.source import Source

MOST_EVENTS = 10_000
"""At one poll: all that BullMQ keeps by default, or those of about 2,500 jobs."""
FIRST_EVENTS = 20
"""At the first poll. They are few, because an event holds a job's result, which may be large."""
_MISSED = (
    "its events were trimmed between two polls; if this recurs, raise streams.events.maxLen or poll faster"
)
_ENDS = (b"completed", b"failed", b"delayed", b"waiting", b"waiting-children")
"""An attempt that is to be retried ends in `delayed` or `waiting`."""


class BullMQ(Source):
    KEY = re.compile(rb"(.+):(?:meta|wait)")

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        super().__init__(reader, link, root)
        self._name = text(root) + ":wait"
        self._description = Description(title=f"BullMQ queue {text(root.rpartition(b':')[2])}")
        self._latest: bytes | None = None
        self._began: dict[bytes, int] = {}
        """When each active job was taken, in milliseconds of Redis's clock."""
        self._totals: tuple[int, int, int] | None = None

    @staticmethod
    def check(key: re.Match[bytes]) -> Command:
        return ["HEXISTS", key[1] + b":meta", "opts.maxLenEvents"]

    async def read(self) -> dict[str, Reading]:
        if not self.reader.wanted(self._name):
            return {}
        root, most = self.root, MOST_EVENTS if self._totals else FIRST_EVENTS
        exists, busy, *waiting, events = await self.link.snapshot(
            ["EXISTS", root + b":meta"],
            ["LLEN", root + b":active"],
            ["LLEN", root + b":wait"],
            ["LLEN", root + b":paused"],
            ["ZCARD", root + b":prioritized"],
            ["XREVRANGE", root + b":events", "+", self._latest or "-", "COUNT", most],
        )
        self.gone = not exists
        if events and events[-1][0] == self._latest:
            events.pop()
        elif self._latest:
            if self._totals:
                self.reader.notes.append(f"{self.reader.probe}: {self._name!r} has a gap: {_MISSED}")
            self._began, self._totals, self._latest = {}, None, None
        times = self._ended([(entry, pairs(event)) for entry, event in reversed(events)])
        if not busy:
            self._began.clear()
        jobs, total, squares = self._totals or (0, 0, 0)
        if self._totals:  # the first events only tell when the active jobs began
            jobs, total, squares = jobs + len(times), total + sum(times), squares + sum(t * t for t in times)
        self._totals = jobs, total, squares
        fields = {"waiting": sum(waiting), "busy": busy, "completed": jobs}
        fields |= {"duration_sum": total / 1e3, "duration_squares": squares / 1e6}
        return {self._name: Reading(*self.link.span, fields, self._description)}

    def close(self) -> None:
        """The events since the last poll may have been too large to read."""
        self._totals = None

    def _ended(self, events: list[tuple[bytes, dict[bytes, bytes]]]) -> list[int]:
        """The milliseconds of each attempt that ended. That of a worker that died ends in `stalled`."""
        stalled = {event.get(b"jobId") for _, event in events if event.get(b"event") == b"stalled"}
        times = []
        for entry, event in events:
            job, moment, self._latest = event.get(b"jobId", b""), int(entry.partition(b"-")[0]), entry
            if event.get(b"event") == b"active":
                self._began[job] = moment
            elif event.get(b"event") in _ENDS and job in self._began:
                began = self._began.pop(job)
                if job not in stalled:
                    times.append(moment - began)
        return times
