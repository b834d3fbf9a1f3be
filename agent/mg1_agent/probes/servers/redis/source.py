"""What the module of each kind of queue implements."""

import abc
import math
import re
from typing import Any, ClassVar

from mg1_agent.probes.reader import BaseReader, Reading
from mg1_agent.probes.servers.redis.connection import Command, Connection

SHARED = (
    "Its workers serve other queues too. Its load is this queue's share: add theirs to see how full they are."
)


class Source(abc.ABC):
    """The queues under one `root`: a stream's key, or the prefix of a framework's keys.

    A queue is named after the key in which its jobs wait, so its name begins with the root.
    """

    KEY: ClassVar[re.Pattern[bytes]]
    """The keys that may belong to such a source. Its first group is the root."""

    def __init__(self, reader: BaseReader, link: Connection, root: bytes) -> None:
        self.reader, self.link, self.root = reader, link, root
        self.gone = False
        self.longest_interval = math.inf

    @staticmethod
    @abc.abstractmethod
    def check(key: re.Match[bytes]) -> Command:
        """A command whose reply is 0, empty or an error unless the key is what its name suggests."""

    def notice(self, key: re.Match[bytes], reply: Any) -> None:  # noqa: B027
        """Hears of each key that passes the check, at every scan."""

    @abc.abstractmethod
    async def read(self) -> dict[str, Reading]:
        """Each queue's reading, by name."""

    def close(self) -> None:  # noqa: B027
        """Drops any connection of its own."""
