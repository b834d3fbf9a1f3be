"""Where the broker is, and how to log in to it.

Passwords and certificates are read when they are needed and never kept, so no repr can leak one, and a
rotated one is used from the next connection on.
"""

import os
import secrets
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from mg1_agent.addresses import Address, is_host
from mg1_agent.credentials import read_secret
from mg1_agent.errors import InputError
from mg1_agent.tls import client_context

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_LONGEST_ALPN = 255
"""TLS gives the name's length one byte."""


@dataclass(frozen=True)
class BrokerUrl:
    """Safe to show: it has no credentials, and its text leaves out a WebSocket path, which may."""

    scheme: str
    address: Address
    path: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        """No message repeats the text, since a mistaken URL often has a password in it."""
        if "@" in text:
            raise InputError(
                "the broker's URL must not hold credentials, where logs and process lists would show them; "
                "set MG1_MQTT_USERNAME and MG1_MQTT_PASSWORD, or mqtt.username and mqtt.password_file"
            )
        expected = "the broker's URL must be mqtt://HOST:PORT, or the same with mqtts://, ws:// or wss://"
        try:
            parts = urlsplit(text.strip())
            address = Address(
                parts.hostname or "", _PORTS[parts.scheme] if parts.port is None else parts.port
            )
        except (KeyError, ValueError):
            raise InputError(expected) from None
        if not (is_host(address.host) and address.port):
            raise InputError(expected)
        path = parts.path + (f"?{parts.query}" if parts.query else "")
        if parts.scheme.startswith("ws"):
            return cls(parts.scheme, address, path or "/mqtt")
        if path.strip("/"):
            raise InputError("the broker's URL may have a path only with ws:// or wss://")
        return cls(parts.scheme, address)

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def websockets(self) -> bool:
        return self.scheme in ("ws", "wss")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}"


_LOCALHOST = BrokerUrl("mqtt", Address("localhost", 1883))


@dataclass(frozen=True, kw_only=True)
class MqttOptions:
    """What is None here, from `username` on, may come from the variable MG1_MQTT_ and its name."""

    url: BrokerUrl = _LOCALHOST
    version: str = "auto"
    """`5`, `3.1.1`, or `auto` to try both in that order."""
    qos: int = 1
    keepalive: int = 15
    client_id: str | None = None
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    alpn: str | None = None

    def __post_init__(self) -> None:
        if self.client_id and not (self.client_id.isprintable() and len(self.client_id.encode()) <= 65535):
            raise InputError("a client ID must be printable text, of at most 65,535 bytes")


def new_client_id() -> str:
    """23 characters, the most that every broker must accept."""
    return f"mg1-agent-{secrets.token_hex(7)[:13]}"


def login(mqtt: MqttOptions) -> tuple[str | None, str | None]:
    """The user name and the password."""
    username = mqtt.username or read_secret(None, "mqtt.username", "MG1_MQTT_USERNAME")
    password = read_secret(_file(mqtt, "password_file"), "mqtt.password_file", "MG1_MQTT_PASSWORD")
    if password and not username:
        raise InputError("there is a password but no user name: set mqtt.username or MG1_MQTT_USERNAME")
    return username, password


def tls_context(mqtt: MqttOptions) -> ssl.SSLContext | None:
    """It always verifies the broker's certificate and name."""
    if not mqtt.url.tls:
        if mqtt.alpn:
            raise InputError(f"mqtt.alpn is set, but {mqtt.url} is not encrypted: use mqtts:// or wss://")
        if mqtt.ca_file or mqtt.cert_file or mqtt.key_file:
            raise InputError(f"certificates are set, but {mqtt.url} is not encrypted: use mqtts:// or wss://")
        return None
    authority, certificate, private_key = (_file(mqtt, name) for name in ("ca_file", "cert_file", "key_file"))
    context = client_context(authority, certificate, private_key, "mqtt.")
    if protocol := mqtt.alpn or os.environ.get("MG1_MQTT_ALPN"):
        if not (protocol.isascii() and len(protocol) <= _LONGEST_ALPN):
            raise InputError("mqtt.alpn must be one protocol name in ASCII, such as mqtt")
        context.set_alpn_protocols([protocol])
    return context


def _file(mqtt: MqttOptions, name: str) -> Path | None:
    path = getattr(mqtt, name) or os.environ.get(f"MG1_MQTT_{name.upper()}")
    return Path(path) if path else None
