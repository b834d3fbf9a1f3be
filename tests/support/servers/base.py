"""What the servers share."""

import contextlib
import socket
import threading

import psutil

from mg1_agent.probes import Probe
from tests.support.process import Process

HOST = "127.0.0.1"


class JobServer(Process):
    """A subclass gives `kind`, `target`, `queue`, `port`, and two methods.

    `submit(job)` sends a job, which is a number, and does not wait for it. `employ(serve)` starts the
    workers, which call `serve(job)` while they hold one.
    """

    workers = 2
    _stopped = ()

    def is_ready(self):
        connect(self.port).close()
        return True

    def probe(self, **changes):
        return Probe(**{"kind": self.kind, "target": self.target, "queue": self.queue} | changes)

    def spawn(self, work, *arguments):
        """In a thread, which may lose its connection when the server stops."""
        process = self.popen

        def run():
            try:
                work(*arguments)
            except Exception:
                if process not in self._stopped:
                    raise

        threading.Thread(target=run, daemon=True).start()

    @contextlib.contextmanager
    def frozen(self):
        family = [parent := psutil.Process(self.pid), *parent.children(recursive=True)]
        for member in family:
            member.suspend()
        try:
            yield
        finally:
            for member in family:
                member.resume()

    def wait(self, *timeout):
        self._stopped = (*self._stopped, self.popen)
        return super().wait(*timeout)

    def signal(self, sig):
        self._stopped = (*self._stopped, self.popen)
        super().signal(sig)


def connect(port):
    link = socket.create_connection((HOST, port))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


class HttpProxy(JobServer):
    """Jobs are requests to `port`, which the server passes on to `upstream`."""

    def __init__(self):
        super().__init__()
        self._listener = socket.create_server((HOST, 0))
        self.upstream = f"{HOST}:{self._listener.getsockname()[1]}"

    def submit(self, job):
        def request():
            with connect(self.port) as link:
                link.sendall(f"GET /{job} HTTP/1.1\r\nHost: pool\r\nConnection: close\r\n\r\n".encode())
                link.recv(4096)

        self.spawn(request)

    def employ(self, serve):
        def answer(link):
            with link:
                serve(int(link.recv(4096).split()[1][1:]))
                link.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")

        def accept():
            while True:
                self.spawn(answer, self._listener.accept()[0])

        self.spawn(accept)

    def close(self):
        super().close()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
