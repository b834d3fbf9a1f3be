"""The messages that wait to be acknowledged, and when to store them.

A message is acknowledged once its samples are in the journal, so a crash loses none: the broker sends again
what it has not heard back about. Two things follow.

*Repeats.* A crash between the write and the acknowledgement brings a stored message back. It has its old
packet ID, and a flag that it was sent before. The journal keeps each message's ID and checksum with its
samples, so the repeat is known, even that of a sample without a time.

*When to write.* One write a second would be cheapest. But a broker sends only so many unacknowledged
messages, its *window*, which may be 1 or 30,000, and it does not say how many. The window is at least the
most that have waited at once. When that many wait again, the broker may be stalled. The write is then due as
soon as one more message comes, which shows that the window is larger, or has clearly failed to come. So a
stalled broker waits for little more than the disk, and behind a large window writes thin out to one a second.
"""

import asyncio
import contextlib
import time
from array import array
from collections.abc import Mapping
from zlib import crc32

LONGEST_WAIT = 1.0
"""Seconds between writes when the broker is in no hurry. A crash loses this much of a probe's samples."""
SHORTEST_SLEEP = 0.001
"""The event loop cannot wait for less."""
PACKET_IDS = 1 << 16


class Receipts:
    def __init__(self) -> None:
        self._checksums = array("I", [0]) * PACKET_IDS
        self._fresh: dict[int, int] = {}
        self._waiting = self._storing = 0
        self._window = 1
        self._full = asyncio.Event()

    def enter(self, packet_id: int, topic: str, payload: bytes, redelivered: bool) -> bool:
        """Notes a message, and tells whether it has been taken before."""
        checksum = crc32(payload, crc32(topic.encode()))
        repeat = redelivered and self._checksums[packet_id] == checksum
        self._checksums[packet_id] = self._fresh[packet_id] = checksum
        self._waiting += 1
        if self._waiting >= self._window:
            self._full.set()
        return repeat

    def recall(self, receipts: Mapping[int, int]) -> None:
        """Takes the receipts of a commit in the journal. Call it for the oldest commit first."""
        for packet_id, checksum in receipts.items():
            self._checksums[packet_id] = checksum

    async def due(self) -> None:
        """Returns when it is time for the next write."""
        start, before = time.monotonic(), self._waiting
        if not await self._fills_within(LONGEST_WAIT):
            self._window = self._waiting or self._window  # it may have shrunk, with a new connection
        elif self._waiting == self._window:
            elapsed = time.monotonic() - start
            two_gaps = 2 * elapsed / max(self._waiting - before, 1)
            if two_gaps >= SHORTEST_SLEEP:
                self._full.clear()
                await self._fills_within(min(two_gaps, LONGEST_WAIT - elapsed))

    def collect(self) -> dict[int, int]:
        """The receipts for the write that begins."""
        fresh, self._fresh, self._storing = self._fresh, {}, self._waiting
        return fresh

    def acknowledged(self) -> None:
        """The messages of the last `collect` wait no longer."""
        self._window = max(self._window, self._waiting)
        self._waiting, self._storing = self._waiting - self._storing, 0
        if self._waiting < self._window:
            self._full.clear()

    async def _fills_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._full.wait()
        return self._full.is_set()
