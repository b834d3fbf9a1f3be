"""How a kind of probe declares itself. The commands and the configuration know no more of it than this."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from mg1_agent import quantities
from mg1_agent.errors import InputError
from mg1_agent.inputs.units import DURATION_UNITS
from mg1_agent.samples import WORKLOAD
from mg1_agent.settings import Source

if TYPE_CHECKING:
    from mg1_agent.probes.spec import Probe

T = TypeVar("T")

FASTEST_INTERVAL = 0.02
"""Seconds. No probe chooses to poll more than 50 times a second, and no advice asks for it."""
FIXED_FIELDS = Source(fixed_fields=True, fastest_interval=FASTEST_INTERVAL)


@dataclass(frozen=True)
class Option(Generic[T]):
    """A setting of one kind of probe: `key_prefix` is both `--key-prefix` and `key_prefix:` under `probe`."""

    name: str
    metavar: str | None
    """None for a flag that takes no value; see `switch`."""
    help: str
    parse: Callable[[str], T]
    """Raises InputError for a bad value."""
    default: T

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def of(self, probe: "Probe") -> T:
        """The probe's value of this option."""
        if self.name not in probe.options:
            return self.default
        try:
            return self.parse(probe.options[self.name])
        except InputError as error:
            raise InputError(f"{self.flag} or `{self.name}:`: {error}") from None


def switch(name: str, help: str) -> Option[bool]:
    """An option that is off unless its flag is given, or its key is `true`."""

    def parse(text: str) -> bool:
        if text.lower() not in ("true", "yes", "on", "false", "no", "off"):
            raise InputError(f"expected true or false, not {text!r}")
        return text.lower() in ("true", "yes", "on")

    return Option(name, None, help, parse, False)


def _duration_unit(text: str) -> str:
    if text not in DURATION_UNITS:
        raise InputError(f"expected one of {', '.join(DURATION_UNITS)}, not {text!r}")
    return text


TOP = Option("top", "N", "how many to follow, of those that take most time", quantities.count, 50)
"""A probe with this option drops queues of its own accord, and the daemon then forgets them."""
DURATION_UNIT: Option[str | None] = Option(
    "duration_unit",
    "|".join(DURATION_UNITS),
    "the unit of the summed times (default: the one in the name)",
    _duration_unit,
    None,
)


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """Each package in `servers` has one, as `DECLARATION`, and imports no client library to make it."""

    reads: str
    """What it polls, to complete the sentence "Polls ..."."""
    target: str
    """An example."""
    target_name: str = "TARGET"
    fields: tuple[str, ...]
    """Every field that one of its queues may have, in the order of a CSV file's columns."""
    selects: bool = False
    """Whether the user chooses among those fields, and gives a selector for each."""
    options: tuple[Option[Any], ...] = ()
    queue: str = "a name for the queue"
    """What `--queue` is."""
    default_queue: "Callable[[Probe], str] | None" = None
    """The name of its one queue when none is given. Without this, it follows all that it finds."""
    needs_queue: str | None = None
    """Why it must be given a queue's name, if it must."""
    check: "Callable[[Probe], None] | None" = None
    """Raises InputError if the probe's settings do not fit together."""
    logs_in: bool = True
    drain_rate: str = "1"
    """For unfinished work, the default of `watch --drain-rate`."""
    source: Source = FIXED_FIELDS
    extra: str | None = None
    """The extra that brings its client library."""
    reader: str | None = None
    """The module in `servers` that has its `Reader`, where that is not `reader` in its own package."""

    @property
    def discovers(self) -> bool:
        return not (self.default_queue or self.needs_queue)

    @property
    def of_workload(self) -> bool:
        return self.fields == (WORKLOAD,)
