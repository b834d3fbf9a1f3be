"""What a timer costs in steady state, with the default windows, the drift detector and the histogram.

    python -m benchmarks.totals_cost [--against FILE]

Each timer is polled 20 times a second and refreshed every 15 seconds. `--against` names a Python file whose
`estimate(counts, sums, points)` fits a whole window from scratch; its CPU time is compared with a refresh's.
"""

import argparse
import gc
import runpy
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.harness import verdict
from mg1_agent import Monitor, Settings, Window
from tests.support.totals import MEAN, Timer

INTERVAL, NEW, FLEET = 0.05, 300, 200
WARM_UP, REFRESHES, LONG = 24_000, 30, 200_000
EDGES = (MEAN * np.geomspace(0.01, 100, 30)).tolist()


def timer_of(case, rate=4.0, polls=WARM_UP + NEW * REFRESHES):
    timer = Timer.of("bimodal" if case == "bimodal" else "lognormal", rate, polls)
    if case == "slow spells":
        timer = timer.scaled(np.where(timer.ends % 1_000 < 200, 2.5, 1))
    return timer


class Queue:
    """A monitor that has taken all of the timer's polls but those of the refreshes to come."""

    def __init__(self, timer, settings=None):
        self._settings = settings or Settings()
        self._times, self._fields = INTERVAL * timer.times, timer.fields()
        self._monitor, self._position = Monitor(self._settings), 0
        self.refresh(len(self._times) - NEW * REFRESHES)

    def refresh(self, polls=NEW, *, fit=False):
        """CPU seconds. With `fit`, only the first window is refreshed, and no earlier fit stands in."""
        part = slice(self._position, self._position + polls)
        self._position, start = part.stop, time.process_time()
        self._monitor.add(self._times[part], **{name: column[part] for name, column in self._fields.items()})
        if fit:
            self._monitor.report()
        else:
            for window in self._settings.windows:
                self._monitor.refresh(window)
            self._monitor.take_ended(EDGES)
        return time.process_time() - start

    def cost(self, refreshes=REFRESHES, **how):
        return np.mean([self.refresh(**how) for _ in range(refreshes)])

    def megabytes(self):
        """Those that are freed when the monitor is let go."""
        stored = self._monitor.snapshot()
        tracemalloc.start()
        self._monitor = Monitor.restore(stored, self._settings)
        self.cost(3)
        held = tracemalloc.get_traced_memory()[0]
        del self._monitor
        gc.collect()
        held -= tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return held / 1e6


def from_scratch(estimate, timer):
    fields = timer.fields()
    counts, sums = (np.diff(fields[name])[-20_000:] for name in ("completed", "duration_sum"))
    start = time.process_time()
    estimate(counts, sums, MEAN * np.geomspace(0.1, 10, 12))
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path, metavar="FILE")
    against = parser.parse_args().against
    estimate = runpy.run_path(against)["estimate"] if against else None
    print("ms: a daemon's refresh, a refresh that fits, the fit from scratch; MB")
    rows = []
    for case in "lognormal", "bimodal", "slow spells":
        timer = timer_of(case)
        queue = Queue(timer)
        costs = queue.cost(18), queue.cost(9, fit=True), from_scratch(estimate, timer) if estimate else np.nan
        rows.append([*costs, queue.megabytes()])
        print(
            "{:12}{:8.1f}{:8.1f}{:8.0f}{:8.2f}".format(case, *(1e3 * np.array(costs)), rows[-1][-1]),
            flush=True,
        )
    refreshes, fits, scratch, megabytes = np.transpose(rows)

    long = Settings(windows={"recent": Window(samples=LONG), "all": Window()})
    by_window = Queue(timer_of("lognormal", polls=LONG + WARM_UP), long).cost(9, fit=True) / fits[0]
    by_rate = Queue(timer_of("lognormal", rate=100)).cost() / refreshes[0]
    results = [
        (
            f"cores for {FLEET} timers, in the costliest case",
            FLEET * refreshes.max() / (NEW * INTERVAL),
            "<=",
            0.5,
        ),
        ("MB for a timer", megabytes.max(), "<=", 1),
        ("a refresh that fits, with ten times the window", by_window, "<=", 1.5),
        ("a refresh, with 25 times the jobs", by_rate, "<=", 1.5),
    ]
    if estimate:
        results.append(
            ("the fit from scratch / a refresh that fits, at least", (scratch / fits).min(), ">=", 30)
        )
    else:
        print("skipped: the comparison with a fit from scratch, which needs --against")
    return verdict(results)


if __name__ == "__main__":
    sys.exit(main())
