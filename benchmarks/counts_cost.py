"""What a queue of counts costs in steady state, with the default windows and the drift detector.

    python -m benchmarks.counts_cost [--against FILE]

Each queue has four workers at load 0.8, ten jobs a second and ten polls a second, and is refreshed every
15 seconds. `--against` names a Python file whose `fit(times, present, workers, points, arrived, sweeps=300)`
samples one history of a whole window, and compares the CPU time for each job.
"""

import argparse
import gc
import runpy
import sys
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import verdict
from mg1_agent import Monitor, Settings
from mg1_agent.sources.pool import PoolSimulator

LAWS = ("gamma", "lognormal", "bimodal")
JOBS_A_SECOND, INTERVAL, NEW = 10, 0.1, 150
HOUR, REFRESHES, FLEET = 36_000, 240, 200
SETTINGS = Settings()


def new_pool(law):
    return PoolSimulator(law, workers=4, load=0.8, mean=3.2 / JOBS_A_SECOND, interval=INTERVAL, seed=1)


def refresh(monitor, pool, polls):
    """CPU seconds."""
    times, fields = pool.run(polls).samples
    start = time.process_time()
    monitor.add(times, **{name: fields[name] for name in ("waiting", "busy", "completed")})
    reports = [monitor.refresh(window) for window in SETTINGS.windows]
    spent = time.process_time() - start
    if any(report.status != "ok" or "too fast" in report.advice[0] for report in reports):
        raise RuntimeError(f"not a whole estimate: {reports[0].advice}")
    return spent


def cost_a_job(monitor, pool):
    spent = sum(refresh(monitor, pool, NEW) for _ in range(REFRESHES))
    return spent / (REFRESHES * NEW * INTERVAL * JOBS_A_SECOND)


def megabytes(stored, pool):
    """Those that are freed when the queue is let go."""
    tracemalloc.start()
    monitor = Monitor.restore(stored, SETTINGS)
    for _ in range(10):
        refresh(monitor, pool, NEW)
    held = tracemalloc.get_traced_memory()[0]
    del monitor
    gc.collect()
    held -= tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1e6


def whole_window_cost(fit, law):
    run = new_pool(law).run(8_000)
    times, fields = run.samples
    arguments = times, fields["present"], 4, np.array([0.3]), fields["arrived"]
    fit(*arguments, sweeps=2)  # which compiles it
    start = time.process_time()
    fit(*arguments, sweeps=300)
    return (time.process_time() - start) / len(run.sizes)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", metavar="FILE")
    args = parser.parse_args()
    fit = args.against and runpy.run_path(args.against)["fit"]
    refresh(Monitor(SETTINGS), new_pool("gamma"), 2_000)  # which loads the sampler
    rows, others = [], []
    print("jobs        first hour  second hour  after a day  memory  stored   (CPU in µs a job)")
    for law in LAWS:
        monitor, pool = Monitor(SETTINGS), new_pool(law)
        first = refresh(monitor, pool, HOUR) / (HOUR * INTERVAL * JOBS_A_SECOND)
        young = cost_a_job(monitor, pool)
        refresh(monitor, pool, 22 * HOUR)
        old, stored = cost_a_job(monitor, pool), monitor.snapshot()
        rows.append((first * 1e6, young * 1e6, old * 1e6, megabytes(stored, pool), len(stored) / 1e6))
        print("{:10}{:12.0f}{:13.0f}{:13.0f}{:6.2f} MB{:5.2f} MB".format(law, *rows[-1]), flush=True)
        others += [whole_window_cost(fit, law) * 1e6] if fit else []
    _, young, old, _, _ = np.mean(rows, axis=0)
    results = [
        (f"cores for {FLEET} queues", FLEET * JOBS_A_SECOND * old / 1e6, "<=", 1),
        ("MB for a day-old queue", max(row[3] for row in rows), "<=", 2),
        ("CPU for a job, after a day / in the second hour", old / young, "<=", 1.3),
    ]
    if fit:
        results.append(
            (f"300 sweeps ({np.mean(others):.0f} µs a job) / ours", np.mean(others) / old, ">=", 10)
        )
    return verdict(results)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
