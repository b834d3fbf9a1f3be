"""What each kind of probe implements, and the clock that stamps its readings."""

import abc
import asyncio
import math
import os
import socket
import ssl
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from mg1_agent.errors import InputError
from mg1_agent.findings import Description
from mg1_agent.probes.spec import Probe
from mg1_agent.tls import why_untrusted

DISCOVER_EVERY = 2.0
"""Seconds between looks for new queues, where that takes a request of its own."""
_LISTED = 10
"""The most names that a message offers."""

NO_DESCRIPTION = Description()

_EPOCH_OFFSET = time.time() - time.monotonic()


def now() -> float:
    """Epoch seconds that never jump: a step of the system clock would pass for work or for idleness."""
    return _EPOCH_OFFSET + time.monotonic()


async def pause(seconds: float) -> None:
    """The event loop rounds a wait up to a whole millisecond, so a much shorter one is no wait at all."""
    await asyncio.sleep(seconds - 0.0005)


class Reading(NamedTuple):
    """A queue's fields at some moment between `start` and `end`."""

    start: float
    end: float
    fields: Mapping[str, float]
    """Some of those that the probe declares. They may differ between queues, and from poll to poll."""
    description: Description = NO_DESCRIPTION
    """What the queue's reports should add. The poller passes it on whenever it changes."""

    @property
    def time(self) -> float:
        return round((self.start + self.end) / 2, 6)


Poll = dict[str, Reading]
"""By the server's own name for each queue."""


class ReadingError(InputError):
    """The server cannot be read just now, for the reason that the message gives."""

    retry_after = 0.0
    """Seconds for which the server has asked to be left alone."""


class NoQueue(ReadingError):
    """The server answers, but has nothing to read yet. The connection is still good."""


class BaseReader(abc.ABC):
    """One server's queues. Making one checks the probe's settings, and connects to nothing.

    `read` may raise ReadingError, OSError or EOFError, or be cancelled. `close` follows each such fault.
    """

    fixed_interval: float | None = None
    """What `auto` means for unfinished work, whose estimators need one interval throughout."""
    longest_interval = math.inf
    """`auto` stays within this unless the server is too slow. A reader may change it at any poll."""
    budget = 1 / 5
    """The share of the time that polls for totals may take."""
    cost = 0.0
    """The seconds of that budget which the last poll took, if the reader knows better than the clock."""

    def __init__(self, probe: Probe) -> None:
        self.probe = probe
        self.wanted: Callable[[str], bool] = lambda _: True
        """A reader that asks for each queue apart may leave out those that this refuses."""
        self.notes: list[str] = []
        """What the user should know. The poller says each once."""

    async def prepare(self) -> None:  # noqa: B027
        """Work that would hold up a reading, such as a search for new queues. It may raise as `read` does.

        It runs before each poll, except between the two polls of a pair, and is not timed with the poll.
        """

    @abc.abstractmethod
    async def read(self) -> dict[str, Reading]:
        """Each queue's reading, by name. Connects if it must, before it starts the clock."""

    async def read_pair(self, gap: float) -> tuple[Poll, Poll]:
        """Two polls that begin `gap` seconds apart, or as near to that as the first allows."""
        start = now()
        first = await self.read()
        await pause(start + gap - now())
        return first, await self.read()

    @abc.abstractmethod
    async def close(self) -> None:
        """Drops the connection, if there is one."""

    def chosen(self, names: Iterable[str], noun: str) -> list[str]:
        """Those of the server's queues that this probe follows. Raises NoQueue if it has none."""
        names, queue = list(names), self.probe.queue
        if not names or (queue is not None and queue not in names):
            raise self.lacks(noun, names)
        return [name for name in names if queue in (None, name) and self.wanted(name)]

    def lacks(self, noun: str, others: Iterable[str] = ()) -> NoQueue:
        named = "" if self.probe.queue is None else f" {self.probe.queue!r}"
        listed = ", ".join(map(repr, sorted(others)[:_LISTED]))
        return NoQueue(f"there is no {noun}{named}" + (f"; there are {listed}" if listed else ""))


def cause(error: BaseException) -> str:
    """Why a connection failed, in our own words: a library's may quote a URL with its password."""
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, ssl.SSLCertVerificationError) and hasattr(link, "verify_code"):  # not a wrapper
            return why_untrusted(link, "--ca-file or `ca_file:`")
        if isinstance(link, socket.gaierror):
            return "its name does not resolve"
        inner = link.__cause__ or link.__context__
        if inner is None and isinstance(link, ssl.SSLError):
            return "the TLS handshake failed"
        if inner is None and isinstance(link, OSError) and link.errno and link.errno > 0:
            return os.strerror(link.errno).lower()
        link = inner
    return "it hung up, or speaks another protocol"
