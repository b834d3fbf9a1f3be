"""Topic patterns: MQTT filters in which `{queue}` and `{shard}` each stand for one level."""

import re
from dataclasses import dataclass
from functools import cached_property

from mg1_agent.errors import InputError
from mg1_agent.shards import Shard, shard_of

QUEUE = "{queue}"
SHARD = "{shard}"
LONGEST_NAME = 200

_UNSPEAKABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class Pattern:
    """Raises InputError unless `text` is a pattern that a broker will accept."""

    text: str

    def __post_init__(self) -> None:
        if fault := self._fault():
            raise InputError(f"the topic {self.text[:200]!r} {fault}")

    @cached_property
    def levels(self) -> list[str]:
        return self.text.split("/")

    @property
    def exact(self) -> bool:
        """Whether it matches only one topic."""
        return not {QUEUE, SHARD, "+", "#"}.intersection(self.levels)

    def filter(self, shard: Shard) -> str:
        """What this shard subscribes to. A lone agent takes the topics of every shard."""
        return self.text.replace(QUEUE, "+").replace(SHARD, str(shard.number) if shard.total > 1 else "+")

    def level(self, topic: str, placeholder: str) -> str | None:
        """What a matching topic has in the placeholder's place; None if the pattern lacks it."""
        return topic.split("/")[self.levels.index(placeholder)] if placeholder in self.levels else None

    def sender(self, topic: str) -> str:
        """A matching topic less its shard, which changes with the number of agents."""
        levels = topic.split("/")
        if SHARD in self.levels:
            levels[self.levels.index(SHARD)] = SHARD
        return "/".join(levels)

    def matches(self, topic: str) -> bool:
        return covers(self.text.replace(QUEUE, "+").replace(SHARD, "+"), topic)

    def fill(self, queue: str | None, shards: int = 1) -> str:
        """The topic on which to publish a queue's samples for `shards` agents."""
        if "+" in self.levels or "#" in self.levels:
            raise InputError(f"cannot publish to {self.text!r}: + and # are only for subscribing")
        if queue is None:
            if QUEUE in self.levels or SHARD in self.levels:
                raise InputError(f"the topic {self.text!r} needs the queue's name")
            return self.text
        if fault := name_fault(queue):
            raise InputError(f"the queue's name {fault}")
        filling = {QUEUE: queue, SHARD: str(shard_of(queue, shards))}
        return "/".join(filling.get(level, level) for level in self.levels)

    def _fault(self) -> str | None:
        if not self.text or _UNSPEAKABLE.search(self.text) or len(self.text.encode()) > 65535:
            return "is empty, too long, or has a control character"
        if self.levels[0] in ("$share", "$queue"):
            return "is a shared subscription, which tears a queue's samples apart; use --shard to scale"
        if "#" in self.levels[:-1]:
            return "has levels after #"
        if max(self.levels.count(QUEUE), self.levels.count(SHARD)) > 1:
            return f"may have {QUEUE} and {SHARD} only once each"
        for level in self.levels:
            if level not in (QUEUE, SHARD, "+", "#") and re.search(r"[{}+#]", level):
                return f"has the level {level!r}; {QUEUE}, {SHARD}, + and # must each be a whole level"
        return None


def name_fault(name: str) -> str | None:
    """Why this cannot name a queue in a topic, a label and a URL, if it cannot."""
    if len(name) > LONGEST_NAME:
        return f"is longer than {LONGEST_NAME} characters"
    if name.strip() in ("", ".", ".."):
        return "is empty, or only one or two dots"
    if _UNSPEAKABLE.search(name) or re.search(r"[/+#]", name):
        return "has a control character, or one of / + #"
    return None


def covers(wide: str, narrow: str) -> bool:
    """Whether the filter `wide` matches the topic `narrow`, or all that the filter `narrow` matches."""
    if narrow.startswith("$") and wide[0] in "+#":
        return False
    outer, inner = wide.split("/"), narrow.split("/")
    for position, level in enumerate(outer):
        if level == "#":
            return True
        if position == len(inner) or inner[position] == "#" or level not in ("+", inner[position]):
            return False
    return len(outer) == len(inner)
