"""Watches in a process of their own, so that their fits have another core.

The daemon writes a call to the worker's stdin, and reads the result from its stdout. The worker ends when
its stdin does, so it outlives no daemon, however that ends.
"""

import contextlib
import itertools
import pickle
import signal
import subprocess
import sys
import weakref
from collections import Counter, deque
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from threadpoolctl import threadpool_limits

from mg1_agent.report import Report
from mg1_agent.service.fitting.local import LocalMonitor
from mg1_agent.service.fitting.views import Detail, View
from mg1_agent.service.logs import log_to_stderr
from mg1_agent.settings import Settings
from mg1_agent.state.records import Chunk

_OPEN = "open"


class WorkerLost(Exception):
    """A worker has ended, and its queues' windows with it."""


class _Call(NamedTuple):
    key: int
    method: str
    arguments: tuple[object, ...]
    options: dict[str, object]
    abandoned: list[int]
    """The keys of monitors that will never be called again."""


class Worker:
    """The process starts with the first call. Calls block, and must come one at a time."""

    def __init__(self) -> None:
        self.keys = itertools.count()
        self.abandoned: deque[int] = deque()
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def call(self, key: int, method: str, *arguments: object, **options: object) -> Any:
        process = self._process = self._process or _start()
        assert process.stdin
        assert process.stdout
        abandoned = [self.abandoned.popleft() for _ in range(len(self.abandoned))]
        try:
            _send(_Call(key, method, arguments, options, abandoned), process.stdin)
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


class RemoteMonitor:
    """Stands in for a `LocalMonitor` in a worker. Without a snapshot, it waits for nothing until used."""

    def __init__(
        self, worker: Worker, name: str, settings: Settings, snapshot: bytes | None = None, serial: int = 0
    ) -> None:
        self.name, self.settings = name, settings
        self._worker, self._key, self._opened = worker, next(worker.keys), False
        weakref.finalize(self, worker.abandoned.append, self._key)
        if snapshot is not None:
            self._open(snapshot, serial)

    def feed(self, chunks: Sequence[Chunk], *, flush: bool = False) -> tuple[int, Counter[str]]:
        taken, dropped = self._call("feed", chunks, flush=flush)
        return taken, dropped

    def refresh(self) -> View:
        view: View = self._call("refresh")
        return view

    def detail(self, report: Report, window: str) -> Detail:
        detail: Detail = self._call("detail", report, window)
        return detail

    def accept(self) -> None:
        self._call("accept")

    def reconfigure(self, settings: Settings) -> None:
        self._call("reconfigure", settings)
        self.settings = settings

    def snapshot(self) -> tuple[int, bytes]:
        serial, monitor = self._call("snapshot")
        return serial, monitor

    def _open(self, snapshot: bytes | None, serial: int) -> None:
        self._worker.call(self._key, _OPEN, self.name, self.settings, snapshot, serial)
        self._opened = True

    def _call(self, method: str, *arguments: object, **options: object) -> Any:
        if not self._opened:
            self._open(None, 0)
        return self._worker.call(self._key, method, *arguments, **options)


AnyMonitor = LocalMonitor | RemoteMonitor


def serve() -> None:
    """The worker's side. Signals are for the daemon, which needs its workers until it has stored them."""
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    results, sys.stdout = sys.stdout.buffer, sys.stderr
    log_to_stderr()
    monitors: dict[int, LocalMonitor] = {}
    with threadpool_limits(1), contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            _send(_answer(pickle.load(sys.stdin.buffer), monitors), results)


def _answer(call: _Call, monitors: dict[int, LocalMonitor]) -> object:
    for key in call.abandoned:
        monitors.pop(key, None)
    try:
        if call.method != _OPEN:
            return getattr(monitors[call.key], call.method)(*call.arguments, **call.options)
        arguments: Any = call.arguments
        monitors[call.key] = LocalMonitor(*arguments)
    except Exception as error:
        return error
    return None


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
