"""How many entries of a stream a group has yet to read.

Redis's own `lag` is `entries-added` less `entries-read`. In Redis 7.0 it stays too high once entries were
trimmed before they were read, and it is nil after XDEL or XGROUP SETID. So we keep the excess of that
difference over the truth, and measure it again whenever unread entries may have been removed.
"""

import math
from typing import Any

from mg1_agent.probes.reader import now
from mg1_agent.probes.servers.redis.connection import Connection

PAGE, MOST_COUNTED = 100, 5000
"""To count entries is to fetch them. The most take about a tenth of a second."""
COUNT_REST = 10
"""After a count of several pages, wait this many times as long as it took before the next."""
WHY_UNKNOWN = f"while over {MOST_COUNTED:,} entries wait and Redis does not know how many, as after XDEL"


class Lag:
    def __init__(self) -> None:
        self.lost = 0
        """Entries that were removed before the group had read them."""
        self._excess: int | None = None
        self._trusted = False
        self._delivered = (0, 0)
        self._count_due = -math.inf

    async def update(
        self, link: Connection, key: bytes, stream: dict[bytes, Any], group: dict[bytes, Any]
    ) -> int | None:
        """None if it is unknown just now."""
        added, length, read = stream[b"entries-added"], stream[b"length"], group[b"entries-read"]
        delivered = _id(group[b"last-delivered-id"])
        first, last = (_id(stream[end][0]) if length else (0, 0) for end in (b"first-entry", b"last-entry"))
        removed_ahead = max(first, _id(stream[b"max-deleted-entry-id"])) > self._delivered
        self._trusted &= not (removed_ahead or delivered < self._delivered or read is None)
        self._delivered = delivered
        unread: int | None = None
        if delivered >= last or delivered < first:
            unread = 0 if delivered >= last else length
        elif read is not None and added == length:
            unread = added - read
        elif not self._trusted and now() >= self._count_due:
            unread = await self._count(link, key, group[b"last-delivered-id"], stream[b"last-entry"][0])
        if read is None:
            self._excess = None
        elif unread is None:
            return int(min(length, max(0, added - read - (self._excess or 0))))
        else:
            if self._excess is not None:
                self.lost += max(0, added - read - unread - self._excess)
            self._excess, self._trusted = added - read - unread, True
        return unread

    async def _count(self, link: Connection, key: bytes, after: bytes, last: bytes) -> int | None:
        """The two IDs are of the transaction's instant, and so the count is too."""
        began, count = now(), 0
        while count <= MOST_COUNTED:
            [entries] = await link.ask(["XRANGE", key, b"(" + after, last, "COUNT", PAGE])
            count += len(entries)
            if len(entries) < PAGE:
                break
            after, self._count_due = entries[-1][0], now() + COUNT_REST * (now() - began)
        return count if count <= MOST_COUNTED else None


def _id(entry: bytes) -> tuple[int, int]:
    milliseconds, _, sequence = entry.partition(b"-")
    return int(milliseconds), int(sequence)
