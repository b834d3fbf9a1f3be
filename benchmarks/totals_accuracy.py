"""The error of percentiles from totals, beside that of the two things that people do instead.

    python -m benchmarks.totals_accuracy

Each run has 5,000 polls. The error is the mean of |ln(estimate / truth)| at p50, p95 and p99, where the truth
is the percentile of the jobs themselves. A percentile that a method cannot give is left out, and counted.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import verdict
from tests.support.totals import LEVELS, Timer

LAWS, SEEDS, POLLS = ("exponential", "gamma", "lognormal", "pareto", "bimodal"), (1, 2, 3), 5_000
EXAMPLES = Path(__file__).parents[1] / "examples"
LEAST_SINGLES = 20


def errors(timer, fields):
    """The errors of our percentiles, the means' and those of polls with one job; and our coverage."""
    report, truth = timer.report(fields), np.quantile(timer.sizes, LEVELS)
    jobs, work = np.diff(fields["completed"]), np.diff(fields["duration_sum"])
    singles = work[jobs == 1]
    ratios = (
        timer.ratios(report) if report.status == "ok" else np.nan * truth,
        np.quantile(work[jobs > 0] / jobs[jobs > 0], LEVELS) / truth,
        np.quantile(singles, LEVELS) / truth if len(singles) >= LEAST_SINGLES else np.nan * truth,
    )
    covered = [q.lower <= np.quantile(timer.sizes, q.p) <= (q.upper or np.inf) for q in report.quantiles]
    return [*np.abs(np.log(ratios)).mean(axis=1), np.mean(covered or np.nan)]


def cases():
    for rate in 1, 4, 10:
        yield f"{rate} jobs a poll", [Timer.of(law, rate, POLLS, seed) for law in LAWS for seed in SEEDS]
    busy = (Timer.of(law, 400, POLLS // 2) for law in LAWS)
    yield "400 jobs a second, in pairs", [timer.in_pairs(0.003, 0.03) for timer in busy]


def recorded(every):
    rows = np.genfromtxt(EXAMPLES / "postgres.csv.gz", delimiter=",", names=True)[::every]
    ends, sizes = np.loadtxt(EXAMPLES / "postgres_jobs.csv.gz", delimiter=",", skiprows=1, unpack=True)
    timer = Timer(rows[rows.dtype.names[0]], ends, sizes)
    label = f"PostgreSQL, {len(sizes) / len(rows):.1f} jobs a poll"
    return label, [errors(timer, {name: rows[name] for name in rows.dtype.names[1:]})]


def main():
    print(f"{'':32}{'ours':>10}{'the means':>10}{'one job':>10}{'coverage':>10}")
    runs = [(label, [errors(timer, timer.fields()) for timer in timers]) for label, timers in cases()]
    results = []
    for label, rows in [*runs, recorded(1), recorded(4)]:
        means = np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan)
        missing = np.isnan(rows).sum(axis=0)
        note = f"  (no figure in {missing[0]} and {missing[2]} of {len(rows)} runs)" if missing.any() else ""
        print(f"{label:32}" + "".join(f"{figure:10.1%}" for figure in means) + note)
        results.append((f"{label}: our error", means[0], "<=", 0.03))
    return verdict(results)


if __name__ == "__main__":
    sys.exit(main())
