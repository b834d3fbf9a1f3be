"""`mg1-agent probe`: a server's queues, to a broker or a CSV file."""

import argparse
import asyncio
import contextlib
import functools
import math
import selectors
import signal
import sys
from collections.abc import AsyncIterator, Collection, Mapping
from pathlib import Path

from mg1_agent.cli import flags, probe_flags, tell
from mg1_agent.errors import InputError
from mg1_agent.findings import Description, format_time
from mg1_agent.probes import Probe
from mg1_agent.probes.csv_writer import CsvWriter
from mg1_agent.probes.polling import Poller, Take
from mg1_agent.probes.reader import NoQueue
from mg1_agent.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    for declared, child in probe_flags.add_kinds(parser):
        add = child.add_argument
        add("--duration", metavar="S", type=flags.positive, default=math.inf, help="stop after this long")
        add("--csv", metavar="FILE", help="write to a new file, or to stdout with -, and not to a broker")
        outage = "samples to hold while the broker is away (default: %(default)s)"
        add("--buffer", metavar="N", type=flags.count, default=100_000, help=outage)
        topic = "mg1/{queue}/workload" if declared.of_workload else "mg1/{queue}/jobs"
        flags.add_broker_flags(child, topic=topic, queue=probe_flags.queue_help(declared))


def execute(args: argparse.Namespace) -> int:
    probe = probe_flags.probe_of(args)
    # `select` wakes to the microsecond, where `epoll`, the default, rounds each wait up to a millisecond.
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selectors.SelectSelector())) as runner:
        runner.run(_run(probe, args))
    return 0


class _Terminal:
    def __init__(self) -> None:
        self._said: set[str] = set()

    def polled(self, queues: Collection[str], success: bool, seconds: float) -> None:
        pass

    def describe(self, queue: str, description: Description) -> None:
        """Samples carry numbers alone, so only whoever runs the probe can be told. Each line is said once."""
        findings = filter(None, [description.refusal, *description.caveats])
        texts = [
            description.title,
            *(each.advice for each in findings),
            description.no_shape,
            *description.hints,
        ]
        for line in (printable(f"{queue}: {text}") for text in texts if text):
            if line not in self._said:
                self._said.add(line)
                tell(line)

    def tell(self, message: str, fault: bool) -> None:
        tell(message)


async def _run(probe: Probe, args: argparse.Namespace) -> None:
    poller = Poller(probe, _Terminal())
    try:
        if probe.declaration.of_workload:  # a mistaken device or URL ends the command, an idle queue not
            with contextlib.suppress(NoQueue):
                await poller.read()
        await (_publish(probe, poller, args) if args.csv is None else _record(probe, poller, args))
    finally:
        await poller.reader.close()


async def _publish(probe: Probe, poller: Poller, args: argparse.Namespace) -> None:
    from mg1_agent.mqtt.publisher import Publisher
    from mg1_agent.mqtt.topics import QUEUE
    from mg1_agent.probes.outbox import Outbox
    from mg1_agent.probes.queue_names import queue_name

    owners: dict[str, str] = {}

    @functools.cache
    def topic(queue: str) -> str | None:
        """None for a queue whose name, made fit for a topic, is another's: the two must not be mixed."""
        filled = flags.destination(argparse.Namespace(**vars(args) | {"queue": queue_name(queue)}), queue)[1]
        if owners.setdefault(filled, queue) == queue:
            return filled
        tell(f"leaving out {queue!r}: {owners[filled]!r} has {filled}, so probe it with another --topic")
        return None

    def put(queue: str, time: float, fields: Mapping[str, float]) -> None:
        if filled := topic(queue):
            outbox.put(filled, time, fields)

    if probe.name is None and QUEUE not in args.topic:
        raise InputError(
            f"to keep the server's queues apart, put {QUEUE} in --topic, or choose one with --queue"
        )
    broker, _ = flags.destination(argparse.Namespace(**vars(args) | {"queue": "any"}), "any")
    shown = topic(probe.name) if probe.name else args.topic
    tell(f"reading every {format_time(poller.interval)}, for {shown} at {broker.url}")
    async with Publisher(broker, tell) as publisher:
        outbox = Outbox(publisher, args.buffer, tell)
        async with _polling(poller, put, args.duration) as task:
            await outbox.deliver_during(task)
    summary = f"published {publisher.sent:,} of {poller.taken:,} samples; missed {poller.missed:,} polls"
    if outbox.refused or not publisher.sent:
        raise InputError(summary)
    tell(summary)


async def _record(probe: Probe, poller: Poller, args: argparse.Namespace) -> None:
    path = Path(args.csv)
    if args.csv != "-" and path.is_file() and path.stat().st_size:  # noqa: ASYNC240 (polling has not begun)
        raise InputError(
            f"{path} exists, and a recording cannot be made again: move it, or give another name"
        )
    with contextlib.nullcontext(sys.stdout) if args.csv == "-" else path.open("w", encoding="utf-8") as file:  # noqa: ASYNC230
        writer = CsvWriter(file, probe.field_names, named=probe.name is None)
        async with _polling(poller, writer.write, args.duration) as task:
            await asyncio.wait([task])
    summary = f"wrote {poller.taken:,} samples; missed {poller.missed:,} polls"
    if not poller.taken and poller.missed:
        raise InputError(summary)
    tell(summary)


@contextlib.asynccontextmanager
async def _polling(poller: Poller, take: Take, duration: float) -> AsyncIterator[asyncio.Task[None]]:
    """The polls as a task, which SIGINT and SIGTERM end. A fault in it is raised on leaving."""
    loop, task = asyncio.get_running_loop(), asyncio.create_task(poller.run(take, duration))
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):  # on Windows
            loop.add_signal_handler(number, task.cancel)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])
    if not task.cancelled():
        task.result()
