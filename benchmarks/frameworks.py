"""`mg1-agent watch redis URL` on each real job framework, live, against the jobs' own log.

    python -m benchmarks.frameworks [--seconds 600] [--loads 0.55,0.9] [CASE ...]

The cases run side by side. It needs what `make test-servers` installs. A figure is good if it is within 10%
of the truth, or if its confidence interval holds the truth; an asterisk marks an interval that does not.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.support.frameworks import RQ, BullMQ, Celery, Dramatiq, Sidekiq, Streams
from tests.support.frameworks.trial import Watch, compare, is_good, send_jobs

CASES = {  # a framework, and the mean time of a job in seconds
    "bullmq": (BullMQ, 0.5),
    "celery": (Celery, 0.5),
    "celery-long": (Celery, 3.0),
    "dramatiq": (Dramatiq, 1.5),
    "rq": (RQ, 1.0),
    "sidekiq": (Sidekiq, 1.0),
    "streams": (Streams, 0.5),
}


def run(case, load, seconds):
    """Prints a row of the table, and returns whether every figure is good."""
    os.setsid()  # Linux shares the CPU among sessions, and the cases would starve in one
    kind, mean = CASES[case]
    with kind() as framework:
        queue = framework.default_queue
        framework.employ()
        framework.submit(0)
        with Watch(framework) as watch:
            send_jobs(framework, load, {queue: mean}, seconds)
            report = watch.report(queue)
        start, end = framework.log()
    errors = compare(report, start, end, framework.slots)
    figures = (f"{name} {error:+.1%}{'' if held else '*'}" for name, (error, held) in errors.items())
    print(f"{case:12} load {load:.0%}, {len(end)} jobs:", *figures, report["status"], *report["warnings"])
    return is_good(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--loads", default="0.55,0.9")
    args = parser.parse_args()
    trials = [(case, float(load), args.seconds) for case in args.cases for load in args.loads.split(",")]
    with ProcessPoolExecutor(len(trials), max_tasks_per_child=1) as pool:
        return int(not all(list(pool.map(run, *zip(*trials, strict=True)))))


if __name__ == "__main__":
    sys.exit(main())
