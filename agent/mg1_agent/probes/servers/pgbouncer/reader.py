"""PgBouncer's databases, from its admin console.

`xact_count` moves when a client asks for a transaction, before any wait, so it is `arrived`. It is kept for
each database, so the pools of a database's users are added up.

The gauges and the counters take two commands. So the counters are read before and after the gauges, and if
they stood still, the three are of one instant.
"""

import math
from collections import Counter

from mg1_agent.probes.libpq import Rows, Session
from mg1_agent.probes.reader import DISCOVER_EVERY, BaseReader, NoQueue, Poll, Reading, now
from mg1_agent.probes.servers.pgbouncer.totals import Stats, Transactions
from mg1_agent.probes.spec import Probe

_CONSOLE = "pgbouncer"
_ATTEMPTS = 3


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._session = Session(probe, port=6432, dbname=_CONSOLE)
        self._transactions: dict[str, Transactions] = {}
        self._replicating: Counter[tuple[str, str]] = Counter()
        """The servers that replication clients hold for good, by database and user."""
        self._servers_listed = -math.inf

    async def prepare(self) -> None:
        if now() - self._servers_listed > DISCOVER_EVERY:
            self._replicating = Counter(
                (row["database"], row["user"])
                for row in await self._show("SERVERS")
                if row.get("replication", "none") != "none" and row["state"] == "active"
            )
            self._servers_listed = now()

    async def read(self) -> Poll:
        readings = Poll()
        after = await self._stats()
        for attempts_left in reversed(range(_ATTEMPTS)):
            before, start = after, now()
            pools = await self._show("POOLS")
            end = now()
            after, gauges = await self._stats(), self._gauges(pools)
            exact = {name for name in gauges if before.get(name) == after.get(name)}
            for name in gauges:
                if name not in readings and (name in exact or not attempts_left):
                    kept = self._advanced(name, after.get(name, Stats()), gauges[name], name in exact)
                    fields = {**gauges[name], "arrived": kept.stats.xact_count, **kept.fields}
                    readings[name] = Reading(start, end, fields, kept.description)
            if readings.keys() >= gauges.keys():
                break
        self._transactions = {name: self._transactions[name] for name in readings}
        return readings

    async def close(self) -> None:
        self._servers_listed = -math.inf
        await self._session.close()

    def _advanced(self, name: str, stats: Stats, gauges: Counter[str], exact: bool) -> Transactions:
        kept = self._transactions.get(name)
        if kept is None or any(new < old for new, old in zip(stats, kept.stats, strict=True)):  # a restart
            kept = self._transactions[name] = Transactions(stats, gauges.total())
        kept.advance(stats, gauges["waiting"], gauges["busy"], exact)
        return kept

    def _gauges(self, pools: Rows) -> dict[str, Counter[str]]:
        """In a session pool a server stays busy between transactions, so such a pool is left out."""
        pools = [pool for pool in pools if pool["database"] != _CONSOLE]
        names = dict.fromkeys(self.chosen({pool["database"]: 0 for pool in pools}, "pool of a database"))
        sums: dict[str, Counter[str]] = {}
        left_out = []
        for pool in (pool for pool in pools if pool["database"] in names):
            if pool["pool_mode"] == "session":
                left_out.append(
                    f"{pool['database']!r} has pool_mode = session for the user {pool['user']!r}, in which a "
                    "server stays busy between transactions; that pool is left out"
                )
            else:
                busy = max(int(pool["sv_active"]) - self._replicating[pool["database"], pool["user"]], 0)
                sums.setdefault(pool["database"], Counter()).update(
                    waiting=int(pool["cl_waiting"]), busy=busy
                )
        if left_out and not sums:
            raise NoQueue(left_out[0])
        self.notes += [f"{self.probe}: {why}" for why in left_out]
        return sums

    async def _stats(self) -> dict[str, Stats]:
        rows = await self._show("STATS_TOTALS")
        return {row["database"]: Stats(*(int(row[name]) for name in Stats._fields)) for row in rows}

    async def _show(self, what: str) -> Rows:
        return (await self._session.query(f"SHOW {what}"))[0]
