"""What a queue of counts costs in steady state, with the default windows and the drift detector.

    python -m benchmarks.counts_cost [--against FILE]

Each queue has four workers at load 0.8, ten jobs a second and ten polls a second, and is refreshed every
15 seconds. `--against` names a Python file whose `fit(times, present, workers, points, arrived, sweeps=300)`
samples one history of a whole window, and compares the CPU time for each job.
"""

import argparse
import gc
import sys
import time
import tracemalloc
from importlib import import_module
from pathlib import Path

import numpy as np

from benchmarks.harness import verdict
from mg1_agent import Monitor, Settings
from mg1_agent.sources.pool import PoolSimulator

LAWS = ("gamma", "lognormal", "bimodal")
JOBS_A_SECOND, INTERVAL, NEW = 10, 0.1, 150
HOUR, REFRESHES, TURNS, FLEET = 36_000, 240, 3, 200
SETTINGS = Settings()
ONE_WINDOW = Settings(windows={"recent": SETTINGS.windows["recent"]}, drift=None)


def new_pool(law):
    return PoolSimulator(law, workers=4, load=0.8, mean=3.2 / JOBS_A_SECOND, interval=INTERVAL, seed=1)


class Queue:
    def __init__(self, law, settings):
        self._pool, self._settings, self._monitor = new_pool(law), settings, Monitor(settings)

    def refresh(self, polls):
        """CPU seconds."""
        times, fields = self._pool.run(polls).samples
        start = time.process_time()
        self._monitor.add(times, **{name: fields[name] for name in ("waiting", "busy", "completed")})
        reports = [self._monitor.refresh(window) for window in self._settings.windows]
        spent = time.process_time() - start
        if any(report.status != "ok" or "too fast" in report.advice[0] for report in reports):
            raise RuntimeError(f"not a whole estimate: {reports[0].advice}")
        return spent

    def cost_a_job(self):
        return sum(self.refresh(NEW) for _ in range(REFRESHES)) / (REFRESHES * NEW * INTERVAL * JOBS_A_SECOND)

    def megabytes(self):
        """Those that are freed when the monitor is let go."""
        stored = self._monitor.snapshot()
        tracemalloc.start()
        self._monitor = Monitor.restore(stored, self._settings)
        for _ in range(10):
            self.refresh(NEW)
        held = tracemalloc.get_traced_memory()[0]
        del self._monitor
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
    parser.add_argument("--against", type=Path, metavar="FILE")
    args = parser.parse_args()
    fit = None
    if args.against:
        sys.path.append(str(args.against.parent))
        fit = import_module(args.against.stem).fit
    Queue("gamma", SETTINGS).refresh(2_000)  # which loads the sampler
    rows = []
    print("CPU in µs a job: first hour, second hour, after a day, one window with no drift, 300 sweeps; MB")
    for law in LAWS:
        full, plain = Queue(law, SETTINGS), Queue(law, ONE_WINDOW)
        first, young = full.refresh(HOUR) / (HOUR * INTERVAL * JOBS_A_SECOND), full.cost_a_job()
        full.refresh(22 * HOUR)
        plain.refresh(HOUR)
        turns = [  # so that a busy machine slows all alike
            (full.cost_a_job(), plain.cost_a_job(), whole_window_cost(fit, law) if fit else np.nan)
            for _ in range(TURNS)
        ]
        rows.append([*(1e6 * np.r_[first, young, np.mean(turns, axis=0)]), full.megabytes()])
        print("{:10}{:8.0f}{:8.0f}{:8.0f}{:8.0f}{:8.0f}{:8.2f}".format(law, *rows[-1]), flush=True)
    _, young, old, alone, sweeps, _ = np.mean(rows, axis=0)
    results = [
        (f"cores for {FLEET} queues", FLEET * JOBS_A_SECOND * old / 1e6, "<=", 1),
        ("MB for a day-old queue", max(row[-1] for row in rows), "<=", 2),
        ("CPU for a job, after a day / in the second hour", old / young, "<=", 1.3),
    ]
    if fit:
        print(f"300 sweeps / two windows and the drift detector: {sweeps / old:.1f}")
        results.append(("300 sweeps / the same task: one window with no drift", sweeps / alone, ">=", 10))
    return verdict(results)


if __name__ == "__main__":
    sys.exit(main())
