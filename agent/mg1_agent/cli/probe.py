"""`mg1-agent probe`: a real queue's backlog, to a broker or a CSV file."""

import argparse
import math
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from mg1_agent.cli import flags, tell
from mg1_agent.errors import InputError

if TYPE_CHECKING:
    from mg1_agent.probes.beat import Beat
    from mg1_agent.probes.gauge import Gauge
    from mg1_agent.probes.qdisc import Qdisc


def configure(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(title="probes", dest="kind", metavar="KIND", required=True)

    qdisc = kinds.add_parser("qdisc", help="the byte backlog of a Linux network device", allow_abbrev=False)
    qdisc.add_argument("device", metavar="DEVICE", help="such as eth0")
    qdisc.add_argument("--handle", help="a qdisc other than the root, as `tc qdisc show` prints it: 10:")
    _add_common_flags(qdisc, interval=0.02, queue="the device")

    gauge = kinds.add_parser("gauge", help="one gauge of a Prometheus endpoint", allow_abbrev=False)
    gauge.add_argument("url", metavar="URL", help="such as http://localhost:8000/metrics")
    gauge.add_argument("metric", metavar="METRIC", help="""a name and labels: 'backlog_bytes{lane="a"}'""")
    _add_common_flags(gauge, interval=0.25, queue="the metric's name")


def _add_common_flags(parser: argparse.ArgumentParser, interval: float, queue: str) -> None:
    add = parser.add_argument
    beat = "seconds between readings; half the mean service time is good (default: %(default)s)"
    add("--interval", metavar="S", type=flags.positive, default=interval, help=beat)
    add("--duration", metavar="S", type=flags.positive, default=math.inf, help="stop after this long")
    add("--csv", metavar="FILE", help="write to a new file, or to stdout with -, and not to a broker")
    outage = "samples to hold while the broker is away (default: %(default)s)"
    add("--buffer", metavar="N", type=flags.count, default=100_000, help=outage)
    flags.add_broker_flags(parser, topic="mg1/{queue}/workload", queue=queue)


def execute(args: argparse.Namespace) -> int:
    import asyncio
    import selectors

    # `select` wakes to the microsecond, where `epoll`, the default, rounds each wait up to a millisecond.
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selectors.SelectSelector())) as runner:
        runner.run(_probe(args))
    return 0


def _source(args: argparse.Namespace) -> "Qdisc | Gauge":
    if args.kind == "qdisc":
        from mg1_agent.probes.qdisc import Qdisc

        return Qdisc(args.device, args.handle)
    from mg1_agent.probes.gauge import Gauge

    return Gauge(args.url, args.metric)


async def _probe(args: argparse.Namespace) -> None:
    from mg1_agent.probes.beat import Beat

    async with _source(args) as source:
        tell(await source.introduce())
        beat = Beat(source.read, args.interval, tell)
        await (_publish(beat, source.name, args) if args.csv is None else _record(beat, args))


async def _publish(beat: "Beat", queue: str, args: argparse.Namespace) -> None:
    from mg1_agent.findings import spoken
    from mg1_agent.mqtt.publisher import Publisher
    from mg1_agent.probes import session
    from mg1_agent.probes.outbox import Outbox

    broker, topic = flags.destination(args, queue)
    tell(f"reading every {spoken(args.interval)}, for {topic} at {broker.url}")
    async with Publisher(broker, topic, tell) as publisher:
        await session.to_broker(beat, args.duration, Outbox(publisher, args.buffer, tell))
    summary = f"published {publisher.sent:,} of {beat.taken:,} samples; missed {beat.missed:,} beats"
    if not publisher.sent:
        raise InputError(summary)
    tell(summary)


async def _record(beat: "Beat", args: argparse.Namespace) -> None:
    from mg1_agent.probes import session

    path = Path(args.csv)
    if args.csv != "-" and path.is_file() and path.stat().st_size:  # noqa: ASYNC240 (the beat has not begun)
        raise InputError(
            f"{path} exists, and a recording cannot be made again: move it, or give another name"
        )
    with nullcontext(sys.stdout) if args.csv == "-" else path.open("w") as file:  # noqa: ASYNC230
        await session.to_csv(beat, args.duration, file)
    tell(f"wrote {beat.taken:,} samples; missed {beat.missed:,} beats")
