"""An application that knows nothing of the agent: four workers take mail from a Redis stream.

    python mail.py redis://HOST:PORT

A job takes 50 ms on average, times the number in the key `slowdown`.
"""

import contextlib
import random
import sys
import threading
import time
from typing import Any

import redis

STREAM, GROUP = "mail", "senders"
WORKERS = 4
JOBS_PER_SECOND = 40
MEAN_SECONDS = 0.05
GAMMA_SHAPE = 3


def submit(server: Any) -> None:
    gaps = random.Random(WORKERS)
    while True:
        server.xadd(STREAM, {"to": "someone"}, maxlen=100_000)
        time.sleep(gaps.expovariate(JOBS_PER_SECOND))


def work(server: Any, number: int) -> None:
    sizes = random.Random(number)
    while True:
        for _, [(entry, _)] in server.xreadgroup(
            GROUP, f"worker-{number}", {STREAM: ">"}, count=1, block=1000
        ):
            slowdown = float(server.get("slowdown") or 1)
            time.sleep(slowdown * sizes.gammavariate(GAMMA_SHAPE, MEAN_SECONDS / GAMMA_SHAPE))
            server.xack(STREAM, GROUP, entry)


def main(url: str) -> None:
    server = redis.Redis.from_url(url)
    with contextlib.suppress(redis.ResponseError):  # the group is there from an earlier run
        server.xgroup_create(STREAM, GROUP, mkstream=True)
    for number in range(WORKERS):
        threading.Thread(target=work, args=(server, number), daemon=True).start()
    submit(server)


if __name__ == "__main__":
    main(sys.argv[1])
