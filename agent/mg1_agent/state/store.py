"""The state file: SQLite in WAL mode, held by one agent at a time.

Its tables hold `records` as MessagePack behind a CRC-32, since SQLite checks only its own structure:

- `session`: one row, a `Session`.
- `snapshots`: for each queue a `Snapshot` of its monitor.
- `journal`: a `Commit` for each write of the samples received since, under its last serial number.
- `estimates`: for each queue its last `Estimates`.
- `progress`: one row, a `Progress`. A copy in a file of its own shows when the database has lost writes.

An older format is read as it is, and migrated by the first write. So a start that fails leaves a file
that the earlier release can still open.
"""

import contextlib
import os
import sqlite3
import threading
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import msgspec

from mg1_agent.errors import InputError
from mg1_agent.state import migrations, progress
from mg1_agent.state.migrations import APPLICATION, FORMAT
from mg1_agent.state.records import Commit, Estimates, Progress, Session, Snapshot

T = TypeVar("T")

FILE_NAME = "state.db"
PROGRESS_NAME = f"{FILE_NAME}-progress"


class Store:
    """Opening and reading raise InputError, and leave the file as it was. Writing raises sqlite3.Error.

    It is for one thread at a time, but any thread may call `snapshot`.
    """

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._lock = threading.Lock()
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            _require_writable(directory)
            self.was_empty = self.path.is_file() and not self.path.stat().st_size
            self._db = sqlite3.connect(self.path, timeout=0.5, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"cannot use the state_dir {directory}: {cause}") from None
        try:
            self.version = self._inspect()
            """The file's format; 0 while it is empty."""
            found = next(self._records("progress", Progress), Progress()) if self.version > 2 else Progress()
        except InputError:
            self.close()
            raise
        copy = progress.read(directory / PROGRESS_NAME)
        self._progress = copy if copy.writes > found.writes else found
        self.lost = Progress(
            self._progress.writes - found.writes, max(self._progress.samples - found.samples, 0)
        )
        """What was stored and is no longer there. After the next write, later starts do not find it again."""

    def check(self) -> None:
        """Finds damage to SQLite's own structure. It reads the whole file; call it before the first write."""
        with self._reading():
            if self.version and self._db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                raise self.damaged("it is damaged")

    def session(self) -> Session | None:
        return next(self._records("session", Session), None)

    def snapshots(self) -> Iterator[Snapshot]:
        return self._records("snapshots", Snapshot)

    def snapshot(self, queue: str) -> Snapshot:
        with self._lock:
            (found,) = self._records("snapshots", Snapshot, queue)
        return found

    def estimates(self) -> Iterator[Estimates]:
        return self._records("estimates", Estimates) if self.version > 1 else iter(())

    def journal(self) -> Iterator[Commit]:
        """Oldest first."""
        if self.version:
            with self._reading():
                written_in = "format" if self.version > 1 else "1"
                for data, version in self._db.execute(
                    f"SELECT data, {written_in} FROM journal ORDER BY rowid"
                ):
                    yield migrations.read_commit(self._verified(data, "journal"), version)

    def write(
        self,
        *,
        session: Session | None = None,
        forgotten: Collection[str] = (),
        commit: Commit | None = None,
        snapshots: Sequence[Snapshot] = (),
        estimates: Sequence[Estimates] = (),
        needed: int | None = None,
    ) -> None:
        """All or nothing. Chunks with a serial number under `needed` may leave the journal."""
        samples = sum(len(entry.chunk) for entry in commit.entries) if commit else 0
        with self._transaction(samples) as db:
            if session:
                db.execute("REPLACE INTO session VALUES (1, ?)", [_sealed(session)])
            for queue in forgotten:
                db.execute("DELETE FROM snapshots WHERE queue = ?", [queue])
                db.execute("DELETE FROM estimates WHERE queue = ?", [queue])
            if commit and commit.entries:
                row = commit.entries[-1].chunk.serial, _sealed(commit), FORMAT
                db.execute("INSERT INTO journal VALUES (?, ?, ?)", row)
            for snapshot in snapshots:
                db.execute("REPLACE INTO snapshots VALUES (?, ?)", [snapshot.queue, _sealed(snapshot)])
            for latest in estimates:
                db.execute("REPLACE INTO estimates VALUES (?, ?)", [latest.queue, _sealed(latest)])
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

    @contextlib.contextmanager
    def _transaction(self, samples: int) -> Iterator[sqlite3.Connection]:
        with self._lock:
            after = Progress(self._progress.writes + 1, self._progress.samples + samples)
            with self._db as db:
                if self.version < FORMAT:  # only now, so that an agent can start on a full disk
                    db.executescript(f"PRAGMA journal_mode = WAL; {migrations.script(self.version)}")
                    self.version = FORMAT
                yield db
                db.execute("REPLACE INTO progress VALUES (1, ?)", [_sealed(after)])
            self._progress = after
            progress.write(self.path.with_name(PROGRESS_NAME), after)

    def _inspect(self) -> int:
        """Takes the file's lock, and returns its format."""
        with self._reading():
            if not self.path.stat().st_size:  # or locking would write a journal, and fail on a full disk
                self._db.execute("PRAGMA journal_mode = MEMORY")
            self._db.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
                "PRAGMA journal_size_limit = 16777216; BEGIN EXCLUSIVE; ROLLBACK;"
            )
            application, version, tables = (
                self._db.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
        if (application, version, tables) == (0, 0, 0):
            return 0
        if application != APPLICATION:
            raise self.damaged("it is not mg1-agent's")
        if version > FORMAT:
            raise InputError(
                f"the state in {self.path} has format {version}, from a newer mg1-agent; this one reads "
                f"up to {FORMAT}. It is left as it is: upgrade, or move the directory away to start afresh"
            )
        if version < 1:
            raise self.damaged("it is damaged")
        return int(version)

    def _records(self, table: str, kind: type[T], queue: str | None = None) -> Iterator[T]:
        if self.version:
            where, values = ("ORDER BY rowid", []) if queue is None else ("WHERE queue = ?", [queue])
            with self._reading():
                for (data,) in self._db.execute(f"SELECT data FROM {table} {where}", values):
                    yield msgspec.msgpack.decode(self._verified(data, table), type=kind)

    def _verified(self, data: object, table: str) -> memoryview:
        if not isinstance(data, bytes) or data[:4] != _checksum(memoryview(data)[4:]):
            raise self.damaged(f"it is damaged: a checksum in its {table} is wrong")
        return memoryview(data)[4:]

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


def _require_writable(directory: Path) -> None:
    """SQLite would say only "disk I/O error"."""
    for path in (directory, *directory.glob(f"{FILE_NAME}*")):
        if not os.access(path, os.W_OK):
            what = "the directory" if path == directory else path.name
            raise InputError(
                f"cannot use the state_dir {directory}: {what} is read-only for the agent. "
                "Check its owner and permissions, and how it is mounted"
            )


def _sealed(value: object) -> bytes:
    data = msgspec.msgpack.encode(value)
    return _checksum(data) + data


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(4, "big")
