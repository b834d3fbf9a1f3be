"""PgBouncer's databases, from its admin console.

`total_xact_count` moves when a client asks for a transaction, before any wait, so it is `arrived`. It is kept
for each database, so the pools of a database's users are added up.

The gauges and the counter take two commands. So the counter is read before and after the gauges, and if it
stood still, the three are of one instant.
"""

import asyncio
import contextlib
import socket
from collections import Counter
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import dict_row

from mg1_agent.probes import login
from mg1_agent.probes.reader import BaseReader, NoQueue, Reading, ReadingError, now
from mg1_agent.probes.spec import Probe

_CONSOLE = "pgbouncer"
_ATTEMPTS = 3
"""Jobs that come too fast for this are far shorter than the interval, and give only a mean anyway."""


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._options()
        self._connection: psycopg.AsyncConnection[dict[str, Any]] | None = None

    async def read(self) -> dict[str, Reading]:
        try:
            if self._connection is None:
                self._connection = await psycopg.AsyncConnection.connect(
                    **self._options(), autocommit=True, prepare_threshold=None, row_factory=dict_row
                )
            return await self._read_or_hang_up(self._connection.fileno())
        except psycopg.Error as error:
            reason = str(error).strip().splitlines()[0].rpartition("failed: ")[2]
            hint = f"; {login.PASSWORD_HINT}" if "password" in str(error) or "authentic" in str(error) else ""
            raise ReadingError(reason + hint) from None

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            await connection.close()

    def _options(self) -> dict[str, Any]:
        """libpq's own parameters, such as `host=/run/postgresql` and `sslmode`, may follow a `?`."""
        try:
            if not self.probe.target.startswith(("postgresql://", "postgres://")):
                raise ValueError
            options: dict[str, Any] = (
                {"port": 6432} | conninfo_to_dict(self.probe.target) | {"dbname": _CONSOLE}
            )
        except (psycopg.Error, ValueError):
            raise login.bad_target(self.probe) from None
        if self.probe.password_file or "password" not in options:
            options["password"] = login.password(self.probe)
        for option, setting in ("sslrootcert", "ca_file"), ("sslcert", "cert_file"), ("sslkey", "key_file"):
            if path := login.file(self.probe, setting):
                options.setdefault(option, str(path))
        if self.probe.ca_file:
            options.setdefault("sslmode", "verify-full")
        return options

    async def _read_or_hang_up(self, descriptor: int) -> dict[str, Reading]:
        """If cancelled, psycopg would ask the server to stop the query, and wait for a hung one."""
        reading = asyncio.create_task(self._read_at_one_instant())
        try:
            return await asyncio.shield(reading)
        except asyncio.CancelledError:
            if not reading.done():
                with contextlib.suppress(OSError), socket.socket(fileno=socket.dup(descriptor)) as link:
                    link.shutdown(socket.SHUT_RDWR)
            await asyncio.gather(reading, return_exceptions=True)
            raise

    async def _read_at_one_instant(self) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        settled: set[str] = set()
        after = await self._arrived()
        for _ in range(_ATTEMPTS):
            before, start = after, now()
            pools = await self._show("POOLS")
            end = now()
            after = await self._arrived()
            for name, gauges in self._gauges(pools).items():
                if name not in settled:
                    readings[name] = Reading(start, end, {**gauges, "arrived": after.get(name, 0)})
                if before.get(name) == after.get(name):
                    settled.add(name)
            if settled >= readings.keys():
                break
        return readings

    def _gauges(self, pools: list[dict[str, Any]]) -> dict[str, Counter[str]]:
        sums: dict[str, Counter[str]] = {}
        for pool in pools:
            if pool["database"] != _CONSOLE:
                counts = sums.setdefault(pool["database"], Counter())
                counts.update(waiting=pool["cl_waiting"], busy=pool["sv_active"])
        names = self.chosen(sums, "pool of a database")
        by_session = {pool["database"] for pool in pools if pool["pool_mode"] == "session"}.intersection(
            names
        )
        if by_session:
            why = (
                f"{', '.join(map(repr, sorted(by_session)))} has pool_mode = session, in which a server "
                "stays busy between transactions; only `transaction` and `statement` can be followed"
            )
            if len(by_session) == len(names):
                raise NoQueue(why)
            self.notes.append(f"{self.probe}: {why}")
        return {name: sums[name] for name in names if name not in by_session}

    async def _arrived(self) -> dict[str, int]:
        return {row["database"]: int(row["xact_count"]) for row in await self._show("STATS_TOTALS")}

    async def _show(self, what: str) -> list[dict[str, Any]]:
        assert self._connection
        return await (await self._connection.execute(f"SHOW {what}".encode())).fetchall()
