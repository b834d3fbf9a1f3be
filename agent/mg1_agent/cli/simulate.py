"""`mg1-agent simulate`: the samples of a queue whose truth is known, as CSV on stdout."""

import argparse
import math
from collections.abc import Iterator
from functools import partial

from mg1_agent.cli import flags, tell
from mg1_agent.errors import InputError
from mg1_agent.samples import DURATION_SQUARES, DURATION_SUM, FIELDS, WORKLOAD, Samples

LAW_NAMES = ("exponential", "gamma", "lognormal", "pareto", "bimodal", "uniform", "constant")
_COUNTS = ("waiting", "busy", "arrived", "completed")
_TIMER_JOBS_A_POLL = 2
_SAMPLES = 20_000
_BLOCK = 100_000
_MOST_JOBS_AN_INTERVAL = 10_000
_SHARES = (0.5, 0.9, 0.95, 0.99)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It writes unfinished work; or, with --workers, counts of jobs; or, with --totals, a timer. The "
        "truth goes to stderr. Example: mg1-agent simulate --law gamma --workers 4 | mg1-agent analyze -"
    )
    add, positive = parser.add_argument, flags.positive
    load = "for each worker, so above 1 is overload; with unlimited workers, the mean busy (default: 0.7)"
    add("--load", metavar="X", type=positive, default=0.7, help=load)
    flags.add_workers_flag(parser)
    add("--totals", action="store_true", help="write completed and duration_sum; with --workers, counts too")
    add("--squares", action="store_true", help="as --totals, and duration_squares too")
    add(
        "--interval",
        metavar="S",
        type=positive,
        help="seconds between samples (default: mean/2; counts: mean/4; totals alone: two jobs a poll)",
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
    args.totals |= args.squares
    names = list(_COUNTS) if args.workers else ["completed"] if args.totals else [WORKLOAD]
    names += [DURATION_SUM] * args.totals + [DURATION_SQUARES] * args.squares
    for at, (times, fields) in enumerate(_random_jobs(args) if args.trace is None else _recorded_jobs(args)):
        if not at:
            print(",".join(["time", *names]))
        columns = [fields[name].astype(int) if FIELDS[name].whole else fields[name] for name in names]
        rows = zip(*(map(repr, column.tolist()) for column in (times, *columns)), strict=True)
        print(*map(",".join, rows), sep="\n")
    return 0


def _interval(args: argparse.Namespace, mean: float) -> float:
    in_means = 0.25 if args.workers else _TIMER_JOBS_A_POLL / args.load if args.totals else 0.5
    return float(args.interval or mean * in_means)


def _workers(args: argparse.Namespace) -> float | None:
    """None for a workload. The jobs of a plain timer wait for no worker."""
    return args.workers or (math.inf if args.totals else None)


def _random_jobs(args: argparse.Namespace) -> Iterator[Samples]:
    from mg1_agent.sources.pool import PoolSimulator
    from mg1_agent.sources.simulator import Simulator

    mean, samples = args.mean or 1.0, args.samples or _SAMPLES
    workers = _workers(args)
    simulator = partial(PoolSimulator, workers=workers, totals=args.totals) if workers else Simulator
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
    from mg1_agent.sources.pool import Pool
    from mg1_agent.sources.traces import ServedTrace

    for flag in ("law", "mean", "slowdown", "seed"):
        if getattr(args, flag) is not None:
            raise InputError(f"--{flag} is for random jobs, and does not go with --trace")
    pool = Pool(workers, args.totals) if (workers := _workers(args)) else None
    trace = ServedTrace(*read_trace(args.trace, flags.table_options(args)), args.load, pool)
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
