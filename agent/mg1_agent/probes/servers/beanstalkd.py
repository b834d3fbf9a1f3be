"""beanstalkd's tubes, from `stats-tube`. The Python clients all block, and these two commands need none."""

import math
import re

from mg1_agent.errors import InputError
from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, Reading, ReadingError, now
from mg1_agent.probes.sockets import TextSocket
from mg1_agent.probes.spec import Probe

_TUBE = re.compile(r"(?!-)[A-Za-z0-9+/;.$_()-]{1,200}")
"""The protocol's rule for names. It also keeps a second command out of ours."""
_COUNTS = re.compile(r"^(current-jobs-\w+|total-jobs|cmd-delete): (\d+)$", re.MULTILINE)


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        if probe.queue is not None and not _TUBE.fullmatch(probe.queue):
            raise InputError(f"a tube's name has letters, digits and -+/;.$_() only, not {probe.queue!r}")
        self._socket = TextSocket(probe)
        self._tubes: list[str] = []
        self._listed = -math.inf
        self._counted: dict[str, tuple[int, int]] = {}
        """Each tube's last `total-jobs` and `arrived`."""

    async def read(self) -> dict[str, Reading]:
        if await self._socket.connect() or now() - self._listed > DISCOVER_EVERY:
            listing = await self._ask("list-tubes") or ""
            self._tubes, self._listed = re.findall(r"^- (.+)$", listing, re.MULTILINE), now()
            self._counted = {tube: self._counted[tube] for tube in self._tubes if tube in self._counted}
        readings = {}
        for tube in self.chosen(self._tubes, "tube"):
            start = now()
            if stats := await self._ask(f"stats-tube {tube}"):
                readings[tube] = Reading(start, now(), self._fields(tube, stats))
            else:  # a tube ends with its last job and its last client
                self._tubes.remove(tube)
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
        counts = {key: int(count) for key, count in _COUNTS.findall(stats)}
        # A delayed job arrives when its delay ends. One that is delayed again must not lower the counter.
        total = counts["total-jobs"]
        arrived = total - counts["current-jobs-delayed"]
        if tube in self._counted and total >= self._counted[tube][0]:
            arrived = max(arrived, self._counted[tube][1])
        self._counted[tube] = total, arrived
        return {
            "waiting": counts["current-jobs-ready"],
            "busy": counts["current-jobs-reserved"],
            "arrived": arrived,
            "completed": counts["cmd-delete"],
        }
