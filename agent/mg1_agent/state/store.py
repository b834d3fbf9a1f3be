"""The state file: SQLite in WAL mode, held by one agent at a time.

Format 1 has three tables, whose blobs are MessagePack behind a CRC-32, since SQLite checks only its
own structure:

- `session`: one row, a `Session`.
- `snapshots`: for each queue a `Snapshot` of its monitor.
- `journal`: lists of `Entry`, the samples received since, under the last serial number in the list.

A Store is for one thread at a time.
"""

import contextlib
import sqlite3
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import msgspec

from mg1_agent.errors import InputError
from mg1_agent.state.records import Entry, Session, Snapshot

T = TypeVar("T")

FILE_NAME = "state.db"
FORMAT = 1
APPLICATION = int.from_bytes(b"mg1a", "big")

_SCHEMA = f"""
PRAGMA journal_mode = WAL;
BEGIN;
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE session (id INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE snapshots (queue TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE journal (serial INTEGER PRIMARY KEY, data BLOB NOT NULL);
COMMIT;
"""


class Store:
    """Opening and reading raise InputError, and leave the file as it was. Writing raises sqlite3.Error."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.path, timeout=0.5, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"cannot use the state_dir {directory}: {cause}") from None
        try:
            self._created = self._inspect()
        except InputError:
            self.close()
            raise

    def session(self) -> Session | None:
        return next(self._rows("session", Session), None)

    def snapshots(self) -> Iterator[Snapshot]:
        return self._rows("snapshots", Snapshot)

    def journal(self) -> Iterator[Entry]:
        """Oldest first."""
        return (entry for entries in self._rows("journal", list[Entry]) for entry in entries)

    def write(
        self,
        *,
        session: Session | None = None,
        forgotten: Collection[str] = (),
        entries: Sequence[Entry] = (),
        snapshots: Sequence[Snapshot] = (),
        needed: int | None = None,
    ) -> None:
        """All or nothing. Chunks with a serial number under `needed` may leave the journal."""
        with self._db as db:
            if not self._created:  # only now, so that an agent can start on a full disk
                db.executescript(_SCHEMA)
                self._created = True
            if session:
                db.execute("REPLACE INTO session VALUES (1, ?)", [_sealed(session)])
            for queue in forgotten:
                db.execute("DELETE FROM snapshots WHERE queue = ?", [queue])
            if entries:
                db.execute("INSERT INTO journal VALUES (?, ?)", [entries[-1].chunk.serial, _sealed(entries)])
            for snapshot in snapshots:
                db.execute("REPLACE INTO snapshots VALUES (?, ?)", [snapshot.queue, _sealed(snapshot)])
            if needed is not None:
                db.execute("DELETE FROM journal WHERE serial < ?", [needed])

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._db.close()

    def damaged(self, detail: object) -> InputError:
        return InputError(
            f"the state in {self.path} cannot be used ({detail}). It is left as it is: "
            "restore a backup, or move the directory away to start afresh"
        )

    def _inspect(self) -> bool:
        """Takes the lock, and tells whether the tables exist."""
        with self._reading():
            if not self.path.stat().st_size:  # or locking would write a journal, and fail on a full disk
                self._db.execute("PRAGMA journal_mode = MEMORY")
            self._db.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
                "PRAGMA journal_size_limit = 16777216; BEGIN EXCLUSIVE; ROLLBACK;"
            )
            application, version, tables, check = (
                self._db.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                    "PRAGMA quick_check(1)",
                )
            )
        if (application, version, tables) == (0, 0, 0):
            return False
        if application != APPLICATION:
            raise self.damaged("it is not mg1-agent's")
        if version > FORMAT:
            raise InputError(
                f"the state in {self.path} has format {version}, from a newer mg1-agent; this one reads "
                f"format {FORMAT}. It is left as it is: upgrade, or move the directory away to start afresh"
            )
        if check != "ok":
            raise self.damaged("it is damaged")
        return True

    def _rows(self, table: str, kind: type[T]) -> Iterator[T]:
        if not self._created:
            return
        with self._reading():
            for (data,) in self._db.execute(f"SELECT data FROM {table} ORDER BY rowid"):
                if not isinstance(data, bytes) or data[:4] != _checksum(memoryview(data)[4:]):
                    raise self.damaged(f"it is damaged: a checksum in its {table} is wrong")
                yield msgspec.msgpack.decode(memoryview(data)[4:], type=kind)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, msgspec.DecodeError, UnicodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith("SQLITE_BUSY"):
                raise InputError(
                    f"another agent is using the state_dir {self.path.parent}; each needs its own"
                ) from None
            if name.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_IOERR", "SQLITE_FULL")):
                raise InputError(f"cannot use the state_dir {self.path.parent}: {error}") from None
            raise self.damaged(f"it is damaged: {error}") from None


def _sealed(value: object) -> bytes:
    data = msgspec.msgpack.encode(value)
    return _checksum(data) + data


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(4, "big")
