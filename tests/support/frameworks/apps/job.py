"""The job that every Python framework runs, and the orders that its producer reads."""

import json
import os
import sys
import time

URL, PREFIX = os.environ["REDIS_URL"], os.environ.get("KEY_PREFIX")


def run(order):
    """Computes for `work` seconds of CPU, sleeps for `sleep`, and logs the attempt."""
    start, done = time.time(), time.thread_time() + order["work"]
    while time.thread_time() < done:
        pass
    time.sleep(order["sleep"])
    with open(os.environ["JOB_LOG"], "a") as log:  # noqa: PTH123
        log.write(f"{order['queue']} {start} {time.time()}\n")
    if order["fails"]:
        raise RuntimeError("as ordered")


def orders():
    print("ready", flush=True)
    return map(json.loads, sys.stdin)
