"""Kinds of values, and groups of flags, that several commands share."""

import argparse
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from mg1_agent import quantities
from mg1_agent.errors import InputError
from mg1_agent.inputs.units import DURATION_UNITS
from mg1_agent.samples import JOB_FIELDS, WORKLOAD

if TYPE_CHECKING:
    from mg1_agent.inputs.tables import Options
    from mg1_agent.mqtt.options import MqttOptions

T = TypeVar("T")


def positive(text: str) -> float:
    """A finite number above zero."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return number


def count(text: str) -> int:
    """A whole number above zero; `1e6` will do."""
    number = positive(text)
    if not number.is_integer() or number > 1e15:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, up to 1e15")
    return int(number)


def positive_or_auto(text: str) -> float | None:
    """None stands for `auto`."""
    return None if text.lower() == "auto" else positive(text)


def duration(text: str) -> float:
    """Seconds, from `90`, `15m` or `1h30m`."""
    return _parsed(quantities.duration, text)


def _parsed(parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


class _Field(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, args: argparse.Namespace, text: Any, *_: Any) -> None:
        name, _equals, source = (part.strip() for part in text.partition("="))
        if (name := name.lower()) not in (*JOB_FIELDS, WORKLOAD) or not source:
            names = ", ".join((*JOB_FIELDS, WORKLOAD))
            raise argparse.ArgumentError(self, f"{text!r} is not NAME=SOURCE, with one of the names {names}")
        if name in args.fields:
            raise argparse.ArgumentError(self, f"{name} is given twice")
        args.fields = {**args.fields, name: source}


class _Workers(argparse.Action):
    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, workers: Any, *_: Any
    ) -> None:
        args.workers, args.counts = workers, True


def add_field_flag(parser: argparse._ActionsContainer, source: str = "a column or a path") -> None:
    """Gives `args.fields`, from name to source. `source` says what one is."""
    explained = f"where a count or a total is, as {source}; NAME is one of {', '.join(JOB_FIELDS)}"
    parser.add_argument(
        "--field", metavar="NAME=SOURCE", dest="fields", action=_Field, default={}, help=explained
    )


def add_duration_unit_flag(parser: argparse._ActionsContainer) -> None:
    explained = "the unit of duration_sum (default: the one in its source's name, or else s)"
    parser.add_argument("--duration-unit", choices=DURATION_UNITS, help=explained)


def add_workers_flag(parser: argparse._ActionsContainer) -> None:
    """Gives `args.workers`, as `Settings` takes it, and `args.counts`: whether the flag was given."""
    parser.add_argument(
        "--workers",
        metavar="N|unlimited|auto",
        type=lambda text: _parsed(quantities.workers, text),
        action=_Workers,
        help="for counts of jobs: how many can be served at once (default: auto, found from the samples)",
    )
    parser.set_defaults(counts=False)


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a file", "Needed only where the file itself does not tell.")
    add = group.add_argument
    add("--time", metavar="COLUMN", help="the column of times, by name or number from 1, or none")
    add("--value", metavar="COLUMN", help="the column of workloads; in JSON, a path such as tx.backlog")
    add_field_flag(group)
    add_duration_unit_flag(group)
    add(
        "--where",
        metavar="COLUMN=TEXT",
        type=_condition,
        action="append",
        help="take only the rows, or the series, with this label",
    )
    add("--time-unit", choices=("ns", "us", "ms", "s", "min", "h", "d"), help="the unit of numeric times")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/2026")
    add("--decimal", choices=("point", "comma"), help="how to read 1,234 and 1.234")
    add("--delimiter", metavar="CHAR", type=_delimiter, help="a character, tab or space")
    add("--encoding", metavar="NAME", help="such as cp1251, for column names in a legacy code page")


def table_options(args: argparse.Namespace) -> "Options":
    """Collects the flags that say how to read a file, with `--interval`, `--workers` and `--drain-rate`."""
    from mg1_agent.inputs.tables import Options

    return Options(
        time=args.time,
        value=args.value,
        where=dict(args.where or ()),
        interval=args.interval,
        time_unit=args.time_unit,
        date_order=args.date_order,
        decimal=args.decimal,
        delimiter=args.delimiter,
        encoding=args.encoding,
        fields=args.fields,
        counts=getattr(args, "counts", False),
        drain_rate=getattr(args, "drain_rate", 1.0),
        duration_unit=args.duration_unit,
    )


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=TEXT")
    return column, value


def _delimiter(text: str) -> str:
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
    if len(character) != 1 or character in '"\r\n\0':
        raise argparse.ArgumentTypeError(f"{text!r} is not one character, tab or space")
    return character


def add_broker_flags(parser: argparse.ArgumentParser, topic: str | None, queue: str) -> None:
    """Without a default `topic`, one is required. `queue` is the help of `--queue`."""
    group = parser.add_argument_group(
        "publishing",
        "A login and TLS files come from the environment: MG1_MQTT_USERNAME, MG1_MQTT_PASSWORD or "
        "MG1_MQTT_PASSWORD_FILE, MG1_MQTT_CA_FILE, MG1_MQTT_CERT_FILE, MG1_MQTT_KEY_FILE, MG1_MQTT_ALPN.",
    )
    add, default = group.add_argument, f" (default: {topic})" if topic else ""
    add("--broker", metavar="URL", default="mqtt://localhost:1883", help="default: %(default)s")
    add("--topic", default=topic, required=not topic, help=f"may hold {{queue}} and {{shard}}{default}")
    add("--queue", metavar="NAME", help=queue)
    add("--client-id", metavar="ID", help="where the broker allows only certain ones (default: a random one)")
    add("--shards", metavar="N", type=count, help="the number of agents, to fill in {shard}")


def destination(args: argparse.Namespace, default_queue: str) -> tuple["MqttOptions", str]:
    """The broker and the topic that `add_broker_flags` gave."""
    from mg1_agent.mqtt.options import BrokerUrl, MqttOptions
    from mg1_agent.mqtt.topics import QUEUE, SHARD, Pattern

    pattern = Pattern(args.topic)
    queue = default_queue if args.queue is None and QUEUE in pattern.levels else args.queue
    if SHARD in pattern.levels and (args.shards is None or queue is None):
        raise InputError(
            f"to fill in {SHARD}, give --shards N and the name that the agents know, with --queue"
        )
    if args.shards and SHARD not in pattern.levels:
        raise InputError(f"--shards needs a {SHARD} level in --topic, as in mg1/{SHARD}/{QUEUE}/workload")
    options = MqttOptions(url=BrokerUrl.parse(args.broker), client_id=args.client_id)
    return options, pattern.fill(queue, args.shards or 1)
