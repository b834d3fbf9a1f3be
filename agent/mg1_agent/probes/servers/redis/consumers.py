"""How many of a group's pending entries are in service.

A consumer that reads with COUNT above 1 holds its whole batch as pending, and usually works on one entry at a
time. Then it acknowledges them in order, and reads again only when it has none left. A consumer that does
otherwise is taken to work on all its entries at once.
"""

from collections import defaultdict, deque
from typing import Any

from mg1_agent.findings import Caveat, Description, WarningCode
from mg1_agent.probes.servers.redis.connection import Command, Refused

MOST_LISTED = 200
"""Of a group's pending entries, the oldest so many are enough to show how its consumers work."""
REMEMBERED, FEWEST = 100, 5
"""How many changes of a consumer's batch are kept as evidence, and how many it takes to decide."""
OFTEN, NEARLY_ALWAYS = 0.2, 0.9
"""Shares of those changes. A serial consumer seldom seems to overlap: only after it has left an entry behind.
It seems to end a whole batch at once only where the entries are shorter than the interval."""

_SERIAL = Description(
    hints=("Consumers hold several entries, and seem to work on one at a time. If not, give --threads N.",)
)
_OVERLAPPING = Description(
    hints=("Consumers seem to work on all the entries that they hold at once. If not, give --threads N.",)
)
_BATCHED = Description(
    no_shape="Consumers acknowledge a whole batch between two polls, which shows only the mean time of an "
    "entry. For percentiles, have them acknowledge each entry when it ends."
)
_UNLISTED = Description(
    caveats=(
        Caveat(
            WarningCode.PREFETCH,
            "Every pending entry counts as in service, which is wrong for consumers that read with COUNT "
            "above 1. Allow the probe's user +xpending, so that it can tell.",
        ),
    )
)


class Consumers:
    def __init__(self, threads: int | None) -> None:
        self._threads = threads
        self._batches = False
        """Whether a consumer has ever held more than one entry."""
        self._held: dict[bytes, list[bytes]] = {}
        self._changes: deque[str] = deque(maxlen=REMEMBERED)
        self.description = Description()

    def questions(self, key: bytes, group: bytes) -> list[Command]:
        if self.description is _UNLISTED:
            return []
        listing: list[Command] = [["XPENDING", key, group, "-", "+", MOST_LISTED]]
        return [["XPENDING", key, group], *(listing if self._batches else [])]

    def busy(self, pending: int, summary: Any = None, entries: Any = None) -> int:
        """Takes the answers to its questions. An entry that XNACK has released has no consumer, and waits."""
        if summary is None or isinstance(summary, Refused):
            self.description = _UNLISTED
            return pending
        counts = [int(count) for _, count in summary[3] or ()]
        self._batches |= max(counts, default=0) > 1
        if not self._batches:
            return len(counts)
        self._compare(entries or [])
        enough = max(len(self._changes), FEWEST)
        overlapping = self._changes.count("overlap") > OFTEN * enough
        if self._changes.count("whole") > NEARLY_ALWAYS * enough:
            self.description = _BATCHED
        else:
            self.description = Description() if self._threads else _OVERLAPPING if overlapping else _SERIAL
        threads = self._threads or (pending if overlapping else 1)
        return sum(min(count, threads) for count in counts)

    def _compare(self, entries: list[Any]) -> None:
        held = defaultdict(list)
        for entry, consumer, *_ in entries:
            if consumer:
                held[consumer].append(entry)
        whole = len(entries) < MOST_LISTED  # or else entries come into view that are not new
        for consumer, before in self._held.items():
            after = held.get(consumer, [])
            kept = [entry for entry in after if entry in before]
            if not kept and len(before) > 1:
                self._changes.append("whole")
            elif kept and after != before:
                in_order = kept == before[-len(kept) :] and (kept == after or not whole)
                self._changes.append("serial" if in_order else "overlap")
        self._held = held
