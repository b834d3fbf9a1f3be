"""`mg1-agent decode`: the samples in one payload."""

import argparse
import json
import math
import sys

from mg1_agent.cli import flags, tell
from mg1_agent.inputs.literals import UNLIMITED
from mg1_agent.samples import FIELDS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: mosquitto_sub -t mg1/uplink/workload -C 1 | mg1-agent decode"
    parser.add_argument("--value", metavar="PATH", help="the field that holds the workload: tx.backlog")
    parser.add_argument("--time", metavar="PATH", help="the field that holds the time")
    flags.add_field_flag(parser, "a path")
    flags.add_duration_unit_flag(parser)
    flags.add_workers_flag(parser)


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.inputs.payloads import DROP_REASONS, Decoder
    from mg1_agent.inputs.payloads.message import MAX_BYTES

    if sys.stdin.isatty():
        tell("reading one message from the keyboard; end it with Ctrl-D")
    decoder = Decoder(args.value, args.time, args.fields, args.counts, duration_unit=args.duration_unit)
    decoded = decoder.decode(sys.stdin.buffer.read(MAX_BYTES + 1))
    columns = {"t": [_shown(time, whole=False) for time in decoded.times]} | {
        FIELDS[name].wire_name: [_shown(value, FIELDS[name].whole) for value in column]
        for name, column in decoded.fields.items()
    }
    samples = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    print(json.dumps({"samples": samples, "dropped": dict(decoded.dropped)}))
    if decoded.series:
        tell(f"series: {decoded.series!r}")
    for reason in decoded.dropped:
        tell(f"{reason}: {DROP_REASONS[reason]}")
    return 0


def _shown(value: float, whole: bool) -> float | str | None:
    if not math.isfinite(value):
        return None if math.isnan(value) else UNLIMITED
    return int(value) if whole else value
