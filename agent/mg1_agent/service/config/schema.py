"""Every key of the configuration file, with its default and how it is read."""

# ruff: noqa: RUF009 - `key` is `dataclasses.field`

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

from yaml import Node

from mg1_agent import quantities
from mg1_agent.addresses import Address
from mg1_agent.errors import InputError
from mg1_agent.mqtt.topics import QUEUE, Pattern, name_fault
from mg1_agent.service.config import scalars
from mg1_agent.service.config.addresses import BrokerUrl
from mg1_agent.service.config.yaml_nodes import (
    blame,
    entries,
    is_null,
    is_word,
    key,
    listed,
    optional,
    scalar,
    section,
)
from mg1_agent.settings import DriftSettings, Settings, Window

DRIFT_KEYS = {
    "reference": scalar(quantities.count),
    "min_change": scalar(quantities.share),
    "accept_after": optional(scalar(quantities.duration), "never"),
}

_DEFAULTS = Settings()
_text = optional(scalar(scalars.text))
_path = optional(scalar(scalars.path))
_duration = scalar(quantities.duration)


class Unset(Enum):
    """An entry of `queues` does not override the setting of the whole file."""

    UNSET = "unset"


def _windows(node: Node) -> Mapping[str, Window]:
    windows = {}
    for name, value in entries(node):
        with blame(value, f"window {name.value!r}: "):
            windows[scalars.text(name.value)] = scalar(scalars.window)(value)
            Settings(windows=windows)
    if not windows:
        raise InputError("needs at least one window, such as `recent: 20000`")
    return windows


def _drift(node: Node) -> DriftSettings | None:
    if is_word(node, "off", "false", "no"):
        return None
    if is_null(node) and node.value:
        raise InputError("write `drift: off` to turn it off")
    return DriftSettings() if is_word(node, "on", "true", "yes") else section(DriftSettings, DRIFT_KEYS)(node)


def _estimators(node: Node) -> tuple[str, ...]:
    from mg1_agent.kinds.workload.estimators import ESTIMATORS  # brings numpy, which a publisher does without

    names = listed(scalar(scalars.one_of({name: name for name in ESTIMATORS})))(node)
    return tuple(dict.fromkeys(names))


def _points(node: Node) -> tuple[float, ...]:
    return tuple(sorted(set(listed(_duration)(node))))


def _quantiles(node: Node) -> tuple[float, ...]:
    return tuple(sorted(set(listed(scalar(quantities.share))(node))))


def _keepalive(value: str) -> int:
    seconds = quantities.duration(value)
    if not 1 <= seconds <= 65535:
        raise InputError("MQTT allows 1s to 18h")
    return round(seconds)


@dataclass(frozen=True, kw_only=True)
class MqttConfig:
    """What is None here may come from the environment: see `secrets`."""

    url: BrokerUrl = key(scalar(BrokerUrl.parse), BrokerUrl("mqtt", Address("localhost", 1883)))
    version: str = key(
        scalar(scalars.one_of({"auto": "auto", "3.1.1": "3.1.1", "5": "5", "5.0": "5"})), "auto"
    )
    qos: int = key(scalar(scalars.one_of({"0": 0, "1": 1})), 1)
    keepalive: int = key(scalar(_keepalive), 15)
    client_id: str | None = key(_text, None)
    username: str | None = key(_text, None)
    password_file: Path | None = key(_path, None)
    ca_file: Path | None = key(_path, None)
    cert_file: Path | None = key(_path, None)
    key_file: Path | None = key(_path, None)


@dataclass(frozen=True, kw_only=True)
class HttpConfig:
    listen: Address = key(scalar(Address.parse), Address("127.0.0.1", 29464))
    token_file: Path | None = key(_path, None)


@dataclass(frozen=True, kw_only=True)
class Limits:
    queues: int = key(scalar(quantities.count), 10_000)
    backlog: int = key(scalar(quantities.count), 20_000_000)


@dataclass(frozen=True, kw_only=True)
class QueueConfig:
    """One entry of `queues`: a single queue, or all whose topics match a pattern."""

    topic: Pattern = key(scalar(Pattern), Pattern("mg1/{queue}/workload"))
    name: str = key(scalar(scalars.text), QUEUE)
    value: str | None = key(_text, None)
    time: str | None = key(_text, None)
    interval: float | None = key(optional(_duration, "auto"), _DEFAULTS.interval)
    drain_rate: float | None = key(
        lambda node: None if is_word(node, "auto") else scalar(quantities.positive)(node),
        _DEFAULTS.drain_rate,
    )
    points: tuple[float, ...] | None = key(optional(_points, "auto"), _DEFAULTS.points)
    windows: Mapping[str, Window] | Unset = key(_windows, Unset.UNSET)
    drift: DriftSettings | Unset | None = key(_drift, Unset.UNSET)

    def __post_init__(self) -> None:
        if QUEUE in self.name and QUEUE not in self.topic.levels:
            raise InputError(
                f"the topic {self.topic.text!r} has no {QUEUE} level, so give the queue a `name`"
            )
        if QUEUE in self.topic.levels and QUEUE not in self.name:
            raise InputError(
                f"the topic {self.topic.text!r} matches many queues, which cannot all be {self.name!r}; "
                f"leave `name` out, or put {QUEUE} in it"
            )
        if fault := name_fault(self.name):
            raise InputError(f"the name {self.name[:60]!r} {fault}")
        Settings(interval=self.interval, drain_rate=self.drain_rate, points=self.points)


@dataclass(frozen=True, kw_only=True)
class Config:
    mqtt: MqttConfig = key(section(MqttConfig), MqttConfig())
    http: HttpConfig = key(section(HttpConfig), HttpConfig())
    queues: tuple[QueueConfig, ...] = key(listed(section(QueueConfig)), (QueueConfig(),))
    windows: Mapping[str, Window] = key(_windows, _DEFAULTS.windows)
    estimators: tuple[str, ...] = key(_estimators, _DEFAULTS.estimators)
    quantiles: tuple[float, ...] = key(_quantiles, _DEFAULTS.quantiles)
    refresh: float = key(_duration, 15.0)
    drift: DriftSettings | None = key(_drift, _DEFAULTS.drift)
    stale_after: float | None = key(optional(_duration, "auto"), None)
    forget_after: float | None = key(optional(_duration, "never"), 7 * 86400.0)
    limits: Limits = key(section(Limits), Limits())
    state_dir: Path | None = key(_path, None)

    def settings(self, entry: QueueConfig) -> Settings:
        """How the queues of this entry are monitored."""
        return Settings(
            interval=entry.interval,
            drain_rate=entry.drain_rate,
            points=entry.points,
            quantiles=self.quantiles,
            windows=self.windows if entry.windows is Unset.UNSET else entry.windows,
            estimators=self.estimators,
            drift=self.drift if entry.drift is Unset.UNSET else entry.drift,
        )

    def anchored(self, folder: Path) -> "Config":
        """With each relative path taken from `folder`."""

        def paths(part: object) -> dict[str, Path]:
            return {name: folder / path for name, path in vars(part).items() if isinstance(path, Path)}

        return replace(
            self,
            mqtt=replace(self.mqtt, **paths(self.mqtt)),  # type: ignore[arg-type]
            http=replace(self.http, **paths(self.http)),  # type: ignore[arg-type]
            **paths(self),  # type: ignore[arg-type]
        )
