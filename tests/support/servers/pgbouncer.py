"""A PgBouncer pool in front of a PostgreSQL. A job is a transaction."""

import queue

import psycopg

from tests.support.machine import free_port, need
from tests.support.servers.base import HOST, JobServer
from tests.support.servers.postgres import Postgres, unprivileged

PASSWORD = "p@ss word"


class PgBouncer(JobServer):
    """The database `shop` is pooled by transaction, and `legacy` by session. `more` is more settings."""

    kind, queue = "pgbouncer", "shop"

    def __init__(self, more="", postgres=None):
        self.program = need("pgbouncer")
        self.postgres = postgres or Postgres()
        super().__init__()
        self.port, self._more = free_port(), more
        self.target = f"postgresql://watcher:p%40ss%20word@{HOST}:{self.port}/pgbouncer"

    def command(self):
        if not self.postgres.running:
            self.postgres.start()
        upstream = f"host={HOST} port={self.postgres.port} dbname=postgres"
        (self.directory / "users").write_text(f'"app" "{PASSWORD}"\n"watcher" "{PASSWORD}"\n')
        (self.directory / "pgbouncer.ini").write_text(
            f"[databases]\nshop = {upstream}\nlegacy = {upstream} pool_mode=session\n"
            f"[pgbouncer]\nlisten_addr = {HOST}\nlisten_port = {self.port}\n"
            f"unix_socket_dir = {self.directory}\n"
            "auth_type = md5\nauth_file = users\nstats_users = watcher\nmax_client_conn = 500\n"
            f"pool_mode = transaction\ndefault_pool_size = {self.workers}\n{self._more}\n"
        )
        return [*unprivileged(self.directory), self.program, "pgbouncer.ini"]

    def client(self, database="shop", user="app"):
        return psycopg.connect(
            host=HOST, port=self.port, user=user, password=PASSWORD, dbname=database, autocommit=True
        )

    def employ(self, serve):
        def transact(job):
            try:
                client = idle.get_nowait()
            except queue.Empty:
                client = self.client()
            with client.transaction():
                serve(job)
            idle.put(client)

        idle = queue.SimpleQueue()
        for _ in range(20):
            idle.put(self.client())
        self.submit = lambda job: self.spawn(transact, job)

    def close(self):
        super().close()
        self.postgres.close()
