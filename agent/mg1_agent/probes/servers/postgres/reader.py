"""A queue for each statement of a database, whichever users run it.

`pg_stat_statements(false)` leaves out the texts, which makes it far cheaper. Even so it builds a row for
every statement, so each answer says how long the server worked on it, and the polls are paced by that.
"""

from collections.abc import Collection

from mg1_agent.findings import Description
from mg1_agent.probes.busiest import BusiestReader, Parts, Snapshot, Totals
from mg1_agent.probes.libpq import Refused, Rows, Session
from mg1_agent.probes.reader import ReadingError, now
from mg1_agent.probes.servers.postgres.titles import LONGEST_TITLE, title_of
from mg1_agent.probes.spec import Probe

_SELECT = "SELECT /* mg1-agent */"
"""The comment stays in the statement's text, and marks it as a probe's own."""
_SERVER = f"""{_SELECT} pg_postmaster_start_time() AS started,
    date_part('epoch', clock_timestamp() - statement_timestamp()) AS seconds"""
_EXTENSION = f"""{_SELECT} quote_ident(current_user) AS role, current_database() AS database,
    e.extnamespace::regnamespace AS schema, e.extversion AS version
    FROM (SELECT) AS one LEFT JOIN pg_extension AS e ON e.extname = 'pg_stat_statements'"""
_DATABASES = f"{_SELECT} oid, datname FROM pg_database"
_NOT_LOADED, _FORBIDDEN, _BAD_TEXT = "55000", "42501", "22"
"""Values of SQLSTATE; the last is a whole class."""
_CURE = "as its administrator, run  "
_PROTOCOL_COST = 150e-6
"""Seconds that a request costs the server beyond the time that it can measure itself."""


class Reader(BusiestReader):
    budget = 0.014
    """With the surveys it stays under 2% of a core."""

    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._sessions = [Session(probe, client_encoding="utf8") for _ in range(2)]
        self._schema = self._columns = self._role = ""
        self._hidden = False
        self._databases: dict[str, str] = {}
        self._ids: dict[str, int] = {}
        """Each queue's `queryid`."""

    async def fetch(self, queues: Collection[str] | None, second: bool = False) -> Snapshot:
        session = self._sessions[second]
        await session.connect()
        if not self._columns:
            await self._find_extension()
        if queues is None:
            self._databases = {row["oid"]: row["datname"] for row in (await session.query(_DATABASES))[0]}
        start = now()
        rows, started, cost = await self._select(session, self._columns, "false", queues)
        end, parts = now(), Parts()
        for row in rows:
            if name := self._name(row):
                calls, seconds = int(row["calls"]), float(row["total"]) / 1e3
                squares = calls * (float(row["stddev"]) ** 2 + float(row["mean"]) ** 2) / 1e6
                parts[name, (started, row["userid"])] = Totals(calls, seconds, squares)
        if queues is None:
            self._ids = {name: self._ids[name] for name in self.descriptions}
            self._ids |= {name: int(row["queryid"]) for row in rows if (name := self._name(row))}
            self._hidden = any(not row["queryid"] for row in rows)
            if self._hidden and parts:
                self.notes.append(f"{self.probe}: {self.nothing_found()}")
        return Snapshot(start, end, parts, cost)

    async def describe(self, queues: Collection[str]) -> float:
        columns = f"{self._columns}, left(query, {2 * LONGEST_TITLE}) AS query"
        try:
            rows, _, cost = await self._select(self._sessions[0], columns, "true", queues)
        except Refused as error:  # one text in another encoding fails the whole function
            if not error.sqlstate.startswith(_BAD_TEXT):
                raise
            self.notes.append(f"{self.probe}: the statements' texts cannot be read: {error}")
            self.descriptions |= dict.fromkeys(queues, Description())
            return self.cost
        for row in rows:
            if (name := self._name(row)) in queues:
                title = title_of(row["query"])
                unfit = _SELECT in row["query"] or (row["query"] and title is None)
                self.descriptions[name] = None if unfit else Description(title=title)
        return cost

    def nothing_found(self) -> str:
        if self._hidden:
            return f"it hides other users' statements; {_CURE}GRANT pg_read_all_stats TO {self._role};"
        return "it has tracked no statement yet; if some have run, check the setting pg_stat_statements.track"

    async def close(self) -> None:
        self._columns = ""
        for session in self._sessions:
            await session.close()

    async def _find_extension(self) -> None:
        [[found]] = await self._sessions[0].query(_EXTENSION)
        if not found["version"]:
            lack = f"the database {found['database']} lacks pg_stat_statements"
            raise ReadingError(f"{lack}; {_CURE}CREATE EXTENSION pg_stat_statements;")
        # An upgraded server keeps the extension's old version, and with it the old columns.
        version = tuple(map(int, found["version"].split(".")))
        time = "exec_time" if version >= (1, 8) else "time"
        toplevel = "toplevel" if version >= (1, 9) else "true AS toplevel"
        self._schema, self._role = found["schema"], found["role"]
        self._columns = (
            f"dbid, userid, queryid, {toplevel}, calls, "
            f"total_{time} AS total, mean_{time} AS mean, stddev_{time} AS stddev"
        )

    async def _select(
        self, session: Session, columns: str, texts: str, queues: Collection[str] | None
    ) -> tuple[Rows, str, float]:
        """The rows of these queues or of all, when the server was started, and the cost to it."""
        sql = f"{_SELECT} {columns} FROM {self._schema}.pg_stat_statements({texts})"
        if queues is not None:
            sql += f" WHERE queryid = ANY ('{{{','.join(str(self._ids[name]) for name in queues)}}}')"
        try:
            rows, [server] = await session.query(f"{sql}; {_SERVER}")
        except Refused as error:
            cures = {
                _NOT_LOADED: "ALTER SYSTEM SET shared_preload_libraries = 'pg_stat_statements';  with any "
                "libraries that it already lists, or set that in a managed server's parameters, and restart",
                _FORBIDDEN: f"GRANT USAGE ON SCHEMA {self._schema} TO {self._role}; "
                f"GRANT EXECUTE ON FUNCTION {self._schema}.pg_stat_statements TO {self._role};",
            }
            if error.sqlstate in cures:
                raise ReadingError(f"{error}; {_CURE}{cures[error.sqlstate]}") from None
            raise
        return rows, server["started"], float(server["seconds"]) + _PROTOCOL_COST

    def _name(self, row: dict[str, str]) -> str:
        """Empty for a statement that is hidden from this user, or whose database has been dropped."""
        if not row["queryid"] or row["dbid"] not in self._databases:
            return ""
        return f"{self._databases[row['dbid']]}.{row['queryid']}" + ".nested" * (row["toplevel"] == "f")
