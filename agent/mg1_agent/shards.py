"""Which of several agents owns a queue."""

import hashlib
import re
from typing import NamedTuple, Self

from mg1_agent.errors import InputError


class Shard(NamedTuple):
    """Agent `number` of `total`, counted from 0."""

    number: int
    total: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([0-9]{1,6})/([0-9]{1,6})", text.strip())
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"a shard is I/N with I from 0 to N-1, such as 0/3, not {text!r}")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


ALONE = Shard(0, 1)


def shard_of(queue: str, count: int) -> int:
    """The owner of a queue among `count` agents. Senders compute it too, so it must never change.

    This is Lamping and Veach's jump consistent hash: one more agent takes an equal share of queues
    from each of the others, and no queue moves between those.
    """
    key = int.from_bytes(hashlib.sha256(queue.encode(errors="replace")).digest()[:8], "big")
    owner, jump = 0, 0
    while jump < count:
        owner = jump
        key = (key * 2862933555777941757 + 1) % 2**64
        jump = int((owner + 1) * (2**31 / ((key >> 33) + 1)))
    return owner
