"""The daemon's configuration: strict, and with a line number for each fault."""

from dataclasses import replace
from pathlib import Path

from yaml import Node

from mg1_agent.addresses import Address
from mg1_agent.errors import InputError
from mg1_agent.inputs.text import read_text
from mg1_agent.mqtt.topics import QUEUE, Pattern, covers
from mg1_agent.service.config import secrets
from mg1_agent.service.config.addresses import BrokerUrl
from mg1_agent.service.config.schema import Config, HttpConfig, Limits, MqttConfig, QueueConfig
from mg1_agent.service.config.yaml_nodes import Fault, blame, compose, entries, section
from mg1_agent.shards import ALONE

__all__ = [
    "Address",
    "BrokerUrl",
    "Config",
    "HttpConfig",
    "Limits",
    "MqttConfig",
    "QueueConfig",
    "load",
    "override",
    "parse",
    "verify",
]


def load(path: Path | None) -> Config:
    """The file's configuration, or without a file the defaults."""
    if path is None:
        return Config()
    text = read_text(path)
    try:
        return parse(text).anchored(path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None


def parse(text: str) -> Config:
    root = compose(text)
    if root is None:
        return Config()
    with blame(root):
        config = section(Config)(root)
        for entry in config.queues:
            config.settings(entry)
    for name, value in entries(root):
        if name.value == "queues":
            _check_order(config.queues, value.value)
    return config


def override(
    config: Config, *, broker: str | None = None, topic: str | None = None, listen: str | None = None
) -> Config:
    """Applies the command line's flags."""
    if broker is not None:
        config = replace(config, mqtt=replace(config.mqtt, url=BrokerUrl.parse(broker)))
    if listen is not None:
        config = replace(config, http=replace(config.http, listen=Address.parse(listen)))
    if topic is not None:
        config = replace(config, queues=(_with_topic(config.queues, Pattern(topic)),))
    return config


def verify(config: Config) -> None:
    """Raises InputError unless the secrets and certificates that it names can be used."""
    secrets.login(config.mqtt)
    secrets.tls_context(config.mqtt)
    secrets.token(config.http)


def _with_topic(queues: tuple[QueueConfig, ...], topic: Pattern) -> QueueConfig:
    """The first entry on another topic. A single queue without a name is called after its topic."""
    name = queues[0].name
    if QUEUE in topic.levels:
        name = name if QUEUE in name else QUEUE
    elif QUEUE in name:
        if "+" in topic.levels or "#" in topic.levels:
            raise InputError(
                f"--topic needs {QUEUE} at the level that names the queue, as in mg1/{QUEUE}/workload"
            )
        name = topic.text.strip("/").replace("/", ".")
    return replace(queues[0], topic=topic, name=name)


def _check_order(queues: tuple[QueueConfig, ...], nodes: list[Node]) -> None:
    """Refuses an entry that could never get a sample."""
    names: set[tuple[str, str]] = set()
    patterns: dict[Pattern, str] = {}
    for entry, node in zip(queues, nodes, strict=True):
        identity = (entry.name, entry.topic.text if QUEUE in entry.name else "")
        if identity in names:
            raise Fault(node.start_mark.line, f"an earlier entry has the name {entry.name!r} too")
        names.add(identity)
        wanted = entry.topic.filter(ALONE)
        for earlier, taken in patterns.items():
            if earlier != entry.topic and covers(taken, wanted):
                raise Fault(
                    node.start_mark.line,
                    f"the earlier {earlier.text!r} takes all messages on {entry.topic.text!r}; "
                    "put the narrower topic first",
                )
        if not entry.topic.exact:
            patterns[entry.topic] = wanted
