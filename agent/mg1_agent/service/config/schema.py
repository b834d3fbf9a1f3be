"""Every key of the configuration file, with its default and how it is read."""

# ruff: noqa: RUF009 - `key` is `dataclasses.field`

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any, TypeVar

from yaml import Node

from mg1_agent import probes, quantities
from mg1_agent.addresses import Address
from mg1_agent.errors import InputError
from mg1_agent.inputs.payloads import Decoder
from mg1_agent.inputs.units import DURATION_UNITS
from mg1_agent.mqtt.options import BrokerUrl, MqttOptions
from mg1_agent.mqtt.topics import QUEUE, Pattern, name_fault
from mg1_agent.outputs.histogram import DEFAULT_BUCKETS, MOST_BUCKETS
from mg1_agent.outputs.metric_names import HISTOGRAM
from mg1_agent.probes import Probe
from mg1_agent.probes.queue_names import queue_name
from mg1_agent.samples import JOB_FIELDS, WORKLOAD
from mg1_agent.service.config import scalars
from mg1_agent.service.config.yaml_nodes import (
    Reader,
    blame,
    entries,
    is_null,
    is_word,
    key,
    listed,
    optional,
    readers,
    scalar,
    section,
)
from mg1_agent.service.http.options import FILES as HTTP_FILES
from mg1_agent.service.http.options import HttpConfig
from mg1_agent.settings import ESTIMATOR_NAMES, DriftSettings, Settings, Window

T = TypeVar("T")

WORKLOAD_TOPIC = Pattern("mg1/{queue}/workload")
JOBS_TOPIC = Pattern("mg1/{queue}/jobs")

DRIFT_KEYS = {
    "reference": scalar(scalars.reference),
    "min_change": scalar(quantities.share),
    "accept_after": optional(scalar(quantities.duration), "never"),
    "false_alarms": scalar(scalars.rarity),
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
    return (
        DriftSettings() if is_word(node, "on", "true", "yes") else section(_drift_settings, DRIFT_KEYS)(node)
    )


def _drift_settings(reference: Mapping[str, Any] | None = None, **others: Any) -> DriftSettings:
    return DriftSettings(**(reference or {}), **others)


def _estimators(node: Node) -> tuple[str, ...]:
    names = listed(scalar(scalars.one_of({name: name for name in ESTIMATOR_NAMES})))(node)
    return tuple(dict.fromkeys(names))


def _points(node: Node) -> tuple[float, ...]:
    return tuple(sorted(set(listed(_duration)(node))))


def _buckets(node: Node) -> tuple[float, ...]:
    if len(edges := _points(node)) > MOST_BUCKETS:
        raise InputError(
            f"at most {MOST_BUCKETS} buckets are allowed, since each is a series for every queue"
        )
    return edges


def _families(node: Node) -> frozenset[str]:
    if node.value == []:
        return frozenset()
    return frozenset().union(*listed(scalar(scalars.metric_families))(node))


def _quantiles(node: Node) -> tuple[float, ...]:
    return tuple(sorted(set(listed(scalar(quantities.share))(node))))


def _keepalive(value: str) -> int:
    seconds = quantities.duration(value)
    if not 1 <= seconds <= 65535:
        raise InputError("MQTT allows 1s to 18h")
    return round(seconds)


_fields: Reader[Mapping[str, str]] = section(
    dict, dict.fromkeys((WORKLOAD, *JOB_FIELDS), scalar(scalars.text))
)
_interval = optional(_duration, "auto")
_TLS_KEYS = {"ca_file": _path, "cert_file": _path, "key_file": _path}

HTTP_KEYS = {"listen": scalar(Address.parse), "username": _text, **dict.fromkeys(HTTP_FILES, _path)}
MQTT_KEYS = {
    "url": scalar(BrokerUrl.parse),
    "version": scalar(scalars.one_of({"auto": "auto", "3.1.1": "3.1.1", "5": "5", "5.0": "5"})),
    "qos": scalar(scalars.one_of({"0": 0, "1": 1})),
    "keepalive": scalar(_keepalive),
    "client_id": _text,
    "username": _text,
    "password_file": _path,
    **_TLS_KEYS,
    "alpn": _text,
}
PROBE_KEYS = {
    "kind": scalar(scalars.one_of({kind: kind for kind in probes.KINDS})),
    "target": scalar(scalars.text),
    "queue": _text,
    "interval": _interval,
    "fields": _fields,
    "password_file": _path,
    "token_file": _path,
    **_TLS_KEYS,
}
PROBE_OPTIONS = {option.name: _text for declared in probes.KINDS.values() for option in declared.options}
"""The keys that each kind of probe declares for itself. `Probe` checks their values."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    queues: int = key(scalar(quantities.count), 10_000)
    backlog: int = key(scalar(quantities.count), 20_000_000)


@dataclass(frozen=True, kw_only=True)
class MetricsConfig:
    buckets: tuple[float, ...] = key(
        lambda node: DEFAULT_BUCKETS if is_word(node, "auto") else _buckets(node), DEFAULT_BUCKETS
    )
    exclude: frozenset[str] = key(_families, frozenset())
    titles: bool = key(scalar(scalars.switch), False)

    @property
    def exported_buckets(self) -> tuple[float, ...]:
        """There are none if the histogram is excluded, which spares the fits that it needs."""
        return () if HISTOGRAM in self.exclude else self.buckets


@dataclass(frozen=True, kw_only=True)
class QueueConfig:
    """One entry of `queues`: a single queue, all whose topics match a pattern, or all that a probe finds."""

    topic: Pattern = key(scalar(Pattern), WORKLOAD_TOPIC)
    """It is ignored if there is a probe."""
    probe: Probe | None = key(section(dict, PROBE_KEYS | PROBE_OPTIONS), None)
    name: str = key(scalar(scalars.text), QUEUE)
    value: str | None = key(_text, None)
    time: str | None = key(_text, None)
    fields: Mapping[str, str] = key(_fields, {})
    duration_unit: str | None = key(
        optional(scalar(scalars.one_of({u: u for u in DURATION_UNITS})), "auto"), None
    )
    workers: float | None = key(optional(scalar(quantities.workers)), _DEFAULTS.workers)
    interval: float | None = key(_interval, _DEFAULTS.interval)
    drain_rate: float | None = key(
        lambda node: None if is_word(node, "auto") else scalar(quantities.positive)(node),
        _DEFAULTS.drain_rate,
    )
    points: tuple[float, ...] | None = key(optional(_points, "auto"), _DEFAULTS.points)
    windows: Mapping[str, Window] | Unset = key(_windows, Unset.UNSET)
    drift: DriftSettings | Unset | None = key(_drift, Unset.UNSET)

    def __post_init__(self) -> None:
        if self.probe is None:
            self._check_topic()
            self.decoder()
        elif self.probe.name is None and QUEUE not in self.name:
            raise InputError(
                f"the probe follows every queue that it finds, which cannot all be {self.name!r}; "
                f"give it a `queue`, leave `name` out, or put {QUEUE} in it"
            )
        if fault := name_fault(self.only_name or self.name):
            raise InputError(f"the name {(self.only_name or self.name)[:60]!r} {fault}")
        Settings(interval=self.interval, drain_rate=self.drain_rate, points=self.points, workers=self.workers)

    @property
    def only_name(self) -> str | None:
        """The name of its one queue; None if it may have many."""
        if self.probe and self.probe.name is not None:
            return self.name_for(self.probe.name)
        return None if QUEUE in self.name else self.name

    def name_for(self, found: str) -> str:
        """The name of the queue that a topic's level, or the probed server, calls `found`."""
        return self.name.replace(QUEUE, queue_name(found) if self.probe else found)

    def decoder(self) -> Decoder:
        counts = self.workers is not None or self.topic == JOBS_TOPIC or bool(self.fields.keys() - {WORKLOAD})
        return Decoder(
            self.value,
            self.time,
            self.fields,
            counts or bool(self.duration_unit),
            drain_rate=self.drain_rate,
            duration_unit=self.duration_unit,
        )

    def _check_topic(self) -> None:
        if QUEUE in self.name and QUEUE not in self.topic.levels:
            raise InputError(
                f"the topic {self.topic.text!r} has no {QUEUE} level, so give the queue a `name`"
            )
        if QUEUE in self.topic.levels and QUEUE not in self.name:
            raise InputError(
                f"the topic {self.topic.text!r} matches many queues, which cannot all be {self.name!r}; "
                f"leave `name` out, or put {QUEUE} in it"
            )


def _queue(node: Node) -> QueueConfig:
    """A probe's `interval`, `fields` and `duration_unit` may stand beside it, as they do for a topic."""
    given: dict[str, Any] = section(dict, readers(QueueConfig))(node)
    with blame(node):
        if "probe" in given:
            if clash := given.keys() & {"topic", "value", "time"}:
                raise InputError(f"`{min(clash)}` is for messages, and cannot go with a `probe`")
            beside = {
                name: given.pop(name) for name in ("interval", "fields", "duration_unit") if name in given
            }
            if twice := beside.keys() & given["probe"].keys():
                raise InputError(f"`{min(twice)}` is set both in the probe and beside it")
            if not given["probe"].keys() >= {"kind", "target"}:
                raise InputError(f"a probe needs a `kind` ({', '.join(probes.KINDS)}) and a `target`")
            keys = given["probe"] | beside
            options = {name: text for name in PROBE_OPTIONS if (text := keys.pop(name, None)) is not None}
            given["probe"] = Probe(**keys, options=options)
        return QueueConfig(**given)


DEFAULT_QUEUES = (QueueConfig(topic=WORKLOAD_TOPIC), QueueConfig(topic=JOBS_TOPIC))


@dataclass(frozen=True, kw_only=True)
class Config:
    mqtt: MqttOptions = key(section(MqttOptions, MQTT_KEYS), MqttOptions())
    http: HttpConfig = key(section(HttpConfig, HTTP_KEYS), HttpConfig())
    queues: tuple[QueueConfig, ...] = key(listed(_queue), DEFAULT_QUEUES)
    windows: Mapping[str, Window] = key(_windows, _DEFAULTS.windows)
    estimators: tuple[str, ...] = key(_estimators, _DEFAULTS.estimators)
    quantiles: tuple[float, ...] = key(_quantiles, _DEFAULTS.quantiles)
    refresh: float = key(_duration, 15.0)
    drift: DriftSettings | None = key(_drift, _DEFAULTS.drift)
    stale_after: float | None = key(optional(_duration, "auto"), None)
    forget_after: float | None = key(optional(_duration, "never"), 7 * 86400.0)
    metrics: MetricsConfig = key(section(MetricsConfig), MetricsConfig())
    limits: Limits = key(section(Limits), Limits())
    state_dir: Path | None = key(_path, None)

    @property
    def subscribed(self) -> list[QueueConfig]:
        """The entries that have a topic. With none, no broker is needed."""
        return [entry for entry in self.queues if entry.probe is None]

    def settings(self, entry: QueueConfig) -> Settings:
        """How the queues of this entry are monitored."""
        return Settings(
            interval=entry.interval,
            drain_rate=entry.drain_rate,
            points=entry.points,
            workers=entry.workers,
            quantiles=self.quantiles,
            windows=self.windows if entry.windows is Unset.UNSET else entry.windows,
            estimators=self.estimators,
            drift=self.drift if entry.drift is Unset.UNSET else entry.drift,
            source=entry.probe.source if entry.probe else _DEFAULTS.source,
        )

    def anchored(self, folder: Path) -> "Config":
        """With each relative path taken from `folder`."""

        def anchor(part: T, **changes: object) -> T:
            paths = {name: folder / path for name, path in vars(part).items() if isinstance(path, Path)}
            return replace(part, **paths, **changes)  # type: ignore[type-var]

        queues = tuple(
            replace(each, probe=anchor(each.probe)) if each.probe else each for each in self.queues
        )
        return anchor(self, mqtt=anchor(self.mqtt), http=anchor(self.http), queues=queues)
