"""`mg1-agent analyze`: the daemon's answer for a recorded file."""

import argparse

from mg1_agent.cli import flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--at", type=lambda text: tuple(map(flags.positive, text.split(","))))
    parser.add_argument("--estimator", default="likelihood")
    parser.add_argument("--drain-rate", type=flags.positive_or_auto, default=1.0)
    parser.add_argument("--interval", type=flags.positive_or_auto)
    parser.add_argument("--drift", action="store_true")
    parser.add_argument("--reference", type=flags.count, default=20_000)
    parser.add_argument("--json", action="store_true")


def execute(args: argparse.Namespace) -> int:
    import numpy as np

    from mg1_agent.monitor import analyze
    from mg1_agent.settings import DriftSettings

    status = 0
    for path in args.files:
        times, workloads = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T
        report = analyze(
            times,
            workloads,
            at=args.at,
            estimator=args.estimator,
            drain_rate=args.drain_rate,
            interval=args.interval,
            drift=DriftSettings(reference=args.reference) if args.drift else None,
        )
        print(report.to_json())
        if report.status != "ok":
            status = 3
    return status
