"""The daemon's configuration: strict, and with a line number for each fault."""

from dataclasses import replace
from pathlib import Path

from yaml import Node

from mg1_agent.addresses import Address
from mg1_agent.errors import InputError
from mg1_agent.inputs.textfile import read_text
from mg1_agent.mqtt.options import BrokerUrl, login, tls_context
from mg1_agent.mqtt.topics import QUEUE, Pattern, covers
from mg1_agent.service.config.schema import Config, Limits, QueueConfig
from mg1_agent.service.config.yaml_nodes import Fault, blame, compose, entries, section
from mg1_agent.service.http.options import HttpConfig
from mg1_agent.shards import ALONE

__all__ = ["Config", "HttpConfig", "Limits", "QueueConfig", "load", "override", "parse", "verify"]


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
        first, probed = [*config.subscribed, QueueConfig()][0], [each for each in config.queues if each.probe]
        config = replace(config, queues=(_with_topic(first, Pattern(topic)), *probed))
    return config


def verify(config: Config) -> None:
    """Raises InputError unless its secrets, certificates and probes can be used. It connects to nothing."""
    if config.subscribed:
        login(config.mqtt)
        tls_context(config.mqtt)
    config.http.access()
    for entry in config.queues:
        if entry.probe:
            entry.probe.check()


def _with_topic(entry: QueueConfig, topic: Pattern) -> QueueConfig:
    """A single queue without a name is called after its topic."""
    name = entry.name
    if QUEUE in topic.levels:
        name = name if QUEUE in name else QUEUE
    elif QUEUE in name:
        if "+" in topic.levels or "#" in topic.levels:
            raise InputError(
                f"--topic needs {QUEUE} at the level that names the queue, as in mg1/{QUEUE}/workload"
            )
        name = topic.text.strip("/").replace("/", ".")
    return replace(entry, topic=topic, name=name)


def _check_order(queues: tuple[QueueConfig, ...], nodes: list[Node]) -> None:
    """Refuses an entry that could never get a sample."""
    names: set[tuple[str, str]] = set()
    patterns: dict[Pattern, str] = {}
    for entry, node in zip(queues, nodes, strict=True):
        source = str(entry.probe) if entry.probe else entry.topic.text
        identity = (entry.only_name, "") if entry.only_name else (entry.name, source)
        if identity in names:
            raise Fault(
                node.start_mark.line, f"an earlier entry has the name {identity[0]!r} too; set `name`"
            )
        names.add(identity)
        if entry.probe:
            continue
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
