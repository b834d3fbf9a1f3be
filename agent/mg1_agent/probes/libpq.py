"""A connection to PostgreSQL or to PgBouncer's console.

Queries go through psycopg's `pq` module. Its cursors would take a reply of any size, and if cancelled would
wait for a hung server to stop the query.
"""

import array
import asyncio
import fcntl
import termios
from typing import Any

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict

from mg1_agent.probes import login
from mg1_agent.probes.reader import ReadingError
from mg1_agent.probes.spec import Probe

LARGEST_REPLY = 32 << 20
"""Bytes. The totals of 100,000 statements take a third of it."""
_CONNECT_TIMEOUT = 2
"""Seconds for each of several hosts, so that one which hangs leaves time for the next."""

Rows = list[dict[str, str]]
"""Values are text, and NULL is empty."""


class Refused(ReadingError):
    """The server's own error. The connection is still good."""

    def __init__(self, message: str, sqlstate: str) -> None:
        super().__init__(message)
        self.sqlstate = sqlstate


class Session:
    """It connects at the first query. `fixed` are libpq parameters that the probe's URL cannot change."""

    def __init__(self, probe: Probe, port: int | None = None, **fixed: str) -> None:
        self._probe, self._port, self._fixed = probe, port, fixed
        self._connection: psycopg.AsyncConnection[Any] | None = None
        self._options()

    async def connect(self) -> pq.abc.PGconn:
        try:
            self._connection = self._connection or await psycopg.AsyncConnection.connect(**self._options())
        except psycopg.Error as error:
            hint = f"; {login.PASSWORD_HINT}" if "password" in str(error) or "authentic" in str(error) else ""
            raise ReadingError(_reason(error) + hint) from None
        return self._connection.pgconn

    async def query(self, sql: str) -> list[Rows]:
        """The rows of each statement in `sql`."""
        link, room = await self.connect(), LARGEST_REPLY
        results: list[pq.abc.PGresult] = []
        try:
            link.send_query(sql.encode())
            while link.flush():
                await _ready(link.socket, writing=True)
            while True:
                while link.is_busy():
                    if (room := room - await _ready(link.socket)) < 0:
                        raise ReadingError(f"it sends more than {LARGEST_REPLY >> 20} MiB")
                    link.consume_input()
                if (result := link.get_result()) is None:
                    return [_rows(result) for result in results]
                if result.status not in _ANSWERS:
                    raise ReadingError("its answer is not one to a query")
                results.append(result)
        except psycopg.Error as error:
            raise ReadingError(_reason(error)) from None

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            await connection.close()

    def _options(self) -> dict[str, Any]:
        """libpq's own parameters, such as `host=/run/postgresql` and `sslmode`, may follow a `?`."""
        probe = self._probe
        try:
            if not probe.target.startswith(("postgresql://", "postgres://")):
                raise ValueError
            options: dict[str, Any] = {"port": self._port, "fallback_application_name": "mg1-agent"}
            options |= conninfo_to_dict(probe.target) | self._fixed
        except (psycopg.Error, ValueError):
            raise login.bad_target(probe) from None
        if "," in options.get("host", ""):
            options.setdefault("connect_timeout", _CONNECT_TIMEOUT)
        if probe.password_file or "password" not in options:
            options["password"] = login.password(probe)
        for option, setting in ("sslrootcert", "ca_file"), ("sslcert", "cert_file"), ("sslkey", "key_file"):
            if path := login.file(probe, setting):
                options.setdefault(option, str(path))
        if probe.ca_file:
            options.setdefault("sslmode", "verify-full")
        return options


_ANSWERS = pq.ExecStatus.TUPLES_OK, pq.ExecStatus.COMMAND_OK, pq.ExecStatus.FATAL_ERROR


async def _ready(descriptor: int, writing: bool = False) -> int:
    """Waits for the socket, and returns the number of bytes that wait to be read."""
    loop, ready, waiting = asyncio.get_running_loop(), asyncio.Event(), array.array("i", [0])
    (loop.add_writer if writing else loop.add_reader)(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        (loop.remove_writer if writing else loop.remove_reader)(descriptor)
    fcntl.ioctl(descriptor, termios.FIONREAD, waiting)
    return waiting[0]


def _rows(result: pq.abc.PGresult) -> Rows:
    if result.status == pq.ExecStatus.FATAL_ERROR:
        fields = pq.DiagnosticField.MESSAGE_PRIMARY, pq.DiagnosticField.SQLSTATE
        message, sqlstate = (_text(result.error_field(field)) for field in fields)
        raise Refused(message or "it hung up", sqlstate)
    columns = [(column, _text(result.fname(column))) for column in range(result.nfields)]
    return [{name: _text(result.get_value(row, at)) for at, name in columns} for row in range(result.ntuples)]


def _text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace")


def _reason(error: psycopg.Error) -> str:
    return str(error).strip().partition("\n")[0].rpartition("failed: ")[2]
