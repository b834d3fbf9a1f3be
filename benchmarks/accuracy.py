"""The three estimators beside someone who times every job, and what a window's length buys.

python -m benchmarks.accuracy [--plot FILE]
python -m benchmarks.accuracy --bursts [TRACE.csv ...]    (a header, and the columns `arrival, size`)
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from mg1_agent import Report, analyze
from mg1_agent.arrays import Floats
from mg1_agent.samples import WORKLOAD
from mg1_agent.sources.simulator import Simulator
from mg1_agent.sources.traces import ServedTrace
from tests.support.changing_queue import jobs as jobs_of
from tests.support.changing_queue import served, wandering

LAWS = ["exponential", "gamma", "lognormal", "pareto", "bimodal", "uniform"]
LOADS = [0.3, 0.8, 1.3]
INTERVALS = [0.1, 0.25, 0.5, 1, 2, 4]
ESTIMATORS = ["likelihood", "one-stage", "two-stage"]
LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
JOBS, SEEDS = 10_000, 4
COVERAGE = (0.92, 0.985)
COVERAGE_IN_BURSTS = 0.9


@dataclass(frozen=True)
class Trial:
    """One simulated window whose jobs take 1 on average, and every estimator's report on it."""

    queue: Simulator
    timed: Floats
    """The empirical CDF of the jobs' true times, at the true quantiles."""
    reports: dict[str, Report]

    @classmethod
    def run(cls, law: str, load: float, interval: float, jobs: int, seed: int) -> "Trial":
        queue = Simulator(law, load=load, interval=interval, seed=seed)
        run, points = queue.run(round(jobs / load / interval)), [queue.quantile(p) for p in LEVELS]
        reports = {name: analyze(run.times, run.workloads, at=points, estimator=name) for name in ESTIMATORS}
        return cls(queue, np.searchsorted(np.sort(run.sizes), points) / len(run.sizes), reports)

    def error(self, name: str) -> float:
        """The mean absolute error of the CDF; NaN without an estimate."""
        cdf = self.timed if name == "timing" else [point.value for point in self.reports[name].cdf]
        return float(np.mean(np.abs(cdf - LEVELS))) if len(cdf) else np.nan

    def hits(self) -> dict[str, list[bool]]:
        """Whether each of the likelihood's intervals holds the truth."""
        report, queue = self.reports["likelihood"], self.queue
        if report.status != "ok":
            return {}
        pairs = {
            "CDF": list(zip(report.cdf, LEVELS, strict=True)),
            "quantiles": [(quantile, queue.quantile(quantile.p)) for quantile in report.quantiles],
            "mean": [(report.mean, queue.mean)],
            "arrival rate": [(report.arrival_rate, queue.arrival_rate)],
            "load": [(report.load, queue.load)],
        }
        return {
            name: [(got.lower or 0) <= truth <= (got.upper or np.inf) for got, truth in each]
            for name, each in pairs.items()
        }

    def margin(self, p: float) -> float:
        """Half of the width of a quantile's interval, as a share of the quantile."""
        shown = [q for q in self.reports["likelihood"].quantiles if q.p == p and q.upper and q.lower]
        return (shown[0].upper - shown[0].lower) / 2 / shown[0].value if shown else np.inf


def trials_at(interval: float, jobs: int, seeds: int) -> list[Trial]:
    first_seed = round(interval * 100) * 1000 + jobs
    settings = enumerate(product(LAWS, LOADS, range(seeds)), first_seed)
    return [Trial.run(law, load, interval, jobs, seed) for seed, (law, load, _) in settings]


def mean_errors(trials: list[Trial]) -> dict[str, float]:
    return {name: float(np.nanmean([t.error(name) for t in trials])) for name in ["timing", *ESTIMATORS]}


def print_errors(by_interval: dict[float, list[Trial]]) -> None:
    print(f"Mean CDF error on {JOBS:,} jobs; in brackets, the share of windows with an estimate if not all\n")
    print(
        "| Interval ÷ mean job | Timing every job |", " | ".join(f"`{name}`" for name in ESTIMATORS), end=""
    )
    print(" | `likelihood` ÷ timing | `two-stage` ÷ `likelihood` |\n" + "|---" * 7 + "|")
    for interval, trials in by_interval.items():
        errors, cells = mean_errors(trials), []
        for name, error in errors.items():
            given = np.mean([not np.isnan(trial.error(name)) for trial in trials])
            cells.append(f"{error:.4f}" + (f" ({given:.0%})" if given < 1 else ""))
        ratios = errors["likelihood"] / errors["timing"], errors["two-stage"] / errors["likelihood"]
        print(f"| {interval} |", " | ".join(cells), f"| {ratios[0]:.2f} | {ratios[1]:.1f} |")


def print_margins(rows: dict[tuple[float, int], list[Trial]]) -> None:
    print("\nThe median half-width of a quantile's 95% interval\n")
    print("| Interval ÷ mean job | Jobs in the window | p50 | p90 | p99 |\n" + "|---" * 5 + "|")
    for (interval, jobs), trials in rows.items():
        margins = (np.median([trial.margin(p) for trial in trials]) for p in (0.5, 0.9, 0.99))
        print(f"| {interval} | {jobs:,} |", " | ".join(f"±{margin:.1%}" for margin in margins), "|")


def uneven_queues(traces: list[Path]) -> Iterator[tuple[str, Floats, Floats, Floats]]:
    """What is uneven, the times and workloads, and the jobs' true times."""
    cases = product((0.4, 0.8), (0.5, 2), (3, 30, 300), (0.3, 0.6), ("load", "scale"))
    for seed, (load, interval, memory, spread, which) in enumerate(cases):
        samples = round(2 * JOBS / load / interval)
        options = {"load": load, "scale": 1.0}
        options[which] *= wandering(samples, memory / interval, spread, seed)
        arrivals, sizes = jobs_of(
            samples, law=LAWS[seed // 2 % 5], interval=interval, seed=seed + 1, **options
        )
        name = "A rate that wanders" if which == "load" else "Sizes that wander"
        yield name, *served(samples, arrivals, sizes, interval=interval), sizes
    for path, load, interval in product(traces, (0.5, 0.7, 0.9), (0.3, 0.7, 1.5)):
        trace = ServedTrace(*np.loadtxt(path, delimiter=",", skiprows=1, unpack=True), load)
        interval *= trace.sizes.mean()
        times, fields = trace.sample(np.arange(trace.span // interval), interval)
        yield path.stem, times, fields[WORKLOAD], trace.sizes


def print_bursts(traces: list[Path]) -> bool:
    rows = defaultdict(list)
    for name, times, work, sizes in uneven_queues(traces):
        points = np.quantile(sizes, LEVELS)
        truth = np.searchsorted(np.sort(sizes), points, side="right") / len(sizes)
        if (report := analyze(times, work, at=points)).status == "ok":
            value, lower, upper = np.array([(p.value, p.lower, p.upper) for p in report.cdf]).T
            held = (lower <= truth) & (truth <= upper)
            mean_held = report.mean.lower <= sizes.mean() <= (report.mean.upper or np.inf)
            figures = abs(value - truth).mean(), (upper - lower).mean() / 2, held.mean(), mean_held
            rows[name].append((*figures, bool(report.warnings)))
    print("| Traffic | Windows | Error | Half-width | CDF held | Mean held | Warned |\n" + "|---" * 7 + "|")
    for name, windows in rows.items():
        error, width, *shares = np.mean(windows, axis=0)
        print(f"| {name} | {len(windows)} | {error:.3f} | {width:.3f} |", *(f"{s:.0%} |" for s in shares))
    return bool(np.mean([window[2] for windows in rows.values() for window in windows]) >= COVERAGE_IN_BURSTS)


def plot(by_interval: dict[float, list[Trial]], path: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(7, 4), layout="constrained").subplots()
    errors = [mean_errors(trials) for trials in by_interval.values()]
    for name in reversed(ESTIMATORS):
        axes.loglog(INTERVALS, [each[name] for each in errors], "o-", label=name)
    axes.loglog(INTERVALS, [each["timing"] for each in errors], "k--", label="timing every job")
    axes.set(xlabel="Sampling interval ÷ mean service time", ylabel=f"Mean CDF error on {JOBS:,} jobs")
    axes.set_xticks(INTERVALS, map(str, INTERVALS))
    axes.set_yticks(ticks := [0.002, 0.005, 0.01, 0.02, 0.05, 0.1], map(str, ticks))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend()
    axes.figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--bursts", nargs="*", type=Path, help="check the intervals under uneven traffic")
    args = parser.parse_args()
    threadpool_limits(1)
    if args.bursts is not None:
        return 0 if print_bursts(args.bursts) else 1

    by_interval = {interval: trials_at(interval, JOBS, SEEDS) for interval in INTERVALS}
    print_errors(by_interval)
    print_margins(
        {(0.5, jobs): trials_at(0.5, jobs, 1) for jobs in (1_000, 100_000)}
        | {(interval, JOBS): by_interval[interval] for interval in (0.1, 0.5, 2, 4)}
    )
    everything = [trial for trials in by_interval.values() for trial in trials]
    hits = [each for trial in everything if (each := trial.hits())]
    coverage = {name: float(np.mean([hit for each in hits for hit in each[name]])) for name in hits[0]}
    print("\nIntervals that hold the truth:", ", ".join(f"{name} {c:.1%}" for name, c in coverage.items()))
    print(
        f"Windows with a warning: {np.mean([bool(t.reports['likelihood'].warnings) for t in everything]):.1%}"
    )
    if args.plot:
        plot(by_interval, args.plot)
    holds = all(COVERAGE[0] <= share <= COVERAGE[1] for share in coverage.values())
    print(f"every coverage lies between {COVERAGE[0]} and {COVERAGE[1]}: {'holds' if holds else 'SHORT'}")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
