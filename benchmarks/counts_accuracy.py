"""The error of estimates from counts, for each set of fields at each polling interval.

    python -m benchmarks.counts_accuracy [--seeds 2]

Four workers at load 0.8 serve 8,000 jobs, or are polled 1,000 times if that takes longer. The error is the
mean absolute error of the CDF at seven true quantiles; where there is only a mean, its relative error.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.harness import verdict
from mg1_agent import analyze
from mg1_agent.sources.pool import PoolSimulator

FIELDS = [
    ("waiting", "busy", "completed"),
    ("busy", "completed"),
    ("waiting", "completed"),
    ("present",),
    ("busy",),
    ("waiting",),
]
INTERVALS = (0.1, 0.25, 0.5, 1, 2, 5, 60)
"""In mean service times."""
LAWS = ("exponential", "gamma", "lognormal", "bimodal")
LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
WORKERS, LOAD, JOBS, LEAST_POLLS = 4, 0.8, 8_000, 1_000


def report_of(case):
    names, interval, law, seed = case
    pool = PoolSimulator(law, workers=WORKERS, load=LOAD, interval=interval, seed=seed)
    times, fields = pool.run(max(round(JOBS / pool.arrival_rate / interval), LEAST_POLLS)).samples
    return analyze(times, **{n: fields[n] for n in names}, workers=WORKERS, at=pool.law(LEVELS))


def cell(reports):
    """The error of what most of the runs gave, with their share if that is not all."""
    errors = {
        "{:.3f}": [np.abs([p.value for p in r.cdf] - LEVELS).mean() for r in reports if r.cdf],
        "mean, {:.1%}": [abs(r.mean.value - 1) for r in reports if r.status == "mean_only"],
        "none": [0 for r in reports if r.mean.value is None],
    }
    form, most = max(errors.items(), key=lambda item: len(item[1]))
    return form.format(np.mean(most)) + f" ({len(most) / len(reports):.0%})" * (len(most) < len(reports))


def held(reports):
    """The shares of the CDFs' points and of the means whose intervals hold the truth."""
    points = [p.lower <= level <= p.upper for r in reports for p, level in zip(r.cdf, LEVELS, strict=False)]
    means = [r.mean.lower <= 1 <= r.mean.upper for r in reports if r.mean.value]
    return np.mean(points), np.mean(means)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2)
    runs = list(product(INTERVALS, LAWS, range(parser.parse_args().seeds)))
    results = []
    print("| Fields |", " | ".join(map(str, INTERVALS)), "| CDF held | Mean held | Warned |")
    with ProcessPoolExecutor() as processes:
        for names in FIELDS:
            cases = [(names, interval, law, seed) for seed, (interval, law, _) in enumerate(runs)]
            reports, by_interval = list(processes.map(report_of, cases)), defaultdict(list)
            for (interval, *_), report in zip(runs, reports, strict=True):
                by_interval[interval].append(report)
            shares = (*held(reports), np.mean([bool(r.warnings) for r in reports if r.mean.value]))
            cells = [*map(cell, by_interval.values()), *(f"{share:.0%}" for share in shares)]
            print(f"| {', '.join(f'`{name}`' for name in names)} | {' | '.join(cells)} |", flush=True)
            results.append((f"{', '.join(names)}: share of the CDF held", shares[0], ">=", 0.87))
    return verdict(results)


if __name__ == "__main__":
    sys.exit(main())
