"""A copy, outside the database, of how much has been written to it.

SQLite takes a damaged write-ahead log for one that ends early, and a file of no bytes for a new database.
Either way it opens without complaint, and the state is an older one. The copy is how the next start knows.

It is written after the transaction that it counts, so it is never ahead of a sound database. It is not
synced: after a power cut it may be behind or unreadable, which is harmless.
"""

import contextlib
import os
import struct
import zlib
from pathlib import Path

from mg1_agent.state.records import Progress

_COUNTS, _CHECKSUM = struct.Struct("<QQ"), struct.Struct("<I")


def read(path: Path) -> Progress:
    with contextlib.suppress(OSError, struct.error), path.open("rb") as file:
        counts, checksum = file.read(_COUNTS.size), file.read(_CHECKSUM.size)
        if _CHECKSUM.pack(zlib.crc32(counts)) == checksum:
            return Progress(*_COUNTS.unpack(counts))
    return Progress()


def write(path: Path, progress: Progress) -> None:
    """In place, so that it needs no room on a full disk."""
    counts = _COUNTS.pack(progress.writes, progress.samples)
    with (
        contextlib.suppress(OSError),
        os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file,
    ):
        file.write(counts + _CHECKSUM.pack(zlib.crc32(counts)))
