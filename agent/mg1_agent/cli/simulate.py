"""`mg1-agent simulate`: the samples of a queue whose truth is known, as CSV on stdout."""

import argparse
from collections.abc import Iterator
from functools import partial

from mg1_agent.cli import flags, tell
from mg1_agent.errors import InputError
from mg1_agent.samples import WORKLOAD, Samples

LAW_NAMES = ("exponential", "gamma", "lognormal", "pareto", "bimodal", "uniform", "constant")
_COLUMNS = (WORKLOAD, "waiting", "busy", "arrived", "completed")
_SAMPLES = 20_000
_BLOCK = 100_000
_MOST_JOBS_AN_INTERVAL = 10_000
_SHARES = (0.5, 0.9, 0.95, 0.99)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It writes unfinished work or, with --workers, counts of jobs. The truth goes to stderr. "
        "Example: mg1-agent simulate --law gamma --workers 4 | mg1-agent analyze -"
    )
    add, positive = parser.add_argument, flags.positive
    load = "for each worker, so above 1 is overload; with unlimited workers, the mean busy (default: 0.7)"
    add("--load", metavar="X", type=positive, default=0.7, help=load)
    flags.add_workers_flag(parser)
    add(
        "--interval",
        metavar="S",
        type=positive,
        help="seconds between samples (default: mean/2; counts: mean/4)",
    )
    add("--samples", metavar="N", type=flags.count, help=f"default: {_SAMPLES}, or the whole of a trace")
    add = parser.add_argument_group("random jobs").add_argument
    add("--law", choices=LAW_NAMES, help="of service times (default: exponential)")
    add("--mean", metavar="S", type=positive, help="the mean service time (default: 1)")
    add("--slowdown", metavar="X", type=positive, help="jobs take X times as long in the second half")
    add("--seed", metavar="N", type=_seed, help="the same seed gives the same file (default: 0)")
    add = parser.add_argument_group("recorded jobs").add_argument
    add("--trace", metavar="FILE", help="a table of arrival times and job sizes, in any unit of work")
    flags.add_table_flags(parser)


def execute(args: argparse.Namespace) -> int:
    if args.counts and args.workers is None:
        raise InputError("--workers needs a number, or unlimited")
    names: list[str] = []
    for times, fields in _random_jobs(args) if args.trace is None else _recorded_jobs(args):
        if not names:
            names = [name for name in _COLUMNS if name in fields]
            print(",".join(["time", *names]))
        columns = [fields[name].astype(int) if args.workers else fields[name] for name in names]
        rows = zip(*(map(repr, column.tolist()) for column in (times, *columns)), strict=True)
        print(*map(",".join, rows), sep="\n")
    return 0


def _interval(args: argparse.Namespace, mean: float) -> float:
    interval: float = args.interval or mean / (4 if args.workers else 2)
    return interval


def _random_jobs(args: argparse.Namespace) -> Iterator[Samples]:
    from mg1_agent.sources.pool import PoolSimulator
    from mg1_agent.sources.simulator import Simulator

    mean, samples = args.mean or 1.0, args.samples or _SAMPLES
    simulator = partial(PoolSimulator, workers=args.workers) if args.workers else Simulator
    queue = simulator(
        args.law or "exponential",
        load=args.load,
        mean=mean,
        interval=_interval(args, mean),
        seed=args.seed or 0,
    )
    jobs = queue.arrival_rate * queue.interval
    if jobs > _MOST_JOBS_AN_INTERVAL:
        raise InputError(f"{jobs:,.0f} jobs would arrive between two samples: give a shorter --interval")
    block = int(_BLOCK / max(jobs, 1))
    halves = (
        [(samples // 2, 1.0), (samples - samples // 2, args.slowdown)] if args.slowdown else [(samples, 1.0)]
    )
    for length, factor in halves:
        queue.mean *= factor
        since = f" from time {queue.time:g}" if args.slowdown else ""
        _tell_truth(since, [queue.quantile(p) for p in _SHARES], queue.mean, queue.load)
        for done in range(0, length, block):
            yield queue.run(min(block, length - done)).samples


def _recorded_jobs(args: argparse.Namespace) -> Iterator[Samples]:
    import numpy as np

    from mg1_agent.cli.recordings import read_trace
    from mg1_agent.sources.traces import ServedTrace

    for flag in ("law", "mean", "slowdown", "seed"):
        if getattr(args, flag) is not None:
            raise InputError(f"--{flag} is for random jobs, and does not go with --trace")
    trace = ServedTrace(*read_trace(args.trace, flags.table_options(args)), args.load, args.workers)
    mean = float(trace.sizes.mean())
    interval = _interval(args, mean)
    whole = max(1, int(trace.span / interval))
    samples = min(whole, args.samples or whole)
    _tell_truth(" of the whole trace", np.quantile(trace.sizes, _SHARES).tolist(), mean, args.load)
    for done in range(0, samples, _BLOCK):
        yield trace.sample(np.arange(done, min(done + _BLOCK, samples), dtype=np.float64), interval)


def _tell_truth(scope: str, quantiles: list[float], mean: float, load: float) -> None:
    from mg1_agent.findings import format_time

    figures = ", ".join(
        f"p{100 * p:g} {format_time(value)}" for p, value in zip(_SHARES, quantiles, strict=True)
    )
    tell(f"true service times{scope}: {figures}, mean {format_time(mean)}; load {load:.3g}")


def _seed(text: str) -> int:
    return 0 if text == "0" else flags.count(text)
