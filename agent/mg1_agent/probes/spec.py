"""What to poll, and the registry of the kinds of probe."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mg1_agent.errors import InputError
from mg1_agent.probes.selector import Selector
from mg1_agent.samples import JOB_FIELDS, WORKLOAD

if TYPE_CHECKING:
    from mg1_agent.probes.reader import BaseReader


class Server(NamedTuple):
    """A kind of probe: what it reads, an example of its target, and what its `queue` is."""

    reads: str
    target: str
    queue: str = "a name for the queue"
    discovers: bool = False
    """Whether, without a `queue`, it follows all that the server has."""
    extra: str | None = None
    """The extra that brings its client library."""
    module: str | None = None
    """Its module in `servers`, where that is not named after it."""


_PAGE = "http://localhost:8000/metrics"

KINDS = {
    "redis": Server(
        "a Redis stream's consumer groups, or a list",
        "redis://localhost:6379",
        "STREAM/GROUP, or a list",
        discovers=True,
    ),
    "haproxy": Server(
        "HAProxy's backends",
        "/run/haproxy/admin.sock, HOST:PORT or the stats page's URL",
        "a backend",
        discovers=True,
    ),
    "beanstalkd": Server("beanstalkd's tubes", "localhost:11300", "a tube", discovers=True),
    "nginx": Server("the requests of an nginx", "http://localhost/stub_status"),
    "pgbouncer": Server(
        "PgBouncer's pools",
        "postgresql://USER@localhost:6432/pgbouncer",
        "a database",
        discovers=True,
        extra="pgbouncer",
    ),
    "rabbitmq": Server("a RabbitMQ queue", "amqp://USER@localhost:5672/VHOST", "the queue", extra="rabbitmq"),
    "metrics": Server("counts of jobs on a Prometheus page", _PAGE, discovers=True, module="metrics_page"),
    "gauge": Server("unfinished work on a Prometheus page", _PAGE, module="metrics_page"),
    "qdisc": Server("the queued bytes of a Linux network device", "eth0"),
}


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
    handle: str | None = None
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
        if self.kind == "rabbitmq" and self.queue is None:
            raise InputError("AMQP cannot list RabbitMQ's queues: name one, with --queue or `queue:`")
        if self.handle is not None and self.kind != "qdisc":
            raise InputError("only a qdisc probe has a handle")
        self._check_fields()

    def _check_fields(self) -> None:
        if self.kind not in ("metrics", "gauge"):
            if self.fields:
                raise InputError(f"a {self.kind} probe knows its own fields: leave them out")
            return
        if self.kind == "gauge" and set(self.fields) != {WORKLOAD}:
            raise InputError("a gauge probe has the one field `workload`, with the metric's selector")
        if set(self.fields) != {WORKLOAD} and not (self.fields and set(self.fields) <= set(JOB_FIELDS)):
            raise InputError(
                f"a metrics probe needs fields, as in --field busy=SELECTOR: some of {', '.join(JOB_FIELDS)}"
                f", or {WORKLOAD} alone" + (f"; not {', '.join(self.fields)}" if self.fields else "")
            )
        for text in self.fields.values():
            Selector.parse(text)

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
        if self.queue is not None or KINDS[self.kind].discovers:
            return self.queue
        if self.kind == "gauge":
            return Selector.parse(self.fields[WORKLOAD]).name
        return self.target if self.kind == "qdisc" else self.kind

    def check(self) -> None:
        """Raises InputError for a bad target, a missing extra or an unreadable secret. Sends nothing."""
        self.reader()

    def reader(self) -> "BaseReader":
        server = KINDS[self.kind]
        try:
            module = import_module(f"mg1_agent.probes.servers.{server.module or self.kind}")
        except ImportError as error:
            if server.extra is None:
                raise
            raise InputError(
                f"the {self.kind} probe needs a client library ({str(error).splitlines()[0]}): "
                f'in the checkout of mg1-agent, run  pip install ".[{server.extra}]"'
            ) from None
        reader: BaseReader = module.Reader(self)
        return reader
