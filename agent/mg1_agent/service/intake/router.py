"""From a topic to the queues that it feeds."""

from dataclasses import dataclass

from mg1_agent.inputs.payloads import Decoder
from mg1_agent.mqtt.topics import QUEUE, SHARD, Pattern, name_fault, widest
from mg1_agent.service.config import Config, QueueConfig
from mg1_agent.settings import Settings
from mg1_agent.shards import Shard, shard_of


@dataclass(frozen=True, slots=True)
class Route:
    name: str
    sender: str
    """The topic, less its shard."""
    decoder: Decoder
    settings: Settings


@dataclass(frozen=True)
class _Rule:
    entry: QueueConfig
    decoder: Decoder
    settings: Settings


class Router:
    """The first topic of `queues` that matches decides. Several entries may have that same topic."""

    def __init__(self, config: Config, shard: Shard) -> None:
        self._shard = shard
        self._exact: dict[str, list[_Rule]] = {}
        self._patterns: dict[Pattern, list[_Rule]] = {}
        self._named: dict[str, _Rule] = {}
        for entry in config.queues:
            rule = _Rule(entry, Decoder(entry.value, entry.time), config.settings(entry))
            if entry.topic.exact:
                self._exact.setdefault(entry.topic.text, []).append(rule)
            else:
                self._patterns.setdefault(entry.topic, []).append(rule)
            if QUEUE not in entry.name:
                self._named[entry.name] = rule
        self.filters = widest(entry.topic.filter(shard) for entry in config.queues if self._may_own(entry))

    def routes(self, topic: str) -> list[Route] | str:
        """The routes, of which there are none if other shards own the queues; or the reason to drop."""
        matching = (rules for pattern, rules in self._patterns.items() if pattern.matches(topic))
        rules = self._exact.get(topic) or next(matching, None)
        if rules is None:
            return "unknown_topic"
        pattern, routes = rules[0].entry.topic, []
        for rule in rules:
            name = rule.entry.name.replace(QUEUE, pattern.level(topic, QUEUE) or "")
            if self._owns(name, pattern.level(topic, SHARD)):
                if name_fault(name):
                    return "bad_name"
                routes.append(Route(name, pattern.sender(topic), rule.decoder, rule.settings))
        return routes

    def settings(self, name: str, topic: str) -> tuple[Settings, str | None] | None:
        """For a queue from before this configuration: its settings and its sender, or None if it is gone.

        A queue that the configuration names may have moved to another topic: its sender is then None.
        """
        routes = self.routes(topic)
        for route in [] if isinstance(routes, str) else routes:
            if route.name == name:
                return route.settings, route.sender
        rule = self._named.get(name)
        if rule and not rule.entry.topic.matches(topic) and self._may_own(rule.entry):
            return rule.settings, None
        return None

    def _may_own(self, entry: QueueConfig) -> bool:
        return QUEUE in entry.name or SHARD in entry.topic.levels or self._owns(entry.name, None)

    def _owns(self, name: str, level: str | None) -> bool:
        """Where the topic has a shard, the sender's choice stands; the queue has one owner either way."""
        number, total = self._shard
        return total == 1 or (shard_of(name, total) == number if level is None else level == str(number))
