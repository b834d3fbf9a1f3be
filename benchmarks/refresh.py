"""What a refresh costs, and that it does not grow with the window.

    python -m benchmarks.refresh

A refresh is all that the daemon does for one window and estimator: take the new samples, update the
window, fit, and make the report at 12 points. The cases take turns, so that a busy machine slows all alike.
"""

import statistics
import sys
import time
import tracemalloc
from itertools import product

import numpy as np

from mg1_agent import Monitor, Settings, Window
from mg1_agent.sources.simulator import Simulator

SHORT, LONG, NEW, ROUNDS = 20_000, 2_000_000, 150, 200
AGES = (20_000, 100_000, 1_000_000, 2_000_000, 8_000_000)
POINTS = (0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0, 7.0)


class Case:
    """A full window that has had its first report."""

    def __init__(self, estimator: str, samples: int) -> None:
        self._queue = Simulator("exponential", load=0.8, interval=0.5, seed=1)
        windows = {"window": Window(samples=samples)}
        self._monitor = Monitor(Settings(points=POINTS, windows=windows, estimators=(estimator,), drift=None))
        self.first = self.refresh(samples + 1_000)

    def refresh(self, samples: int) -> float:
        """CPU seconds."""
        run = self._queue.run(samples)
        start = time.process_time()
        self._monitor.add(run.times, run.workloads)
        report = self._monitor.report()
        spent = time.process_time() - start
        if report.status != "ok":
            raise RuntimeError(f"no estimate: {report.advice}")
        return spent


def memory_by_age() -> dict[int, float]:
    """The megabytes that one queue holds, with the default windows and estimators but no drift detector."""
    queue, settings, held = Simulator("exponential", load=0.8, interval=0.5, seed=1), Settings(drift=None), {}
    tracemalloc.start()
    monitor = Monitor(settings)
    for age in AGES:
        while monitor.samples_taken < age:
            monitor.add(*queue.run(1_000)[:2])
        for window, estimator in product(settings.windows, settings.estimators):
            monitor.report(window, estimator)
        held[age] = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    return held


def main() -> int:
    cases = {(name, size): Case(name, size) for name in ("likelihood", "two-stage") for size in (SHORT, LONG)}
    spent = np.array([[case.refresh(NEW) for case in cases.values()] for _ in range(ROUNDS)])
    cost = dict(zip(cases, spent.mean(axis=0), strict=True))

    print(f"CPU time of a refresh with {NEW} new samples, over {ROUNDS} refreshes")
    print(f"{'estimator':12}{'window':>10}{'mean':>11}{'median':>11}{'fill and first report':>24}")
    for ((name, size), case), times in zip(cases.items(), spent.T * 1e3, strict=True):
        print(
            f"{name:12}{size:10,}{times.mean():8.2f} ms{statistics.median(times):8.2f} ms{case.first:22.2f} s"
        )

    warm = cost["likelihood", SHORT]
    rows = [
        ("likelihood, long window / short window", cost["likelihood", LONG] / warm, 1.3),
        ("two-stage / likelihood, short window", cost["two-stage", SHORT] / warm, 1.0),
        ("two-stage / likelihood, long window", cost["two-stage", LONG] / cost["likelihood", LONG], 1.0),
        ("seconds for B_n on a million samples, from nothing", Case("two-stage", 1_000_000).first, 1.0),
    ]
    for label, value, bar in rows:
        print(f"{label:52}{value:6.2f}  at most {bar}: {'holds' if value <= bar else 'SHORT'}")
    for age, megabytes in memory_by_age().items():
        print(f"memory of a queue after {age:9,} samples {megabytes:16.2f} MB")
    return 0 if all(value <= bar for _, value, bar in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
