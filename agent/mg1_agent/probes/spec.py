"""What to poll."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mg1_agent.errors import InputError
from mg1_agent.probes.declaration import Declaration
from mg1_agent.probes.servers import KINDS
from mg1_agent.settings import Source

if TYPE_CHECKING:
    from mg1_agent.probes.reader import BaseReader


@dataclass(frozen=True, kw_only=True)
class Probe:
    """Raises InputError if its parts do not fit together. `str` of it is safe to show; `target` is not."""

    kind: str
    target: str = field(repr=False)
    queue: str | None = None
    interval: float | None = None
    """Seconds between polls; None is `auto`."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """For a Prometheus page, each field's selector."""
    options: Mapping[str, str] = field(default_factory=dict)
    """Those that its kind declares, as the user wrote them. `Option.of` gives the values."""
    password_file: Path | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"{self.kind!r} is not a kind of probe; there are {', '.join(KINDS)}")
        if self.interval is not None and not 0 < self.interval < math.inf:
            raise InputError("a probe's interval is a number of seconds above 0, or auto")
        if self.queue is not None and not (self.queue and self.queue.isprintable()):
            raise InputError("a probe's queue must not be empty, nor have a control character")
        declared = self.declaration
        if declared.needs_queue and self.queue is None:
            raise InputError(f"{declared.needs_queue}: name one, with --queue or `queue:`")
        if self.fields and not declared.selects:
            raise InputError(f"a {self.kind} probe knows its own fields: leave them out")
        if foreign := self.options.keys() - {option.name for option in declared.options}:
            raise InputError(f"a {self.kind} probe has no `{min(foreign)}`")
        for option in declared.options:
            option.of(self)
        if declared.check:
            declared.check(self)

    @property
    def declaration(self) -> Declaration:
        return KINDS[self.kind]

    @property
    def field_names(self) -> tuple[str, ...]:
        """Every field that one of its queues may have."""
        return tuple(self.fields) or self.declaration.fields

    @property
    def source(self) -> Source:
        """What advice may ask of the user."""
        return replace(self.declaration.source, paced=self.interval is None)

    def __str__(self) -> str:
        """Without the login and the query of a URL, either of which may hold a secret."""
        scheme = re.match(r"(\w+://)?", self.target)
        assert scheme
        address = re.split(r"[?#\s]", self.target[scheme.end() :])[0]
        if "@" in self.target:  # it may end a login, or stand within a secret in the query
            address = address.rpartition("@")[2] if address.count("@") == self.target.count("@") else "…"
        return f"{self.kind} at {scheme[0]}{address}"

    @property
    def name(self) -> str | None:
        """The name of its one queue; None if it follows all that it finds."""
        default = self.declaration.default_queue
        return default(self) if self.queue is None and default else self.queue

    def check(self) -> None:
        """Raises InputError for a bad target, a missing extra or an unreadable secret. Sends nothing."""
        self.reader()

    def reader(self) -> "BaseReader":
        declared = self.declaration
        try:
            module = import_module(f"mg1_agent.probes.servers.{declared.reader or self.kind + '.reader'}")
        except ImportError as error:
            if declared.extra is None:
                raise
            raise InputError(
                f"the {self.kind} probe needs a client library ({str(error).splitlines()[0]}): "
                f'in the checkout of mg1-agent, run  pip install ".[{declared.extra}]"'
            ) from None
        reader: BaseReader = module.Reader(self)
        return reader
