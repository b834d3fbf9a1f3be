"""Where the broker is, and where the agent listens."""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from mg1_agent.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+(?:%\w+)?)\]|([\w.-]+)):([0-9]{1,5})", text.strip())
        if not match or int(match[3]) > 65535 or not _is_host(match[1] or match[2]):
            raise InputError(
                f"an address is HOST:PORT, such as 127.0.0.1:29464, [::1]:29464 or, "
                f"for every interface, 0.0.0.0:29464; not {text!r}"
            )
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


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
        if not (_is_host(address.host) and address.port):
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


def _is_host(text: str) -> bool:
    try:
        return bool(text.encode("idna")) and not re.search(r"[\s\x00-\x1f]", text)
    except UnicodeError:
        return False
