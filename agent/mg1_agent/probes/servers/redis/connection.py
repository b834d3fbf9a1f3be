"""A connection to Redis, in its protocol RESP2.

redis-py is not used, because it has no limit on a reply: it buffers whatever length the server announces.
"""

import asyncio
from collections.abc import Sequence
from typing import Any

from yarl import URL

from mg1_agent.addresses import Address
from mg1_agent.probes import login
from mg1_agent.probes.reader import ReadingError, now
from mg1_agent.probes.sockets import LARGEST_ANSWER, Streams, open_streams, too_large
from mg1_agent.probes.spec import Probe
from mg1_agent.text import printable

LONGEST_LINE = 1 << 16
"""Bytes. A line holds a number, a status or an error, and never a key or a value."""
VALUE_COST = 64
"""Each value counts so many bytes more towards an answer's limit, for the memory that holds it."""
DEEPEST = 8
"""Arrays within arrays. The replies that we ask for have at most five levels."""
LONGEST_NUMBER = 20
"""Characters of a 64-bit integer."""
LONGEST_QUOTE = 200

Command = Sequence[str | bytes | int | float]


class Refused(ReadingError):
    """Redis has answered a command with an error. The connection is still good."""

    def __init__(self, said: bytes) -> None:
        self.code, _, rest = printable(text(said), LONGEST_QUOTE).partition(" ")
        self.said = rest if self.code == "ERR" else f"{self.code} {rest}"
        moved = f"another node of the cluster, {rest.rpartition(' ')[2]}, has the key"
        no_login = f"it refuses the login; {login.PASSWORD_HINT}"
        reasons = {"MOVED": moved, "ASK": moved, "NOAUTH": no_login, "WRONGPASS": no_login}
        reasons["LOADING"] = "it is loading its data"
        super().__init__(reasons.get(self.code, f"it refuses: {self.said}"))


class Connection:
    """Making one checks the probe's target. It connects when it is first used, and again after `close`."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        local = probe.target.startswith(("/", "unix://"))
        url = self._url = URL(probe.target) if local else login.target_url(probe, "redis", "rediss")
        database = url.query.get("db") or ("" if local else url.path.strip("/")) or "0"
        if not database.isdecimal():
            raise login.bad_target(probe)
        self.database = int(database)
        self._place = url.path if local else Address(url.host or "", url.port or 6379)
        login.password(probe, url)
        login.tls_context(probe, url.scheme == "rediss")
        self._streams: Streams | None = None
        self._transactions = True
        self._room = 0
        self.span = (0.0, 0.0)
        """When the latest commands were sent, and when their answer began."""

    async def ask(self, *commands: Command) -> list[Any]:
        """Each command's reply. Raises Refused if any is an error."""
        return _unless_refused(await self.try_each(*commands))

    async def try_each(self, *commands: Command) -> list[Any]:
        """Each command's reply, or its Refused."""
        if not commands:
            return []
        _, writer = self._streams or await self._connect()
        start, self._room = now(), LARGEST_ANSWER
        writer.write(b"".join(map(_packed, commands)))
        replies = [await self._value()]
        self.span = start, now()
        return replies + [await self._value() for _ in commands[1:]]

    async def at_once(self, *commands: Command) -> list[Any]:
        """As `try_each`, but at one instant. The first command's refusal is raised.

        Redis refuses a transaction at its `maxmemory`, and across a cluster's slots. A pipeline then
        serves, since Redis runs the commands that reach it together without a break.
        """
        if self._transactions:
            *_, replies = await self.try_each(["MULTI"], *commands, ["EXEC"])
            if not isinstance(replies, Refused):
                return _unless_refused(replies[:1]) + list(replies[1:])
        replies = await self.try_each(*commands)
        if not any(isinstance(reply, Refused) for reply in replies):
            self._transactions = False
        return _unless_refused(replies[:1]) + replies[1:]

    async def snapshot(self, *commands: Command) -> list[Any]:
        """As `ask`, but at one instant."""
        return _unless_refused(await self.at_once(*commands))

    async def message(self) -> Any:
        """The next message of the channels to which this connection has subscribed."""
        self._room = LARGEST_ANSWER
        return await self._value()

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams, self._transactions = None, True

    async def _connect(self) -> Streams:
        context = login.tls_context(self._probe, self._url.scheme == "rediss")
        streams = self._streams = await open_streams(self._place, context, LONGEST_LINE)
        user, password = self._url.user, login.password(self._probe, self._url)
        try:
            if user or password:
                await self.ask(["AUTH", *([user] if user else []), password or ""])
            if self.database:
                await self.ask(["SELECT", self.database])
        except Refused as refusal:  # as a fault of the connection, not of one key
            raise ReadingError(str(refusal)) from None
        return streams

    async def _value(self, depth: int = 0) -> Any:
        assert self._streams
        reader = self._streams[0]
        try:
            line = await reader.readuntil(b"\r\n")
        except asyncio.LimitOverrunError:
            raise EOFError from None
        kind, body = line[:1], line[1:-2]
        self._spend(len(line) + VALUE_COST)
        if kind in b"+-":
            return body if kind == b"+" else Refused(body)
        if kind not in b":$*" or not body.removeprefix(b"-").isdigit() or len(body) > LONGEST_NUMBER:
            raise EOFError
        number = int(body)
        if kind == b":" or number < 0:
            return number if kind == b":" else None
        if kind == b"$":
            self._spend(number)
            return (await reader.readexactly(number + 2))[:-2]
        if depth == DEEPEST:
            raise EOFError
        if number * VALUE_COST > self._room:
            raise too_large()
        return [await self._value(depth + 1) for _ in range(number)]

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise too_large()


def pairs(flat: list[Any]) -> dict[bytes, Any]:
    """A reply that gives names and values in turn."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


def text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")


def _packed(command: Command) -> bytes:
    words = [word if isinstance(word, bytes) else str(word).encode() for word in command]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in words)


def _unless_refused(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, Refused):
            raise reply
    return replies
