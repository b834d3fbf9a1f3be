"""From a topic, or a queue that a probe has found, to the queues that it feeds."""

from dataclasses import dataclass

from mg1_agent.findings import Description
from mg1_agent.inputs.payloads import Decoder
from mg1_agent.mqtt.topics import QUEUE, SHARD, Pattern, name_fault
from mg1_agent.service.config import Config, QueueConfig
from mg1_agent.service.config.schema import DEFAULT_QUEUES, JOBS_TOPIC
from mg1_agent.settings import Settings
from mg1_agent.shards import Shard, shard_of


@dataclass(frozen=True, slots=True)
class Route:
    name: str
    sender: str | None
    """The topic without its shard, or the probe and its name for the queue. None matches any."""
    settings: Settings
    decoder: Decoder | None = None
    """None for samples that come from this process."""
    description: Description = Description()  # noqa: RUF009 - it is frozen


@dataclass(frozen=True)
class _Rule:
    entry: QueueConfig
    settings: Settings
    decoder: Decoder | None


class Router:
    """The first topic of `queues` that matches decides. Several entries may have that same topic."""

    def __init__(self, config: Config, shard: Shard) -> None:
        self._shard = shard
        self._exact: dict[str, list[_Rule]] = {}
        self._patterns: dict[Pattern, list[_Rule]] = {}
        self._named: dict[str, _Rule] = {}
        self._probed: list[_Rule] = []
        for entry in config.queues:
            rule = _Rule(entry, config.settings(entry), None if entry.probe else entry.decoder())
            if entry.probe:
                self._probed += [rule] if self._may_own(entry) else []
            elif entry.topic.exact:
                self._exact.setdefault(entry.topic.text, []).append(rule)
            else:
                self._patterns.setdefault(entry.topic, []).append(rule)
            if entry.only_name:
                self._named[entry.only_name] = rule
        self.filters = frozenset(
            each.topic.filter(shard) for each in config.subscribed if self._may_own(each)
        )
        self.optional = frozenset([JOBS_TOPIC.filter(shard)] if config.queues == DEFAULT_QUEUES else [])
        """Nobody asked for these filters, so a broker's access rules may well refuse them."""

    @property
    def probed(self) -> list[tuple[QueueConfig, Settings]]:
        """The entries whose probes this shard runs."""
        return [(rule.entry, rule.settings) for rule in self._probed]

    def routes(self, topic: str) -> list[Route] | str:
        """The routes, of which there are none if other shards own the queues; or the reason to drop."""
        matching = (rules for pattern, rules in self._patterns.items() if pattern.matches(topic))
        rules = self._exact.get(topic) or next(matching, None)
        if rules is None:
            return "unknown_topic"
        pattern, routes = rules[0].entry.topic, []
        for rule in rules:
            name = rule.entry.name_for(pattern.level(topic, QUEUE) or "")
            if self.owns(name, pattern.level(topic, SHARD)):
                if name_fault(name):
                    return "bad_name"
                routes.append(Route(name, pattern.sender(topic), rule.settings, rule.decoder))
        return routes

    def find(self, name: str, origin: str) -> Route | None:
        """The route of a queue from before this configuration, or None if it is gone.

        A queue that the configuration names may have another topic or probe now: its sender is then None.
        """
        routes = self.routes(origin)
        for route in [] if isinstance(routes, str) else routes:
            if route.name == name:
                return route
        rule = self._named.get(name)
        if rule and self._may_own(rule.entry) and (rule.entry.probe or not rule.entry.topic.matches(origin)):
            return Route(name, None, rule.settings, rule.decoder)
        for rule in self._probed:
            found = origin.removeprefix(probed_origin(rule.entry, ""))
            if found != origin and rule.entry.name_for(found) == name and self.owns(name):
                return Route(name, origin, rule.settings)
        return None

    def owns(self, name: str, level: str | None = None) -> bool:
        """Where the topic has a shard, the sender's choice stands; the queue has one owner either way."""
        number, total = self._shard
        return total == 1 or (shard_of(name, total) == number if level is None else level == str(number))

    def _may_own(self, entry: QueueConfig) -> bool:
        return not entry.only_name or SHARD in entry.topic.levels or self.owns(entry.only_name)


def probed_origin(entry: QueueConfig, found: str) -> str:
    """What stands for the topic of a queue that the entry's probe calls `found`. It has no secret."""
    return f"{entry.probe}: {found}"
