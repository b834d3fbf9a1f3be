"""`mg1-agent decode`: the samples in one payload."""

import argparse
import json
import math
import sys

from mg1_agent.cli import tell


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: mosquitto_sub -t mg1/uplink/workload -C 1 | mg1-agent decode"
    parser.add_argument("--value", metavar="PATH", help="the field that holds the workload: tx.backlog")
    parser.add_argument("--time", metavar="PATH", help="the field that holds the time")


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.inputs.payloads import DROP_REASONS, Decoder
    from mg1_agent.inputs.payloads.message import MAX_BYTES

    if sys.stdin.isatty():
        tell("reading one message from the keyboard; end it with Ctrl-D")
    times, workloads, dropped = Decoder(args.value, args.time).decode(sys.stdin.buffer.read(MAX_BYTES + 1))
    samples = [{"t": None if math.isnan(t) else t, "w": w} for t, w in zip(times, workloads, strict=True)]
    print(json.dumps({"samples": samples, "dropped": dict(dropped)}))
    for reason in dropped:
        tell(f"{reason}: {DROP_REASONS[reason]}")
    return 0
