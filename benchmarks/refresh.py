"""What a refresh costs, that it does not grow with the window, and what a queue holds as it ages.

    python -m benchmarks.refresh

A refresh is all that is done for one window and estimator: take the new samples, update the window, fit,
and make the report at 12 points. The daemon spares most of the fits. The cases take turns, so that a busy
machine slows all alike.
"""

import gc
import statistics
import sys
import time
import tracemalloc
from itertools import product

import numpy as np

from mg1_agent import Monitor, Settings, Window
from mg1_agent.sources.simulator import Simulator

SHORT, LONG, NEW, ROUNDS = 20_000, 2_000_000, 150, 200
DAY = 864_000
AGES = (DAY // 24, DAY, 2 * DAY, 7 * DAY)
POINTS = (0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0, 7.0)


class Case:
    """A full window that has had its first report."""

    def __init__(self, estimator: str, samples: int, ask=Monitor.report) -> None:
        self._ask = ask
        self._queue = Simulator("exponential", load=0.8, interval=0.5, seed=1)
        windows = {"window": Window(samples=samples)}
        self._monitor = Monitor(Settings(points=POINTS, windows=windows, estimators=(estimator,), drift=None))
        self.first = self.refresh(samples + 1_000)

    def refresh(self, samples: int) -> float:
        """CPU seconds."""
        run = self._queue.run(samples)
        start = time.process_time()
        self._monitor.add(run.times, run.workloads)
        report = self._ask(self._monitor)
        spent = time.process_time() - start
        if report.status != "ok":
            raise RuntimeError(f"no estimate: {report.advice}")
        return spent


def fleet_queue():
    """Ten samples a second, written as a sender would, and how to refresh all its windows and estimators."""
    queue, settings = (
        Simulator("exponential", load=0.7, mean=0.2, interval=0.1, seed=1, start=1.8e9),
        Settings(),
    )

    def turn(monitor, samples, ask):
        run = queue.run(samples)
        start = time.process_time()
        monitor.add(run.times.round(3), run.workloads.round(6))
        for window, estimator in product(settings.windows, settings.estimators):
            ask(monitor, window, estimator)
        return time.process_time() - start

    return settings, turn


def day_old_costs() -> tuple[float, float]:
    """CPU seconds for a turn of a queue with the default settings: with every fit, and as the daemon does."""
    monitors = []
    for ask in (Monitor.report, Monitor.refresh):
        settings, turn = fleet_queue()
        monitors.append((turn, monitor := Monitor(settings), ask))
        turn(monitor, DAY, ask)
    full, spared = np.mean(
        [[turn(monitor, NEW, ask) for turn, monitor, ask in monitors] for _ in range(ROUNDS)], 0
    )
    return full, spared


def memory_by_age() -> dict[int, float]:
    """The megabytes that a queue with the default settings holds: those freed when it is let go."""
    (settings, turn), held, stored = fleet_queue(), {}, Monitor().snapshot()
    for age in AGES:
        monitor = Monitor.restore(stored, settings)
        turn(monitor, age - monitor.samples_taken, Monitor.refresh)
        stored = monitor.snapshot()
        tracemalloc.start()
        monitor = Monitor.restore(stored, settings)
        for _ in range(3):
            turn(monitor, NEW, Monitor.refresh)
        held[age] = tracemalloc.get_traced_memory()[0]
        del monitor
        gc.collect()
        held[age] = (held[age] - tracemalloc.get_traced_memory()[0]) / 1e6
        tracemalloc.stop()
    return held


def main() -> int:
    cases = {(name, size): Case(name, size) for name in ("likelihood", "two-stage") for size in (SHORT, LONG)}
    cases["daemon's", SHORT] = Case("likelihood", SHORT, Monitor.refresh)
    spent = np.array([[case.refresh(NEW) for case in cases.values()] for _ in range(ROUNDS)])
    cost = dict(zip(cases, spent.mean(axis=0), strict=True))

    print(f"CPU time of a refresh with {NEW} new samples, over {ROUNDS} refreshes")
    print(f"{'estimator':12}{'window':>10}{'mean':>11}{'median':>11}{'fill and first report':>24}")
    for ((name, size), case), times in zip(cases.items(), spent.T * 1e3, strict=True):
        print(
            f"{name:12}{size:10,}{times.mean():8.2f} ms{statistics.median(times):8.2f} ms{case.first:22.2f} s"
        )

    warm = cost["likelihood", SHORT]
    (full, spared), memory = day_old_costs(), memory_by_age()
    print(f"A turn of a day-old queue: {spared * 1e3:.1f} ms, or {full * 1e3:.1f} ms with every fit")
    rows = [
        ("the daemon's likelihood / fitting every time", cost["daemon's", SHORT] / warm, 0.5),
        ("the daemon's turn of a day-old queue / every fit", spared / full, 0.4),
        ("memory after a week / after a day", memory[7 * DAY] / memory[DAY], 1.0),
        ("likelihood, long window / short window", cost["likelihood", LONG] / warm, 1.3),
        ("two-stage / likelihood, short window", cost["two-stage", SHORT] / warm, 1.0),
        ("two-stage / likelihood, long window", cost["two-stage", LONG] / cost["likelihood", LONG], 1.0),
        ("seconds for B_n on a million samples, from nothing", Case("two-stage", 1_000_000).first, 1.0),
    ]
    for label, value, bar in rows:
        print(f"{label:52}{value:6.2f}  at most {bar}: {'holds' if value <= bar else 'SHORT'}")
    for age, megabytes in memory.items():
        print(f"memory of a queue after {age:9,} samples {megabytes:16.2f} MB")
    return 0 if all(value <= bar for _, value, bar in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
