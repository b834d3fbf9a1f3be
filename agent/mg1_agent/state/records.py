"""What the state file holds, in the present format.

A record that is stored by name may gain a field with a default. Any other change needs a new format:
see `migrations`.
"""

import msgspec

from mg1_agent.findings import Description
from mg1_agent.report import ReportKind


class Session(msgspec.Struct, frozen=True):
    """What the broker remembers of this agent."""

    client_id: str
    filters: frozenset[str] = frozenset()


class Progress(msgspec.Struct, frozen=True):
    """How much has been stored, in all runs since format 3."""

    writes: int = 0
    samples: int = 0


class Chunk(msgspec.Struct, gc=False, array_like=True):
    """Samples as little-endian doubles. Serial numbers rise across all queues, and across restarts."""

    serial: int
    times: bytearray
    fields: dict[str, bytearray]

    def __len__(self) -> int:
        return len(self.times) // 8


class Entry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A chunk in the journal. An empty one says that the queue was forgotten, with all its chunks so far."""

    queue: str
    origin: str
    """The topic, or the probe and its name for the queue."""
    series: str | None
    """What the payloads said they were of; None if that was not recorded."""
    received: float
    chunk: Chunk


class Commit(msgspec.Struct, frozen=True):
    """One write to the journal."""

    entries: list[Entry]
    receipts: dict[int, int] = {}
    """For each message whose samples these are, its MQTT packet ID and its checksum."""


class Snapshot(msgspec.Struct, frozen=True, rename={"origin": "topic"}):
    """`monitor` and then `unread` hold every chunk of the queue up to `serial`."""

    queue: str
    origin: str
    received: float
    serial: int
    monitor: bytes
    unread: list[Chunk] = []
    series: str | None = None
    kind: ReportKind = "workload"
    """Format 1 knew no other. In format 2, the queue's `Estimates` tell its kind, and are read first."""


class Estimates(msgspec.Struct, frozen=True):
    """A refresh's result, to be served after a restart until the queue has its first turn."""

    queue: str
    origin: str
    received: float
    settings: str
    """A digest. Estimates that were made under other settings are not served."""
    computed: float
    reports: bytes
    gauges: dict[str, float]
    description: Description = Description()
