"""False alarms and delays of the drift detector on counts.

    python -m benchmarks.counts_drift [alarms] [delays]

False alarms at the default are too rare to count. So `alarms` asks for far more of them, at several rates,
and counts how many of those allowed come. `--traces` does the same with the arrival times of real traces:
CSV files with a header and the columns `arrival, size`.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.drift import CHANGES, LAWS, arrivals_under, traced_jobs
from benchmarks.harness import verdict
from mg1_agent import DriftSettings, Monitor, Settings, Window
from mg1_agent.sources.pool import Pool

WORKERS, LOAD, INTERVAL = 4, 0.65, 0.25
"""The interval is in mean service times, and in seconds."""
REFERENCE = DriftSettings().reference
RATES = {1e4: 1e5, 1e5: 4e5, 1e6: 1e6}
"""The polls for each false alarm that are asked for, and the polls that are then watched in each run."""
TRAFFIC = {
    "steady": lambda polls: np.full(len(polls), LOAD),
    "daily cycle, 0.07 to 1.23": lambda polls: LOAD + 0.58 * np.sin(polls / 5_000),
    "step from 0.4 to 0.95": lambda polls: np.where(polls > 1.2 * REFERENCE, 0.95, 0.4),
}
CHANGE_AT, CHANGE_LASTS, SEEDS = REFERENCE + 4_000, 20_000, 5


def events_in(arrivals, sizes, polls, drift):
    """The times at which the alarm fired, and those at which it resolved."""
    times = INTERVAL * np.arange(polls)
    fields = Pool(WORKERS).poll(times, arrivals, sizes).fields
    monitor = Monitor(Settings(windows={"all": Window()}, drift=drift))
    monitor.add(times, **{name: fields[name] for name in ("waiting", "busy", "completed")})
    report = monitor.report().drift
    if report.paused or report.state not in ("quiet", "firing"):  # its silence would pass for no false alarm
        raise RuntimeError(report.summary)
    return [
        [event.time for event in report.events if event.state == state] for state in ("firing", "resolved")
    ]


def simulated(traffic, law, polls, random):
    arrivals = arrivals_under(WORKERS * TRAFFIC[traffic](np.arange(polls)), INTERVAL, random)
    return arrivals, LAWS[law].draw(random, len(arrivals))


def traced(path, polls, random):
    trace = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1))
    return traced_jobs(trace, WORKERS * LOAD, polls, INTERVAL, random)


def false_alarms(jobs, rate, seed):
    polls = REFERENCE + round(RATES[rate])
    drift = DriftSettings(false_alarms=rate * INTERVAL)
    return len(events_in(*jobs(polls, np.random.default_rng(seed)), polls, drift)[0])


def alarms(processes, traces):
    rows = {traffic: [partial(simulated, traffic, law) for law in LAWS] for traffic in TRAFFIC}
    rows = {path.stem: [partial(traced, path)] * 2 for path in traces} or rows
    totals = np.zeros((len(RATES), 2))
    print("| Traffic |", " | ".join(f"One in {rate:,.0f}" for rate in RATES), "|")
    for number, (name, runs) in enumerate(rows.items()):
        cells = []
        for rate, polls in RATES.items():
            seeds = [(number, run, int(rate)) for run in range(len(runs))]
            came = sum(processes.map(false_alarms, runs, [rate] * len(runs), seeds))
            cells.append((came, len(runs) * polls / rate))
        totals += cells
        print(f"| {name} |", " | ".join(f"{came} of {allowed:g}" for came, allowed in cells), "|", flush=True)
    return [
        (f"false alarms at one in {rate:,.0f} polls", came, "<=", allowed)
        for rate, (came, allowed) in zip(RATES, totals, strict=True)
    ]


def delay(change, law, seed):
    """The jobs from the change to the alarm, and how often it resolved although the change lasted."""
    random, polls = np.random.default_rng(seed), CHANGE_AT + CHANGE_LASTS
    arrivals, sizes = simulated("steady", law, polls, random)
    after = arrivals > CHANGE_AT * INTERVAL
    sizes[after] = CHANGES[change](LAWS[law]).draw(random, after.sum())
    fired, resolved = events_in(arrivals, sizes, polls, DriftSettings())
    return (min(fired, default=np.inf) - CHANGE_AT * INTERVAL) * WORKERS * LOAD, len(resolved)


def delays(processes):
    print("| Change |", " | ".join(LAWS), "|")
    every, too_soon = [], 0
    for change in CHANGES:
        cases = zip(*product([change], LAWS, range(SEEDS)), strict=True)
        jobs, resolved = np.reshape(np.transpose(list(processes.map(delay, *cases))), (2, len(LAWS), SEEDS))
        too_soon += resolved.sum()
        missed = [f" ({number} missed)" * bool(number) for number in np.isinf(jobs).sum(axis=1)]
        cells = (f"{np.median(row):,.0f}{note}" for row, note in zip(jobs, missed, strict=True))
        print(f"| {change} |", " | ".join(cells), "|", flush=True)
        every.append(jobs)
    return [
        ("alarms before the change", (np.array(every) < 0).sum(), "<=", 0),
        ("alarms that resolved while the change lasted", too_soon, "<=", 0),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["alarms", "delays"], help="alarms, delays or both")
    parser.add_argument("--traces", nargs="+", type=Path, default=[], metavar="FILE")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.processes) as processes:
        parts = {"alarms": partial(alarms, processes, args.traces), "delays": partial(delays, processes)}
        return verdict([row for part in args.parts for row in parts[part]()])


if __name__ == "__main__":
    sys.exit(main())
