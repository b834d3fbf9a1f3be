"""`mg1-agent decode`: the samples in one payload."""

import argparse
import json
import math
import sys

from mg1_agent.cli import flags, tell
from mg1_agent.inputs.literals import UNLIMITED
from mg1_agent.samples import WORKLOAD


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: mosquitto_sub -t mg1/uplink/workload -C 1 | mg1-agent decode"
    parser.add_argument("--value", metavar="PATH", help="the field that holds the workload: tx.backlog")
    parser.add_argument("--time", metavar="PATH", help="the field that holds the time")
    flags.add_field_flag(parser, "a path")
    flags.add_workers_flag(parser)


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.inputs.payloads import DROP_REASONS, Decoder
    from mg1_agent.inputs.payloads.message import MAX_BYTES

    if sys.stdin.isatty():
        tell("reading one message from the keyboard; end it with Ctrl-D")
    decoder = Decoder(args.value, args.time, args.fields, args.counts)
    decoded = decoder.decode(sys.stdin.buffer.read(MAX_BYTES + 1))
    columns = {"t": decoded.times} | {
        "w" if n == WORKLOAD else n: column for n, column in decoded.fields.items()
    }
    samples = [
        {name: _shown(name, columns[name][at]) for name in columns} for at in range(len(decoded.times))
    ]
    print(json.dumps({"samples": samples, "dropped": dict(decoded.dropped)}))
    if decoded.series:
        tell(f"series: {decoded.series!r}")
    for reason in decoded.dropped:
        tell(f"{reason}: {DROP_REASONS[reason]}")
    return 0


def _shown(name: str, value: float) -> float | str | None:
    if not math.isfinite(value):
        return None if math.isnan(value) else UNLIMITED
    return value if name in ("t", "w") else int(value)
