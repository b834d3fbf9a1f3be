"""Where the broker is, and where the agent listens."""

from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from mg1_agent.addresses import Address, is_host
from mg1_agent.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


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
