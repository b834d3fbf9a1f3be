"""An HAProxy backend, with the statistics on TCP, on a Unix socket and on a page."""

from tests.support.machine import free_port, need
from tests.support.servers.base import HOST, HttpProxy, connect


class HAProxy(HttpProxy):
    """`backend` is more lines for the backend, after which other sections may follow."""

    kind, queue = "haproxy", "pool"

    def __init__(self, backend="", mode="http"):
        self.program = need("haproxy")
        super().__init__()
        self.port, self.stats_port, self._backend, self._mode = free_port(), free_port(), backend, mode
        self.target = f"{HOST}:{self.stats_port}"
        self.socket_path = self.directory / "stats.sock"

    def command(self):
        (self.directory / "haproxy.cfg").write_text(f"""
global
    maxconn 1000
    nbthread 1
    stats socket ipv4@{self.target} level user
    stats socket {self.socket_path} level user
defaults
    mode {self._mode}
    timeout connect 5s
    timeout client 5m
    timeout server 5m
    timeout queue 5m
frontend door
    bind {HOST}:{self.port}
    default_backend pool
backend pool
    server only {self.upstream} maxconn {self.workers}
    {self._backend}
""")
        return [self.program, "-db", "-f", "haproxy.cfg", *self.arguments]

    def is_ready(self):
        connect(self.stats_port).close()  # on `port`, that would be a job in TCP mode
        return self.socket_path.exists()
