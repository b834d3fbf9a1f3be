"""The published estimator's rate: its error should fall as 1/√n, in a stable and an overloaded queue.

python -m benchmarks.rate
"""

import sys

import numpy as np

from mg1_agent import analyze
from mg1_agent.sources.simulator import Simulator

SIZES = [1_000, 4_000, 16_000, 64_000, 256_000]
LOADS = [0.8, 1.3]
ESTIMATORS = ["two-stage", "one-stage"]
LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]
SEEDS = 30
SLOPES = (-0.6, -0.4)


def error(estimator: str, load: float, samples: int, seed: int) -> float:
    """Mean absolute error of the CDF at the true quantiles. No estimate counts as the paper's B_n = 0."""
    queue = Simulator("exponential", load=load, interval=0.5, seed=seed)
    run = queue.run(samples + 1)
    report = analyze(run.times, run.workloads, at=[queue.quantile(p) for p in LEVELS], estimator=estimator)
    return float(np.mean(np.abs(np.array([point.value for point in report.cdf] or 0.0) - LEVELS)))


def main() -> int:
    print(f"Exponential jobs, a sample every half mean job; mean error over {SEEDS} seeds")
    print(f"{'estimator':10} {'load':>5}", *(f"{size:>8,}" for size in SIZES), f"{'slope':>7}")
    holds = True
    for estimator in ESTIMATORS:
        for load in LOADS:
            errors = [np.mean([error(estimator, load, n, n + seed) for seed in range(SEEDS)]) for n in SIZES]
            slope = np.polyfit(np.log(SIZES), np.log(errors), 1)[0]
            holds &= SLOPES[0] <= slope <= SLOPES[1]
            print(f"{estimator:10} {load:5}", *(f"{each:8.4f}" for each in errors), f"{slope:7.2f}")
    print(f"every slope lies between {SLOPES[0]} and {SLOPES[1]}: {'holds' if holds else 'SHORT'}")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
