"""`mg1-agent replay`: a recorded file, to a broker."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from mg1_agent.cli import flags, tell
from mg1_agent.errors import InputError

if TYPE_CHECKING:
    from mg1_agent.samples import Samples

JOBS_TOPICS = "mg1/+/jobs"
"""Where an agent at its defaults takes a lone gauge for a count of jobs."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: mg1-agent replay samples.csv --topic mg1/uplink/workload --speed max"
    add = parser.add_argument
    add("file", metavar="FILE", help="a table of times, and workloads, counts or totals; - is stdin")
    add("--speed", metavar="X|max", type=_speed, default=1.0, help="times the recorded pace (default: 1)")
    add("--interval", metavar="S", type=flags.positive, help="seconds between rows that have no times")
    flags.add_workers_flag(parser)
    flags.add_broker_flags(parser, topic=None, queue="the file's name")
    flags.add_table_flags(parser)


def execute(args: argparse.Namespace) -> int:
    import asyncio

    from mg1_agent.cli.progress import progress_bar
    from mg1_agent.mqtt.errors import BrokerError
    from mg1_agent.mqtt.publisher import Publisher
    from mg1_agent.sources.replay import replay

    name = "stdin" if args.file == "-" else Path(Path(args.file).name.removesuffix(".gz")).stem
    broker, topic = flags.destination(args, name)
    samples = _read(args, topic)
    publisher, total = Publisher(broker, tell), len(samples.times)

    async def publish() -> None:
        async with publisher:
            with progress_bar(f"publishing to {topic}", total) as advance:
                await replay(samples, args.speed, publisher, topic, advance)

    try:
        asyncio.run(publish())
    except BrokerError as error:
        raise InputError(f"{error} (published {publisher.sent:,} of {total:,} samples)") from None
    tell(f"published {publisher.sent:,} samples to {topic}")
    return 0


def _read(args: argparse.Namespace, topic: str) -> "Samples":
    """The file's samples, with the `--workers` that the agent should go by."""
    from dataclasses import replace

    import numpy as np

    from mg1_agent.cli.recordings import read_one
    from mg1_agent.mqtt.topics import covers
    from mg1_agent.samples import WORKERS, Samples

    options, for_jobs = flags.table_options(args), covers(JOBS_TOPICS, topic)
    samples = read_one(args.file, replace(options, counts=options.counts or for_jobs))
    if samples.kind == "workload":
        return samples
    if args.workers is not None:
        return Samples(samples.times, {**samples.fields, WORKERS: np.full(len(samples.times), args.workers)})
    if len(samples.fields) == 1 and not for_jobs:
        tell(
            f"the agent takes a lone gauge on {topic} for a workload, unless its configuration has `workers` "
            "or `fields` there: if not, give --workers N, or a topic such as mg1/NAME/jobs"
        )
    return samples


def _speed(text: str) -> float:
    return math.inf if text.lower() == "max" else flags.positive(text)
