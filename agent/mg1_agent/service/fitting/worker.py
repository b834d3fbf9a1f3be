"""Where monitors live: in the daemon's own process, or in a worker, so that their fits have another core.

Both kinds of host take the same `Call`. The daemon writes it to a worker's stdin, and reads the result
from its stdout. The worker ends when its stdin does, so it outlives no daemon, however that ends.
"""

import contextlib
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import IO, Any, NamedTuple

from threadpoolctl import threadpool_limits

from mg1_agent.service.fitting.guarded import GuardedMonitor
from mg1_agent.service.logs import log_to_stderr


class WorkerLost(Exception):
    """A worker has ended, and its queues' windows with it."""


class Call(NamedTuple):
    key: int
    function: Callable[..., Any]
    """A method of the monitor that has this key, or `GuardedMonitor` itself, to make that monitor."""
    arguments: tuple[Any, ...]
    options: dict[str, object]
    abandoned: list[int]
    """The keys of monitors that will never be called again."""


class LocalHost:
    pid = None

    def __init__(self) -> None:
        self.monitors: dict[int, GuardedMonitor] = {}

    def run(self, call: Call) -> Any:
        for key in call.abandoned:
            self.monitors.pop(key, None)
        if call.function is not GuardedMonitor:
            return call.function(self.monitors[call.key], *call.arguments, **call.options)
        self.monitors[call.key] = call.function(*call.arguments)
        return None

    def close(self) -> None:
        self.monitors.clear()


class Worker:
    """The process starts with the first call. Calls block, and must come one at a time."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def run(self, call: Call) -> Any:
        process = self._process = self._process or _start()
        assert process.stdin
        assert process.stdout
        try:
            _send(call, process.stdin)
            result = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            raise WorkerLost(_ending(process.wait())) from None
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        if self._process:
            with contextlib.suppress(BrokenPipeError), self._process:
                self._process.kill()  # it holds nothing that is not either stored or given up


def serve() -> None:
    """The worker's side. Signals are for the daemon, which needs its workers until it has stored them."""
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    results, sys.stdout = sys.stdout.buffer, sys.stderr
    log_to_stderr()
    host = LocalHost()
    with threadpool_limits(1), contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            call = pickle.load(sys.stdin.buffer)
            try:
                result = host.run(call)
            except Exception as error:
                result = error
            _send(result, results)


def _start() -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    try:
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)
    except OSError as error:
        raise WorkerLost(f"cannot start a worker process: {error.strerror}") from None


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _ending(status: int) -> str:
    if status == -signal.SIGKILL:
        return "a worker process was killed; is the memory full?"
    return f"a worker process ended with status {status}"
