"""The formats of the state file, and the way from each to the present one.

A new file and an old one reach the present format alike, by the steps that they lack. All steps and the
new version number are one transaction, so a crash leaves the old format or the new, never a mixture.

No step rewrites rows. Each row of the journal says in which format it was written, and an old one is
converted when it is read. So an upgrade takes no time and no room on the disk, whatever the file's size.
A monitor's snapshot has a version of its own, which the monitor reads.

To add a format: add its step; if `Commit` changes, keep the old layout here and convert it in
`read_commit`; and at its release, write its fixture with `tests/state/write_fixture.py`.
"""

import msgspec

from mg1_agent.samples import WORKLOAD
from mg1_agent.state.records import Chunk, Commit, Entry

APPLICATION = int.from_bytes(b"mg1a", "big")

_STEPS = (
    f"""
    PRAGMA application_id = {APPLICATION};
    CREATE TABLE session (id INTEGER PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE snapshots (queue TEXT PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE journal (serial INTEGER PRIMARY KEY, data BLOB NOT NULL);
    """,
    """
    ALTER TABLE journal ADD COLUMN format INTEGER NOT NULL DEFAULT 1;
    CREATE TABLE estimates (queue TEXT PRIMARY KEY, data BLOB NOT NULL);
    """,
    """
    CREATE TABLE progress (id INTEGER PRIMARY KEY, data BLOB NOT NULL);
    """,
)
FORMAT = len(_STEPS)

_Entries1 = list[tuple[str, str, float, tuple[int, bytearray, bytearray]]]


def script(version: int) -> str:
    """The SQL that leads from this format, or from 0 for an empty file, to the present one."""
    return f"BEGIN; {''.join(_STEPS[version:])} PRAGMA user_version = {FORMAT}; COMMIT;"


def read_commit(data: memoryview, version: int) -> Commit:
    if version > 1:
        return msgspec.msgpack.decode(data, type=Commit)
    return Commit(
        [
            Entry(queue, topic, None, received, Chunk(serial, times, {WORKLOAD: workloads}))
            for queue, topic, received, (serial, times, workloads) in msgspec.msgpack.decode(
                data, type=_Entries1
            )
        ]
    )
