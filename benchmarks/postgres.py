"""`watch postgres` and `watch pgbouncer` under pgbench: the errors of their percentiles, and the cost.

    python -m benchmarks.postgres [--seconds 600] [--rate 50] [--tracked 0] [--cost-seconds 120]

pgbench runs its default transaction through PgBouncer while both commands watch, at their defaults. The truth
for a statement is auto_explain's log, which reads the same timer as pg_stat_statements. The truth for a
transaction is PgBouncer's debugging log. pgbench's own log is shown too; its times are longer by the way to
PgBouncer and back, and by pgbench's delays.

Then the server is given 5,000 statements to track, and the CPU of the probe's connections is measured.
"""

import argparse
import re
import subprocess
import sys
import time
from collections import defaultdict
from urllib.parse import quote

import numpy as np
import psutil

from benchmarks.harness import cpu_seconds, verdict
from tests.support.servers.pgbouncer import PASSWORD, PgBouncer
from tests.support.servers.postgres import SET_UP, STATEMENTS, Postgres
from tests.support.servers.watch import Watch

LEVELS = (0.5, 0.95, 0.99)
CLIENTS, POOL_SIZE, SCALE = 8, 20, 10
LARGEST_ERROR = 0.15


def track(server, count):
    """Has the server run so many statements that differ."""
    lists = (
        ", ".join(["1", "1.0", "true", "'a'::text"][n // 4**at % 4] for at in range(7)) for n in range(count)
    )
    if count:
        server.run(*(f"SELECT {columns} FROM pgbench_branches WHERE bid = 1" for columns in lists))


def pgbench(server, bouncer, seconds, rate):
    """Each transaction's time in seconds, without the time by which it began late."""
    url = f"postgresql://app:{quote(PASSWORD)}@127.0.0.1:{bouncer.port}/shop"
    flags = f"-n -l -c {CLIENTS} -R {rate:g} -T {seconds:g} --random-seed 1".split()
    subprocess.run(
        [server.programs / "pgbench", *flags, url], cwd=bouncer.directory, check=True, capture_output=True
    )
    [log] = bouncer.directory.glob("pgbench_log.*")
    latency, lag = np.loadtxt(log, usecols=(2, 6), unpack=True)
    log.unlink()
    return (latency - lag) / 1e6


def without_constants(statement):
    return re.sub(r"[-$]?\d+", "?", statement).rstrip(";")


def compare(name, report, truth):
    """Prints a row, and returns the largest error; that of a missing percentile is 1."""
    given = {row["p"]: row["value"] for row in report.get("quantiles", ())}
    errors = [given.get(p, 0) / np.quantile(truth, p) - 1 for p in LEVELS]
    mean = (report.get("mean") or {"value": 0})["value"] / np.mean(truth) - 1
    print(
        f"{name[:32]:32} {len(truth):6}",
        *(
            f"{1e3 * np.quantile(truth, p):7.3f} {error:+6.1%}"
            for p, error in zip(LEVELS, errors, strict=True)
        ),
        f"{mean:+6.1%}",
        report["status"],
        *report["warnings"],
        "" if given else report["advice"],
    )
    return max(map(abs, errors))


def accuracy(server, bouncer, args):
    with Watch("postgres", server.url()) as statements, Watch("pgbouncer", bouncer.target) as pools:
        latencies = pgbench(server, bouncer, args.seconds, args.rate)
        ended = time.time()
        for watch in statements, pools:  # on a busy machine the estimates lag behind the polls
            watch.wait_for(
                lambda w=watch: all(r.get("end", 0) > ended for r in w.reports()), timeout=300, every=1
            )
        reports = {without_constants(each.get("title") or ""): each for each in statements.reports()}
        [pool] = pools.reports()
        used = [f"{cpu_seconds(each) / args.seconds:.0%}" for each in (statements, pools)]
        print(statements.log[statements.log.lower().rfind("\nqueue") :])
        print("CPU of the two commands:", *used)
    logged = defaultdict(list)
    for ms, text in re.findall(r"duration: (\S+) ms  plan:\n\tQuery Text: (.*)", server.log):
        logged[without_constants(text)].append(float(ms) / 1e3)
    print(f"{'':32} {'jobs':>6}", *(f"{f'p{100 * p:g} ms':>7} {'error':>6}" for p in LEVELS), "  mean")
    errors = [
        compare(text, reports[text], times) for text, times in logged.items() if len(times) >= len(latencies)
    ]
    compare("transactions, by pgbench", pool, latencies)
    own = np.array(re.findall(r"shop/app.* transaction time: (\d+) us", bouncer.log), float) / 1e6
    return max(errors), compare("transactions, by PgBouncer", pool, own)


def cost(server, bouncer, args):
    """The share of a core that the probe's connections use, from its start."""
    track(server, 5_000)
    with Watch("postgres", server.url()):
        start = time.monotonic()
        pgbench(server, bouncer, args.cost_seconds, args.rate)
        pids = server.run("SELECT pid FROM pg_stat_activity WHERE usename = 'mg1'")
        return sum(sum(psutil.Process(pid).cpu_times()[:2]) for (pid,) in pids) / (time.monotonic() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--rate", type=float, default=50, help="transactions a second")
    parser.add_argument("--tracked", type=int, default=0, help="other statements, while errors are measured")
    parser.add_argument("--cost-seconds", type=int, default=120)
    args = parser.parse_args()
    server, PgBouncer.workers = (
        Postgres(f"{STATEMENTS},auto_explain", "pg_stat_statements.max=6000"),
        POOL_SIZE,
    )
    with PgBouncer("verbose = 1", server) as bouncer:
        subprocess.run(
            [server.programs / "pgbench", "-iqs", str(SCALE), server.url("app")],
            check=True,
            capture_output=True,
        )
        server.run(SET_UP, "SELECT pg_stat_statements_reset()")
        track(server, args.tracked)
        server.run("ALTER ROLE app SET auto_explain.log_min_duration = 0")
        statements, transactions = accuracy(server, bouncer, args)
        share = cost(server, bouncer, args)
    return verdict(
        [
            ("postgres: the largest error of a statement's p50, p95 or p99", statements, "<=", LARGEST_ERROR),
            ("pgbouncer: the same for transactions", transactions, "<=", LARGEST_ERROR),
            ("postgres: the server's CPU with 5,000 statements, in cores", share, "<=", 0.02),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
