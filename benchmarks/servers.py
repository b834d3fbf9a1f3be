"""Each probe on its real server, live: the error of the estimate, and the CPU that polling costs.

    python -m benchmarks.servers [--seconds 600] [--keep FOLDER] [KIND ...]

The servers run side by side on loopback. `mg1-agent probe` records each at the automatic interval while
jobs of a known distribution sleep in it, and `mg1-agent analyze` reads the recording. The truth is the jobs'
own log. A folder that already has a server's recording is analysed again without a new run.

The probe's CPU is that of the whole run. The server's is what polling adds to an idle server, at the interval
that the run settled on.
"""

import argparse
import json
import logging
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from scipy import stats

from tests.support import MG1_AGENT, Process, run_cli
from tests.support.servers import SERVERS
from tests.support.servers.traffic import Traffic

LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
"""The CDF is compared at these quantiles of the true service times."""
IDLE_SECONDS = 30
LARGEST_ERROR = 0.05


def two_peaks(draw, n):
    return np.where(draw.random(n) < 0.7, draw.gamma(16, 0.06 / 16, n), draw.gamma(30, 0.01, n))


CASES = {  # workers, jobs a second, and their sizes
    "redis": (8, 16, lambda draw, n: draw.gamma(3, 0.4 / 3, n)),
    "haproxy": (4, 14, lambda draw, n: draw.lognormal(np.log(0.2), 0.7, n)),
    "beanstalkd": (1, 5.5, two_peaks),
    "nginx": (np.inf, 12, lambda draw, n: stats.weibull_min(1.5, scale=0.45).rvs(n, draw)),
    "pgbouncer": (5, 13, lambda draw, n: draw.exponential(0.3, n)),
    "rabbitmq": (3, 10.5, lambda draw, n: draw.uniform(0.1, 0.4, n)),
}


def cpu_percent(process, during):
    def seconds():
        parent = psutil.Process(process.pid)
        return np.array(
            [sum(sum(p.cpu_times()[:2]) for p in (parent, *parent.children(True))), time.monotonic()]
        )

    before = seconds()
    during()
    used, elapsed = seconds() - before
    return 100 * used / elapsed


def probing(server, path, *flags):
    command = ["probe", server.kind, server.target, "--queue", server.queue, "--csv", path, *flags]
    return Process([*MG1_AGENT, *command])


def record(kind, seconds, folder):
    workers, rate, sizes = CASES[kind]
    polls = folder / f"{kind}.csv"
    logging.disable()  # the workers' libraries complain when their server stops
    SERVERS[kind].workers = workers
    with SERVERS[kind]() as server:
        traffic = Traffic(server, sizes(np.random.default_rng(1), round(rate * seconds)), rate, seed=2)
        with probing(server, polls) as probe:
            probe.wait_for(lambda: polls.exists() and polls.stat().st_size, "the first sample")
            probe_cpu = cpu_percent(probe, traffic.run)
        times = np.loadtxt(polls, delimiter=",", skiprows=1, usecols=0)
        interval = round(np.median(np.diff(times)), 2)
        idle = cpu_percent(server, lambda: time.sleep(IDLE_SECONDS))
        with probing(server, "idle.csv", "--interval", interval) as again:
            again.wait_for((again.directory / "idle.csv").exists, "the probe")
            server_cpu = cpu_percent(server, lambda: time.sleep(IDLE_SECONDS)) - idle
    log = np.column_stack([traffic.arrival, traffic.start, traffic.end - traffic.start])
    np.savetxt(folder / f"{kind}_jobs.csv", log, "%.6f", ",", header="arrival,start,service", comments="")
    costs = {"interval": interval, "probe": probe_cpu, "server": server_cpu, "log": probe.log}
    (folder / f"{kind}.json").write_text(json.dumps(costs))


def assess(kind, folder):
    """Prints a row of the table, and returns whether the estimate is good."""
    costs = json.loads((folder / f"{kind}.json").read_text())
    service = np.loadtxt(folder / f"{kind}_jobs.csv", delimiter=",", skiprows=1, usecols=2)
    points = ",".join(f"{w:.6f}" for w in np.quantile(service, LEVELS))
    done = run_cli("analyze", folder / f"{kind}.csv", "--json", "--at", points, timeout=900)
    report = json.loads(done.stdout) if done.stdout else {"status": done.stderr.strip(), "warnings": []}
    errors = [abs(point["value"] - np.mean(service <= point["w"])) for point in report.get("cdf", ())]
    figures = f"{'-':>10} {'-':>8} {'-':>8}"
    if errors:
        figures = (
            f"{np.mean(errors):10.4f} {max(errors):8.4f} {report['mean']['value'] / service.mean() - 1:+8.1%}"
        )
    print(
        f"{kind:11} {len(service):6} {costs['interval']:8g} {figures}",
        f"{costs['probe']:8.1f}% {costs['server']:9.1f}%",
        report["status"],
        *report["warnings"],
    )
    return bool(errors) and max(errors) <= LARGEST_ERROR


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the polls and the jobs' logs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(len(CASES)) as pool:
        folder = (args.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        missing = [kind for kind in args.kinds if not (folder / f"{kind}.json").exists()]
        for run in [pool.submit(record, kind, args.seconds, folder) for kind in missing]:
            run.result()
        print("server        jobs interval  CDF error  largest     mean probe CPU server CPU status")
        return int(not all([assess(kind, folder) for kind in args.kinds]))  # noqa: C419 (print every row)


if __name__ == "__main__":
    sys.exit(main())
