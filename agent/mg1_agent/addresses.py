"""A host and a port, as people write them."""

import re
from typing import NamedTuple, Self

from mg1_agent.errors import InputError


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+(?:%\w+)?)\]|([\w.-]+)):([0-9]{1,5})", text.strip())
        if not match or int(match[3]) > 65535 or not is_host(match[1] or match[2]):
            raise InputError(
                f"an address is HOST:PORT, such as 127.0.0.1:29464, [::1]:29464 or, "
                f"for every interface, 0.0.0.0:29464; not {text!r}"
            )
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_host(text: str) -> bool:
    try:
        return bool(text.encode("idna")) and not re.search(r"[\s\x00-\x1f]", text)
    except UnicodeError:
        return False
