"""A program that a test starts, watches and always stops."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.waiting import wait_for


class Process:
    """Runs for the length of a `with` block, in a scratch `directory` that lasts across restarts.

    A subclass gives `command` and `is_ready`.
    """

    def __init__(self, arguments=(), *, env=None):
        self.arguments = list(arguments)
        self.env = dict(env or {})
        self.directory = Path(tempfile.mkdtemp(prefix="mg1-test-"))
        self.popen = None
        self._log = self.directory / "output.log"
        self._log.touch()

    def command(self):
        return self.arguments

    def is_ready(self):
        return True

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

    def start(self):
        """Starts the program and waits until it is ready."""
        with self._log.open("ab") as log:
            self.popen = subprocess.Popen(
                [str(word) for word in self.command()],
                cwd=self.directory,
                env=os.environ | self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        self.wait_for(self.is_ready, f"{self.name} to be ready")
        return self

    def stop(self, sig=signal.SIGTERM):
        """Sends the signal, waits for the end, and returns the exit status."""
        self.signal(sig)
        self.signal(signal.SIGCONT)  # a frozen process could not act on the first
        return self.wait()

    def restart(self, sig=signal.SIGTERM):
        self.stop(sig)
        return self.start()

    def close(self):
        """Ends the program and removes its directory. pytest shows the log if the test failed."""
        if self.running:
            try:
                self.stop()
            except subprocess.TimeoutExpired:
                self.stop(signal.SIGKILL)
        self._last_log = self.log
        if "PYTEST_CURRENT_TEST" in os.environ:
            print(f"--- {self.name} ---\n{self._last_log[-4000:]}", file=sys.stderr)
        shutil.rmtree(self.directory, ignore_errors=True)

    def signal(self, sig):
        self.popen.send_signal(sig)

    def wait(self, timeout=60):
        return self.popen.wait(timeout)

    def wait_for(self, condition, what="the condition", **options):
        """Like `wait_for`, but fails at once if the program ends first."""

        def holds_or_ended():
            if self.running:
                return condition()
            try:
                result = condition()
            except ConnectionError:
                result = None
            assert result, f"{self.name} ended with {self.popen.returncode} before {what}:\n{self.log}"
            return result

        return wait_for(holds_or_ended, what, **options)

    def wait_for_log(self, text, *, times=1, **options):
        self.wait_for(lambda: self.log.count(text) >= times, f"{text!r} in the log", **options)

    @property
    def name(self):
        return type(self).__name__

    @property
    def pid(self):
        return self.popen.pid

    @property
    def running(self):
        return self.popen is not None and self.popen.poll() is None

    @property
    def log(self):
        """All that it has written to stdout and stderr, in every run."""
        return self._log.read_text(errors="replace") if self._log.exists() else self._last_log
