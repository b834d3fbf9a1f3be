"""A token bucket that shows its debt as a Prometheus gauge.

    python examples/token_bucket.py [PORT]       # configure drain_rate: 1000
    mg1-agent probe gauge http://127.0.0.1:8000/metrics bucket_debt_tokens --interval 0.02

The debt is a workload: each request adds its cost, and time takes it away at a steady rate. The
service times that the agent reports are the requests' costs, divided by that rate.
"""

import random
import sys
import threading
import time

from prometheus_client import CollectorRegistry, Gauge, start_http_server


class TokenBucket:
    def __init__(self, rate, capacity):
        self.rate, self.capacity = rate, capacity
        self._full_at = 0.0
        self._lock = threading.Lock()

    def debt(self):
        """The tokens that the bucket lacks at this very moment."""
        return max(0.0, self._full_at - time.monotonic()) * self.rate

    def reserve(self, cost):
        """Takes the tokens, on credit if need be, and returns the seconds that the request must wait."""
        with self._lock:
            self._full_at = max(self._full_at, time.monotonic()) + cost / self.rate
            return max(0.0, self.debt() - self.capacity) / self.rate


def main(port="8000"):
    bucket = TokenBucket(rate=1000, capacity=200)

    # `set_function` reads the debt at each scrape. A gauge that is `set` at each request would stand
    # still between requests, and be no workload.
    registry = CollectorRegistry()
    Gauge("bucket_debt_tokens", "Tokens that the bucket lacks.", registry=registry).set_function(bucket.debt)
    start_http_server(int(port), "127.0.0.1", registry)

    users = random.Random(0)  # made-up traffic: 18 requests a second, which cost 20 to 60 tokens each
    while True:
        time.sleep(users.expovariate(18))
        bucket.reserve(users.uniform(20, 60))


if __name__ == "__main__":
    main(*sys.argv[1:])
