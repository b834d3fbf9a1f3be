"""A connection to a server that speaks lines of text, at `HOST:PORT`, `tls://HOST:PORT` or a path."""

import asyncio
import ssl

from mg1_agent.addresses import Address
from mg1_agent.errors import InputError
from mg1_agent.probes import login
from mg1_agent.probes.reader import ReadingError
from mg1_agent.probes.spec import Probe

LARGEST_ANSWER = 32 << 20
"""Bytes: the statistics of some 50,000 HAProxy servers, or a few very large jobs in Redis."""
MOST_LINES = 100_000
"""An answer may have so many lines. Each is a server or a tube, and takes far more memory than its text."""

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


def too_large(limit: int = LARGEST_ANSWER) -> ReadingError:
    return ReadingError(f"it sends more than {limit >> 20} MiB in one answer")


def lines(answer: str) -> list[str]:
    if answer.count("\n") > MOST_LINES:
        raise ReadingError(f"it sends more than {MOST_LINES:,} lines in one answer")
    return answer.split("\n")


async def open_streams(place: Address | str, context: ssl.SSLContext | None, limit: int) -> Streams:
    """`place` is a network address or a Unix socket's path, and `limit` is the longest line."""
    if isinstance(place, Address):
        return await asyncio.open_connection(*place, ssl=context, limit=limit)
    return await asyncio.open_unix_connection(place, limit=limit)


class TextSocket:
    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        scheme, _, place = probe.target.rpartition("://")
        self._encrypted = scheme == "tls"
        self._place: Address | str = place
        if scheme not in ("", "tcp", "tls", "unix") or not place.isprintable():
            raise login.bad_target(probe)
        if scheme in ("tcp", "tls") or not (scheme or "/" in place or place.endswith(".sock")):
            try:
                self._place = Address.parse(place)
            except InputError:
                raise login.bad_target(probe) from None
        login.tls_context(probe, self._encrypted)
        self._streams: Streams | None = None

    async def connect(self) -> bool:
        """Whether a new connection was needed. Servers close one that has been idle for long."""
        if self._streams and not self._streams[0].at_eof():
            return False
        self.close()
        context = login.tls_context(self._probe, self._encrypted)
        self._streams = await open_streams(self._place, context, LARGEST_ANSWER)
        return True

    def send(self, text: str) -> None:
        assert self._streams
        self._streams[1].write(text.encode())

    async def receive(self, ending: bytes) -> str:
        """What comes before the next `ending`."""
        assert self._streams
        try:
            return (await self._streams[0].readuntil(ending))[: -len(ending)].decode(errors="replace")
        except asyncio.LimitOverrunError:
            raise too_large() from None

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None
