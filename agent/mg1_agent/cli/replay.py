"""`mg1-agent replay`: a recorded file, to a broker."""

import argparse
import math
from pathlib import Path

from mg1_agent.cli import flags, tell
from mg1_agent.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: mg1-agent replay samples.csv --topic mg1/uplink/workload --speed max"
    add = parser.add_argument
    add("file", metavar="FILE", help="a table of times and workloads; - is stdin")
    add("--speed", metavar="X|max", type=_speed, default=1.0, help="times the recorded pace (default: 1)")
    add("--interval", metavar="S", type=flags.positive, help="seconds between rows that have no times")
    flags.add_broker_flags(parser, topic=None, queue="the file's name")
    flags.add_table_flags(parser)


def execute(args: argparse.Namespace) -> int:
    import asyncio

    from mg1_agent.cli.progress import progress_bar, read_and_tell
    from mg1_agent.mqtt.errors import BrokerError
    from mg1_agent.mqtt.publisher import Publisher
    from mg1_agent.sources.replay import replay

    name = "stdin" if args.file == "-" else Path(Path(args.file).name.removesuffix(".gz")).stem
    broker, topic = flags.destination(args, name)
    times, workloads, _ = read_and_tell(args.file, flags.table_options(args))
    publisher = Publisher(broker, topic, tell)

    async def publish() -> None:
        async with publisher:
            with progress_bar(f"publishing to {topic}", len(times)) as advance:
                await replay(times, workloads, args.speed, publisher, advance)

    try:
        asyncio.run(publish())
    except BrokerError as error:
        raise InputError(f"{error} (published {publisher.sent:,} of {len(times):,} samples)") from None
    tell(f"published {publisher.sent:,} samples to {topic}")
    return 0


def _speed(text: str) -> float:
    return math.inf if text.lower() == "max" else flags.positive(text)
