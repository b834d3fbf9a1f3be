"""A PostgreSQL of the test's own. MG1_TEST_POSTGRES names the folder of another version's programs."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import psycopg

from tests.support.machine import free_port, need
from tests.support.process import Process
from tests.support.servers.base import HOST

STATEMENTS = "shared_preload_libraries=pg_stat_statements"
SET_UP = "CREATE EXTENSION pg_stat_statements; CREATE ROLE mg1 LOGIN IN ROLE pg_read_all_stats"


def unprivileged(folder):
    """For a program that refuses root. Gives the folder away, and returns the words to put before it."""
    if os.geteuid():
        return []
    shutil.chown(folder, 65534)
    return [need("setpriv"), "--reuid=65534", "--regid=65534", "--clear-groups"]


class Postgres(Process):
    """Its administrator is `app`. Each of the `settings` is NAME=VALUE."""

    def __init__(self, *settings):
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        chosen = os.environ.get("MG1_TEST_POSTGRES") or (
            debian[-1] if debian else Path(need("initdb")).parent
        )
        self.programs, self.settings = Path(chosen), settings
        super().__init__()
        self.port = free_port()

    def command(self):
        prefix = unprivileged(self.directory)
        if not (self.directory / "data").exists():
            create = [
                self.programs / "initdb",
                "--no-sync",
                "--auth=trust",
                "--username=app",
                "-EUTF8",
                "data",
            ]
            subprocess.run([*prefix, *create], cwd=self.directory, check=True, capture_output=True)
        flags = ["-D", "data", "-h", HOST, "-p", self.port, "-k", "", "-F"]
        return [*prefix, self.programs / "postgres", *flags, *(f"--{each}" for each in self.settings)]

    def is_ready(self):
        try:
            self.client().close()
        except psycopg.OperationalError:
            return False
        return True

    def stop(self, sig=signal.SIGINT):  # at SIGTERM it would wait for its clients
        return super().stop(sig)

    def url(self, user="mg1", database="postgres"):
        return f"postgresql://{user}@{HOST}:{self.port}/{database}"

    def client(self, user="app", database="postgres"):
        return psycopg.connect(self.url(user, database), autocommit=True, prepare_threshold=None)

    def run(self, *statements, **login):
        """The rows of the last statement, if it gives any."""
        with self.client(**login) as client:
            cursor = [client.execute(statement) for statement in statements][-1]
            return cursor.fetchall() if cursor.description else None
