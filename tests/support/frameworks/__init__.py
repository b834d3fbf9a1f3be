"""Real job frameworks on a Redis of their own, with a producer, workers, and the log that the jobs keep.

The programs in `apps` leave each framework at its defaults, but for one quick retry of a failed job.
"""

import contextlib
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests.support.machine import need
from tests.support.process import Process
from tests.support.servers.redis import Redis

APPS = Path(__file__).parent / "apps"


class Worker(Process):
    def close(self):
        """Some frameworks wait long for their jobs, or leave children behind."""
        if self.running:
            for member in [parent := psutil.Process(self.pid), *parent.children(recursive=True)][::-1]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
            parent.wait(60)
        super().close()


class Framework(contextlib.ExitStack):
    """A subclass gives the commands of its producer and its workers, and the probe's name for a queue."""

    default_queue = "default"
    slots = 4
    """How many jobs the workers of one call of `employ` serve at once."""

    def __init__(self, queues=(), prefix=None):
        super().__init__()
        self.queues, self.prefix = list(queues) or [self.default_queue], prefix
        self.workers = []

    def __enter__(self):
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            command = self.producer()
            self.redis = self.enter_context(Redis())
            self._log = self.redis.directory / "jobs.log"
            self._log.touch()
            self._env = {"REDIS_URL": self.redis.target, "JOB_LOG": str(self._log), "PYTHONPATH": str(APPS)}
            self._env |= {"QUEUES": ",".join(self.queues), "PYTHONDONTWRITEBYTECODE": "1"}
            self._env |= {"KEY_PREFIX": self.prefix, "RQ_KEY_PREFIX": self.prefix} if self.prefix else {}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
            self._producer = self.enter_context(
                subprocess.Popen(command, env=os.environ | self._env, **pipes)
            )
            self.callback(self._producer.kill)
            assert self._producer.stdout.readline() == "ready\n"
            undo.pop_all()
        return self

    def employ(self):
        started = [self.enter_context(Worker(command, env=self._env)) for command in self.commands()]
        self.workers += started
        return started

    def submit(self, sleep, queue=None, *, work=0.0, fails=False, delay=0.0):
        order = {
            "queue": queue or self.queues[0],
            "sleep": sleep,
            "work": work,
            "fails": fails,
            "delay": delay,
        }
        self._producer.stdin.write(json.dumps(order) + "\n")

    def log(self, queue=None):
        """The start and the end of each attempt, as two arrays."""
        rows = [line.split() for line in self._log.read_text().splitlines()]
        return np.array([row[1:] for row in rows if queue in (None, row[0])], float).reshape(-1, 2).T

    def probe(self, **changes):
        return self.redis.probe(**{"queue": None} | changes)


def python_app(package):
    if not importlib.util.find_spec(package):
        pytest.skip(f"{package} is not installed; `make test-servers` installs it")
    return [sys.executable, APPS / f"{package}_app.py"]


class BullMQ(Framework):
    def producer(self):
        command = [need("node"), APPS / "bullmq_app.js"]
        if subprocess.run([command[0], "-e", "require.resolve('bullmq')"], cwd=APPS, check=False).returncode:
            pytest.skip("bullmq is not installed; `make test-servers` installs it")
        return command

    def commands(self):
        return [[need("node"), APPS / "bullmq_app.js", self.slots]]

    def name(self, queue):
        return f"{self.prefix or 'bull'}:{queue}:wait"


class Celery(Framework):
    default_queue = "celery"

    def producer(self):
        return python_app("celery")

    def commands(self):
        node = ["-n", f"celery@{len(self.workers)}", "-Q", ",".join(self.queues)]
        return [[sys.executable, "-m", "celery", "-A", "celery_app", "worker", "-c", self.slots, *node]]

    def name(self, queue):
        return (f"{self.prefix}:" if self.prefix else "") + (queue if len(self.queues) == 1 else "celery@*")


class Dramatiq(Framework):
    slots = 16

    def producer(self):
        return python_app("dramatiq")

    def commands(self):
        return [[sys.executable, "-m", "dramatiq", "dramatiq_app", "--processes", 2]]

    def name(self, queue):
        return f"{self.prefix or 'dramatiq'}:{queue}"


class RQ(Framework):
    slots = 2

    def producer(self):
        return python_app("rq")

    def commands(self):
        command = [sys.executable, "-m", "rq.cli", "worker", "--with-scheduler", "--url", self.redis.target]
        return [[*command, *self.queues]] * self.slots

    def name(self, queue):
        return f"{self.prefix or 'rq'}:queue:{queue}"


class Sidekiq(Framework):
    slots = 10

    def producer(self):
        need("sidekiq")
        return [need("ruby"), APPS / "sidekiq_app.rb"]

    def commands(self):
        queues = [word for queue in self.queues for word in ("-q", queue)]
        return [[need("sidekiq"), "-r", APPS / "sidekiq_app.rb", "-c", self.slots, *queues]]

    def name(self, queue):
        return f"queue:{queue if len(self.queues) == 1 else '*'}"


class Streams(Framework):
    """No framework, but consumers that each read ten entries of a stream at once."""

    def producer(self):
        return [sys.executable, APPS / "streams_app.py"]

    def commands(self):
        return [[*self.producer(), self.slots]]

    def name(self, queue):
        return f"{queue}.pool"


FRAMEWORKS = {kind.__name__.lower(): kind for kind in (BullMQ, Celery, Dramatiq, RQ, Sidekiq)}
