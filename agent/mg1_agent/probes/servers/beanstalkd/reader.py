"""beanstalkd's tubes, from `stats-tube`. The Python clients all block, and these two commands need none."""

import math
import re
from typing import NamedTuple

from mg1_agent.errors import InputError
from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, Reading, ReadingError, now
from mg1_agent.probes.sockets import TextSocket, lines
from mg1_agent.probes.spec import Probe

_TUBE = re.compile(r"(?!-)[A-Za-z0-9+/;.$_()-]{1,200}")
"""The protocol's rule for names. It also keeps a second command out of ours."""
_COUNT = re.compile(r"(current-jobs-\w+|total-jobs|cmd-delete): (\d{1,20})")


class _Arrivals(NamedTuple):
    total: int
    restored: int
    """Delayed jobs that `total-jobs` lacks, because a restart has read them from the binlog."""
    arrived: int


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        if probe.queue is not None and not _TUBE.fullmatch(probe.queue):
            raise InputError(f"a tube's name has letters, digits and -+/;.$_() only, not {probe.queue!r}")
        self._socket = TextSocket(probe)
        self._tubes: list[str] = []
        self._listed = -math.inf
        self._arrivals: dict[str, _Arrivals] = {}

    async def read(self) -> dict[str, Reading]:
        if await self._socket.connect() or now() - self._listed > DISCOVER_EVERY:
            listing = await self._ask("list-tubes") or ""
            self._tubes, self._listed = [line[2:] for line in lines(listing) if line.startswith("- ")], now()
            self._arrivals = {tube: self._arrivals[tube] for tube in self._tubes if tube in self._arrivals}
        readings, ended = {}, set()
        for tube in self.chosen(self._tubes, "tube"):
            start = now()
            if stats := await self._ask(f"stats-tube {tube}"):
                readings[tube] = Reading(start, now(), self._fields(tube, stats))
            else:  # a tube ends with its last job and its last client
                ended.add(tube)
        self._tubes = [tube for tube in self._tubes if tube not in ended]
        return readings

    async def close(self) -> None:
        self._socket.close()

    async def _ask(self, command: str) -> str | None:
        self._socket.send(f"{command}\r\n")
        status = await self._socket.receive(b"\r\n")
        if status == "NOT_FOUND":
            return None
        if not status.startswith("OK "):
            raise ReadingError(f"it answers {status[:60]!r}, which is not what beanstalkd would")
        return await self._socket.receive(b"\r\n")  # the lines within end in a bare newline

    def _fields(self, tube: str, stats: str) -> dict[str, float]:
        counts = {found[1]: int(found[2]) for found in map(_COUNT.fullmatch, lines(stats)) if found}
        total, delayed = counts["total-jobs"], counts["current-jobs-delayed"]
        kept = self._arrivals.get(tube)
        if kept is None or total < kept.total:
            kept = _Arrivals(total, restored=max(0, delayed - total), arrived=0)
        # A delayed job arrives when its delay ends. One that is delayed again must not lower the counter.
        arrived = max(kept.arrived, total + kept.restored - delayed)
        self._arrivals[tube] = _Arrivals(total, kept.restored, arrived)
        return {
            "waiting": counts["current-jobs-ready"],
            "busy": counts["current-jobs-reserved"],
            "arrived": arrived,
            "completed": counts["cmd-delete"],
        }
