"""The drift detector's false alarms, delays and cost: python -m benchmarks.drift [alarms] [delays] [cost]

False alarms at the default are too rare to count. So `alarms` asks for far more of them, at several rates,
and counts how many of those allowed come. `--traces` does the same with the arrival times of real traces:
CSV files with a header and the columns `arrival, size`.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

from mg1_agent.arrays import Floats, pack
from mg1_agent.kinds.workload.drift import DriftDetector
from mg1_agent.kinds.workload.drift.changes import Sensitivity
from mg1_agent.settings import DriftSettings
from mg1_agent.sources.simulator import workload_at

DEFAULTS = DriftSettings()
REFERENCE = DEFAULTS.reference
Random = np.random.Generator


@dataclass(frozen=True)
class Law:
    """A mixture of (share, scale, distribution)."""

    parts: tuple

    @classmethod
    def of(cls, distribution) -> "Law":
        return cls(((1.0, 1 / distribution.mean(), distribution),))

    def draw(self, random: Random, count: int) -> Floats:
        which = random.choice(len(self.parts), count, p=[share for share, _, _ in self.parts])
        draws = [scale * part.rvs(count, random_state=random) for _, scale, part in self.parts]
        return np.choose(which, draws)

    def log_density(self, sizes: Floats) -> Floats:
        return np.log(
            sum(share * part.pdf(sizes / scale) / scale for share, scale, part in self.parts) + 1e-300
        )

    def times(self, factor: float, of_jobs: float = 1.0) -> "Law":
        changed = tuple((share * of_jobs, scale * factor, part) for share, scale, part in self.parts)
        rest = tuple((share * (1 - of_jobs), scale, part) for share, scale, part in self.parts if of_jobs < 1)
        return Law(changed + rest)


LAWS = {
    "exponential": Law.of(stats.expon()),
    "gamma, shape 4": Law.of(stats.gamma(4)),
    "lognormal, σ = 1": Law.of(stats.lognorm(1)),
    "bimodal": Law(((0.8, 0.5 / 16, stats.gamma(16)), (0.2, 3 / 36, stats.gamma(36)))),
}
QUIET_LAWS = LAWS | {
    "lognormal, σ = 2": Law.of(stats.lognorm(2)),
    "Lomax": Law.of(stats.lomax(2.5)),
    "Weibull, shape 0.7": Law.of(stats.weibull_min(0.7)),
    "uniform": Law.of(stats.uniform()),
    "almost constant": Law.of(stats.gamma(10_000)),
}
CHANGES: dict[str, Callable[[Law], Law]] = {
    "20% longer": lambda law: law.times(1.2),
    "50% longer": lambda law: law.times(1.5),
    "20% shorter": lambda law: law.times(0.8),
    "1 job in 20 five times as long": lambda law: law.times(5, of_jobs=0.05),
    "gamma of shape 2, same mean": lambda _: Law.of(stats.gamma(2)),
}


def _bursts(samples: Floats, random: Random) -> Floats:
    """The load is drawn afresh about every 30 samples, once the reference is over."""
    spell = np.cumsum(random.random(len(samples)) < 1 / 30)
    return 0.6 * np.where(samples > REFERENCE, random.exponential(size=spell[-1] + 1)[spell], 1)


TRAFFIC: dict[str, Callable[[Floats, Random], Floats]] = {
    "steady, load 0.3": lambda samples, _: np.full(len(samples), 0.3),
    "steady, load 0.9": lambda samples, _: np.full(len(samples), 0.9),
    "daily cycle, 0.07 to 1.33": lambda samples, _: 0.7 + 0.63 * np.sin(samples / 5_000),
    "idle nights": lambda samples, _: 1.2 * (np.sin(samples / 1_000) > 0),
    "step from 0.5 to 1.5": lambda samples, _: np.where(samples > 1.2 * REFERENCE, 1.5, 0.5),
    "step from 1.2 to 0.3": lambda samples, _: np.where(samples > 1.2 * REFERENCE, 0.3, 1.2),
    "bursts after a steady reference": _bursts,
}
INTERVALS = (0.2, 0.5, 1.0, 2.0)
"""In mean service times."""
RATES = {1e5: 8e6, 1e6: 25e6, 1e7: 100e6}
"""The samples for each false alarm that are asked for, and the samples that are then watched."""
TRACE_LOADS = (0.4, 0.4, 0.4, 0.4, 0.8, 0.8, 0.8, 0.8)
MOST_MEMORY = 120e3


def arrivals_under(loads: Floats, interval: float, random: Random) -> Floats:
    """Poisson arrivals of jobs of mean 1, with one load for each sampling interval."""
    intervals = np.repeat(np.arange(len(loads)), random.poisson(loads * interval))
    return np.sort(intervals + random.random(len(intervals))) * interval


def new_detector(**settings: float) -> DriftDetector:
    return DriftDetector(DriftSettings(**settings), interval=None, drain_rate=1.0)


Jobs = Callable[[int, float, Random], tuple[Floats, Floats]]
"""Arrival times and sizes of mean 1, for so many samples at an interval."""


def simulated_jobs(
    traffic: str, law: str, samples: int, interval: float, random: Random
) -> tuple[Floats, Floats]:
    arrivals = arrivals_under(TRAFFIC[traffic](np.arange(samples, dtype=float), random), interval, random)
    return arrivals, QUIET_LAWS[law].draw(random, len(arrivals))


def traced_jobs(
    trace: Floats, load: float, samples: int, interval: float, random: Random
) -> tuple[Floats, Floats]:
    """The trace's gaps in their order, again and again, with its sizes at random, so none drift."""
    times, sizes = trace.T
    tick = np.diff(
        np.unique(times)
    ).min()  # a log rounds its times: jobs within one tick did not come at once
    gaps = np.diff(np.sort(times + tick * random.random(len(times))))
    gaps = np.roll(gaps / gaps.mean() / load, random.integers(len(gaps)))
    arrivals = np.cumsum(np.resize(gaps, round(samples * interval * load) + len(gaps)))
    return arrivals, random.choice(sizes / sizes.mean(), len(arrivals))


def count_alarms(jobs: Jobs, interval: float, samples: int, one_in: float, random: Random) -> tuple[int, int]:
    """The alarms, and the samples during which one could have fired, when one in `one_in` is allowed."""
    times = np.arange(REFERENCE + samples) * interval
    work = workload_at(times, *jobs(len(times), interval, random))
    detector, quiet, fired = new_detector(false_alarms=one_in * interval), 0, set()
    for start in range(0, len(times), 5_000):
        part = slice(start, start + 5_000)
        report = detector.report()
        quiet += len(times[part]) * (report.state == "quiet" and not report.paused)
        detector.extend(times[part], work[part])
        fired |= {event.time for event in detector.report().events if event.state == "firing"}
    return len(fired), quiet


def false_alarms(traffic: dict[str, list[Jobs]], scale: float, seed: int) -> bool:
    """Each kind of traffic has several queues, each with a reference of its own and the next interval."""
    columns = " | ".join(f"One in {one_in:,.0f}" for one_in in RATES)
    print(f"\nAlarms, of those allowed\n\n| Traffic | {columns} |\n" + "|---" * (len(RATES) + 1) + "|")
    totals, queues = np.zeros((len(RATES), 2)), sum(map(len, traffic.values()))
    for row, (name, all_jobs) in enumerate(traffic.items()):
        counts = np.zeros_like(totals)
        for (column, one_in), (number, jobs) in product(enumerate(RATES), enumerate(all_jobs)):
            random = np.random.default_rng([seed, row, column, number])
            interval = INTERVALS[(row + column + number) % len(INTERVALS)]
            alarms, quiet = count_alarms(
                jobs, interval, round(scale * RATES[one_in] / queues), one_in, random
            )
            counts[column] += alarms, quiet / one_in
        totals += counts
        print(f"| {name} |", *(f"{alarms:.0f} of {allowed:.1f} |" for alarms, allowed in counts), flush=True)
    print("| **All** |", *(f"**{alarms:.0f} of {allowed:.1f}** |" for alarms, allowed in totals))
    return bool((stats.poisson.sf(totals[:, 0] - 1, totals[:, 1]) > 0.05).all())


def timed_cusum(
    before: Law, after: Law, arrivals: Floats, sizes: Floats, change: float, threshold: float
) -> float:
    """When a CUSUM fires that sees each job's size as it arrives, and knows both laws exactly."""
    walk = np.cumsum(after.log_density(sizes) - before.log_density(sizes))
    over = (walk - np.minimum.accumulate(np.minimum(walk, 0)) >= threshold) & (arrivals > change)
    return float(arrivals[over][0]) if over.any() else np.inf


def next_event(detector: DriftDetector, times: Floats, work: Floats) -> tuple[float, int]:
    """The time of the next event, and how many samples were taken to reach it."""
    known = len(detector.report().events)
    for start in range(0, len(times), 1_024):
        detector.extend(times[start : start + 1_024], work[start : start + 1_024])
        if len(events := detector.report().events) > known:
            return events[known].time, start + 1_024
    return np.inf, len(times)


def one_episode(before: Law, after: Law, random: Random) -> tuple[float, float, float]:
    """Samples from a change to the alarm, to the timed CUSUM's, and from its end to the all-clear."""
    interval, begins, ends, length = 0.5, 22_000, 42_000, 62_000
    times, arrivals = np.arange(length) * interval, arrivals_under(np.full(length, 0.7), interval, random)
    changed = (times[begins] < arrivals) & (arrivals < times[ends])
    sizes = np.where(changed, after.draw(random, len(arrivals)), before.draw(random, len(arrivals)))
    work, detector = workload_at(times, arrivals, sizes), new_detector()
    detector.extend(times[:begins], work[:begins])
    fired, taken = next_event(detector, times[begins:ends], work[begins:ends])
    detector.extend(times[begins + taken : ends], work[begins + taken : ends])
    resolved = np.nan
    if detector.report().state == "firing":
        resolved, _ = next_event(detector, times[ends:], work[ends:])
    threshold = Sensitivity(DEFAULTS.min_change, DEFAULTS.false_alarms, interval).thresholds.min()
    timed = timed_cusum(before, after, arrivals, sizes, times[begins], threshold)
    return fired / interval - begins, timed / interval - begins, resolved / interval - ends


def delays(runs: int, seed: int) -> None:
    print("\n| Change | Jobs | Alarm | Timing every job | Ratio | Resolved | Missed |\n" + "|---" * 7 + "|")
    for number, (change, law) in enumerate(product(CHANGES, LAWS)):
        random = np.random.default_rng([seed, number])
        results = np.array([one_episode(LAWS[law], CHANGES[change](LAWS[law]), random) for _ in range(runs)])
        ours, timed, resolved = np.nanmedian(results, axis=0)
        misses = int(np.isinf(results[:, 0]).sum())
        figures = f"{ours:,.0f} | {timed:,.0f} | {ours / timed:.1f} | {resolved:,.0f} | {misses}"
        print(f"| {change} | {law} | {figures} |", flush=True)
    print(f"\nMedians of {runs} runs, in samples; a miss is no alarm within 20,000.")


def cost(seed: int) -> bool:
    random, interval, length = np.random.default_rng(seed), 0.5, REFERENCE + 120_000
    times, arrivals = np.arange(length) * interval, arrivals_under(np.full(length, 0.7), interval, random)
    work = workload_at(times, arrivals, random.exponential(size=len(arrivals)))

    def learned() -> DriftDetector:
        detector = new_detector()
        detector.extend(times[:REFERENCE], work[:REFERENCE])
        detector.report()
        return detector

    learned()
    began = time.process_time()
    learned()
    print(f"\nLearning a reference: {(time.process_time() - began) * 1e3:.0f} ms of CPU")
    for every in (150, 600, length):
        detector, began = learned(), time.process_time()
        for start in range(REFERENCE, length, 10):
            detector.extend(times[start : start + 10], work[start : start + 10])
            if start % every == 0:
                detector.report()
        each = (time.process_time() - began) / (length - REFERENCE) * 1e6
        print(f"Batches of 10, a report every {every:,} samples: {each:.1f} µs a sample")

    tracemalloc.start()
    detector = learned()
    detector.extend(times[REFERENCE:], work[REFERENCE:])
    detector.report()
    stored, held = len(pack(detector.state())), tracemalloc.get_traced_memory()[0]
    del detector
    held -= tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    print(f"Memory: {held / 1e3:.0f} kB a queue; stored state: {stored / 1e3:.0f} kB")
    return held < MOST_MEMORY


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="alarms, delays or cost (default: all)")
    parser.add_argument(
        "--traces", nargs="+", type=Path, help="count alarms on these, not on simulated traffic"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the samples that are watched")
    parser.add_argument("--runs", type=int, default=9, help="for each change and law")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    traffic = {name: [partial(simulated_jobs, name, law) for law in QUIET_LAWS] for name in TRAFFIC}
    if args.traces:
        traces = {path.stem: np.loadtxt(path, delimiter=",", skiprows=1) for path in args.traces}
        traffic = {
            name: [partial(traced_jobs, t, load) for load in TRACE_LOADS] for name, t in traces.items()
        }
    parts = {
        "alarms": lambda: false_alarms(traffic, args.scale, args.seed),
        "delays": lambda: delays(args.runs, args.seed),
        "cost": lambda: cost(args.seed),
    }
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}: choose from {', '.join(parts)}")
    held = [parts[name]() for name in args.parts or parts]  # None where a part has no bar
    return 1 if False in held else 0


if __name__ == "__main__":
    raise SystemExit(main())
