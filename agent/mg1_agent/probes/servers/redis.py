"""The consumer groups of Redis streams, and the length of a list.

A stream and its groups are read in one transaction, and so at one instant. Streams are found with SCAN,
a step at each poll, so that a large keyspace never holds up the server or a sample.
"""

import math
from typing import Any

from redis import exceptions
from redis.asyncio import Connection, SSLConnection, UnixDomainSocketConnection
from redis.asyncio.connection import AbstractConnection
from yarl import URL

from mg1_agent.probes import login
from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, NoQueue, Reading, ReadingError, cause, now
from mg1_agent.probes.spec import Probe

KEYS_PER_STEP = 1000
"""About a millisecond of the server's time."""
MOST_COUNTED = 200
"""To count entries is to fetch them. This many cost about as much as ten polls."""
SCAN_REST = 10
"""After a scan, wait this many times as long as it took."""


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._new_connection()
        self._connection: AbstractConnection | None = None
        self._keys: dict[bytes, bytes] = {}
        """The type of each key that is followed."""
        self._cursor, self._scan_began, self._scan_due = 0, 0.0, -math.inf

    async def read(self) -> dict[str, Reading]:
        try:
            if self._connection is None:
                self._connection = self._new_connection()
                await self._connection.connect()  # type: ignore[no-untyped-call]
            await (self._scan() if self.probe.queue is None else self._look_up(self.probe.queue))
            readings: dict[str, Reading | None] = {}
            for key, kind in list(self._keys.items()):
                readings |= await (self._groups(key) if kind == b"stream" else self._length(key))
        except exceptions.AuthenticationError:
            raise ReadingError(f"it refuses the login; {login.PASSWORD_HINT}") from None
        except exceptions.ResponseError as error:
            self._keys.clear()  # one may have changed its type
            raise ReadingError(f"it refuses: {error}") from None
        except exceptions.BusyLoadingError:
            raise ReadingError("it is loading its data") from None
        except exceptions.RedisError as error:
            raise ReadingError(cause(error)) from None
        return self._select(readings)

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        self._cursor, self._scan_due = 0, -math.inf
        if connection:
            await connection.disconnect(nowait=True)

    def _new_connection(self) -> AbstractConnection:
        """A bare connection: the client above it would retry in silence, and hide a restart."""
        probe = self.probe
        local = probe.target.startswith(("/", "unix://"))
        url = URL(probe.target) if local else login.target_url(probe, "redis", "rediss")
        database = url.query.get("db") or ("" if local else url.path.strip("/")) or "0"
        if not database.isdecimal():
            raise login.bad_target(probe)
        options: dict[str, Any] = {"db": int(database), "protocol": 2, "socket_timeout": None}
        options |= {"username": url.user or None, "password": login.password(probe, url)}
        encrypted = login.tls_context(probe, url.scheme == "rediss")
        if local:
            return UnixDomainSocketConnection(path=url.path, **options)
        options |= {"host": url.host, "port": url.port or 6379}
        if not encrypted:
            return Connection(**options)
        for option, setting in ("ca_certs", "ca_file"), ("certfile", "cert_file"), ("keyfile", "key_file"):
            options[f"ssl_{option}"] = login.file(probe, setting)
        return SSLConnection(ssl_check_hostname=True, **options)

    async def _ask(self, *commands: tuple[str | bytes | int, ...]) -> Any:
        """The last command's answer."""
        assert self._connection
        await self._connection.send_packed_command(self._connection.pack_commands(commands))
        return [await self._connection.read_response() for _ in commands][-1]

    async def _scan(self) -> None:
        if self._cursor == 0:
            if now() < self._scan_due:
                return
            self._scan_began = now()
        cursor, keys = await self._ask(("SCAN", self._cursor, "COUNT", KEYS_PER_STEP, "TYPE", "stream"))
        self._keys |= dict.fromkeys(keys, b"stream")
        self._cursor = int(cursor)
        self._scan_due = now() + max(DISCOVER_EVERY, SCAN_REST * (now() - self._scan_began))

    async def _look_up(self, queue: str) -> None:
        """A stream's name may have a slash of its own, so each split is tried."""
        if not self._keys:
            parts = queue.encode().split(b"/")
            for count in range(len(parts), 0, -1):
                kind = await self._ask(("TYPE", key := b"/".join(parts[:count])))
                if kind == b"stream" or (kind == b"list" and count == len(parts)):
                    self._keys = {key: kind}
                    return
            raise NoQueue(f"there is no stream or list for {queue!r} (a list exists only while jobs wait)")

    async def _length(self, key: bytes) -> dict[str, Reading | None]:
        start = now()
        waiting = await self._ask(("LLEN", key))
        return {_text(key): Reading(start, now(), {"waiting": waiting})}

    async def _groups(self, key: bytes) -> dict[str, Reading | None]:
        """None for a group whose lag is unknown."""
        start = now()
        stream, groups = await self._ask(
            ("MULTI",), ("XINFO", "STREAM", key), ("XINFO", "GROUPS", key), ("EXEC",)
        )
        end = now()
        if isinstance(stream, exceptions.ResponseError):  # deleted, or made anew as another type
            del self._keys[key]
            return {}
        stream = _pairs(stream)
        added = stream.get(b"entries-added")
        if added is None:
            raise ReadingError("streams count their entries only in Redis 7 and later")
        readings: dict[str, Reading | None] = {}
        for group in map(_pairs, groups):
            name, busy = f"{_text(key)}/{_text(group[b'name'])}", group[b"pending"]
            readings[name] = None
            if (waiting := await self._lag(key, stream, group)) is not None:
                fields = {
                    "waiting": waiting,
                    "busy": busy,
                    "arrived": added,
                    "completed": added - waiting - busy,
                }
                readings[name] = Reading(start, end, fields)
        return readings

    async def _lag(self, key: bytes, stream: dict[bytes, Any], group: dict[bytes, Any]) -> int | None:
        """Redis loses track where workers delete their entries out of order. Then we count those that wait.

        The two IDs are of the transaction's instant, and so the count is too.
        """
        if group[b"lag"] is not None:
            return int(group[b"lag"])
        if group[b"entries-read"] is not None:
            return int(stream[b"entries-added"] - group[b"entries-read"])
        span = b"(" + group[b"last-delivered-id"], stream[b"last-generated-id"]
        entries = await self._ask(("XRANGE", key, *span, "COUNT", MOST_COUNTED + 1))
        return len(entries) if len(entries) <= MOST_COUNTED else None

    def _select(self, readings: dict[str, Reading | None]) -> dict[str, Reading]:
        queue = self.probe.queue
        if queue is not None and queue.encode() in self._keys and len(readings) == 1:
            readings = {queue: readings.popitem()[1]}  # a stream's name stands for its only group
        if not readings and self._cursor:
            return {}
        names = self.chosen(readings, "consumer group")
        for name in names:
            if readings[name] is None:
                self.notes.append(
                    f"{self.probe}: no samples of {name!r} while over {MOST_COUNTED} entries wait and Redis "
                    "does not know how many, as after XDEL or XGROUP SETID"
                )
        return {name: reading for name in names if (reading := readings[name])}


def _pairs(flat: list[Any]) -> dict[bytes, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")
