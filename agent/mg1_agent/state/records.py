"""What the state file holds."""

import msgspec


class Chunk(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """Samples as little-endian doubles. Serial numbers rise across all queues, and across restarts."""

    serial: int
    times: bytes
    workloads: bytes

    def __len__(self) -> int:
        return len(self.times) // 8


class Session(msgspec.Struct, frozen=True):
    """What the broker remembers of this agent."""

    client_id: str
    filters: frozenset[str] = frozenset()


class Snapshot(msgspec.Struct, frozen=True):
    """`monitor` has had every chunk of the queue up to `serial`."""

    queue: str
    topic: str
    received: float
    serial: int
    monitor: bytes


class Entry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    queue: str
    topic: str
    received: float
    chunk: Chunk
