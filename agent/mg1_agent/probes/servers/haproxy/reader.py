"""HAProxy's backends, from the CSV of the stats socket or the stats page.

A job is in service while it holds a server, so `busy` and `completed` come from the servers' rows. The
backend's own `scur` includes those that wait, and its `hrsp_*` counts the 503 of one that timed out in
the queue.
"""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, Reading, ReadingError, now
from mg1_agent.probes.sockets import TextSocket, lines
from mg1_agent.probes.spec import Probe
from mg1_agent.probes.web import WebPage

_BACKEND, _SERVER = "1", "2"
"""These values of the column `type` mark a backend's row and a server's."""
_SHOW_STAT = "show stat {} 6 -1\n"
"""6 asks for backends and servers; -1 is every proxy, and every server."""
_COLUMNS = ("pxname", "svname", "type", "iid", "qcur", "scur", "stot")
_PROMPT = b"\n> "

Row = Mapping[str, str]


@dataclass
class _Backend:
    """Counters that HAProxy does not keep for us."""

    stot: int = 0
    own_requests: int = 0
    may_serve_us: bool = True
    """Until a poll finds no session in it but those that wait or hold a server, the page may be its own."""
    started: int = 0
    """The sum of the rises of the servers' `stot`. It does not fall when a server is deleted or made anew."""
    servers: dict[str, int] = field(default_factory=dict)
    """Each server's latest `stot`."""


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._link = WebPage(probe) if probe.target.lower().startswith("http") else TextSocket(probe)
        if isinstance(self._link, WebPage) and ";csv" not in (url := self._link.url).raw_path_qs:
            self._link.url = type(url)(
                f"{url.scheme}://{url.raw_authority}{url.raw_path_qs};csv", encoded=True
            )
        self._backends: dict[str, _Backend] = {}
        self._proxy = "-1"
        self._checked = -math.inf

    async def read(self) -> dict[str, Reading]:
        if isinstance(self._link, WebPage):
            start, end, text, *_ = await self._link.fetch()
        else:
            start, end, text = await self._show_stat(self._link)
        if not text.startswith("# pxname,"):
            raise ReadingError(f"it answers {text.strip()[:60]!r}, and not with HAProxy's statistics")
        backends, servers = {}, defaultdict[str, list[Row]](list)
        for row in _rows(text):
            if row["type"] == _SERVER:
                servers[row["pxname"]].append(row)
            elif row["type"] == _BACKEND:
                backends[row["pxname"]] = row
        names = self.chosen((name for name in backends if name in servers), "backend with servers")
        if self.probe.queue in names:
            self._proxy = str(int(backends[self.probe.queue]["iid"]))
        self._backends = {name: self._backends.get(name) or _Backend() for name in names}
        return {
            name: Reading(start, end, self._fields(name, backends[name], servers[name])) for name in names
        }

    async def close(self) -> None:
        if isinstance(self._link, WebPage):
            await self._link.close()
        else:
            self._link.close()

    async def _show_stat(self, link: TextSocket) -> tuple[float, float, str]:
        if now() - self._checked > DISCOVER_EVERY:
            # After a reload the old process lives on for as long as we hold it, and gets no new jobs.
            await self._open(link)
            link.send("show info\n")
            self._checked = now()
            if "\nStopping: 1" in await link.receive(_PROMPT):
                raise ReadingError("it is being reloaded or stopped")
        await self._open(link)
        start = now()
        link.send(_SHOW_STAT.format(self._proxy))
        text = await link.receive(_PROMPT)
        return start, now(), text.lstrip("\n")

    async def _open(self, link: TextSocket) -> None:
        if await link.connect():
            self._proxy = "-1"  # another process may number them otherwise
            link.send("prompt\n")  # or it hangs up after one command
            await link.receive(_PROMPT)

    def _fields(self, name: str, backend: Row, servers: list[Row]) -> dict[str, float]:
        waiting = sum(int(row["qcur"] or 0) for row in (backend, *servers))
        busy = sum(int(row["scur"]) for row in servers)
        if int(backend["stot"]) < self._backends[name].stot:  # a restart, or `clear counters all`
            self._backends[name] = _Backend()
        kept = self._backends[name]
        kept.may_serve_us &= isinstance(self._link, WebPage) and int(backend["scur"]) > waiting + busy
        kept.may_serve_us &= int(backend["stot"]) > kept.stot
        kept.stot = int(backend["stot"])
        kept.own_requests += kept.may_serve_us
        before, kept.servers = kept.servers, {row["svname"]: int(row["stot"]) for row in servers}
        for server, stot in kept.servers.items():
            kept.started += stot if stot < before.get(server, 0) else stot - before.get(server, 0)
        kept.started = max(kept.started, busy)  # cleared counters lack the jobs that were then in service
        return {
            "waiting": waiting,
            "busy": busy,
            "arrived": kept.stot - kept.own_requests,
            "completed": kept.started - busy,
        }


def _rows(text: str) -> Iterator[Row]:
    """Only the columns that are used: all 200 of them would take ten times the answer's size in memory."""
    rows = csv.reader(lines(text))
    header = [name.removeprefix("# ") for name in next(rows)]
    columns = {name: header.index(name) for name in _COLUMNS}
    for row in filter(None, rows):
        yield {name: row[column] for name, column in columns.items()}
