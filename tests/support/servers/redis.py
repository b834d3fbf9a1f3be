"""A Redis stream with one consumer group."""

import redis

from tests.support.machine import free_port, need
from tests.support.servers.base import HOST, JobServer


class Redis(JobServer):
    kind, queue = "redis", "jobs/pool"

    def __init__(self, *options):
        self.program = need("redis-server")
        super().__init__(options)
        self.port = free_port()
        self.target = f"redis://{HOST}:{self.port}"
        self.client = redis.Redis(HOST, self.port, protocol=2, socket_timeout=None)

    def command(self):
        return [self.program, "--bind", HOST, "--port", self.port, "--save", "", *self.arguments]

    def employ(self, serve):
        def work(name):
            while True:
                [(_, [(key, entry)])] = link.xreadgroup("pool", name, {"jobs": ">"}, count=1, block=0)
                serve(int(entry[b"job"]))
                link.xack("jobs", "pool", key)

        link = redis.Redis.from_url(self.target, protocol=2, socket_timeout=None)  # which does not retry
        link.xgroup_create("jobs", "pool", mkstream=True)
        for number in range(self.workers):
            self.spawn(work, f"worker{number}")

    def submit(self, job):
        self.client.xadd("jobs", {"job": job})
