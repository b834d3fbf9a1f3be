"""A real RabbitMQ, with every listener on loopback."""

import os
import socket
import subprocess
from pathlib import Path

from tests.support.machine import free_port, need
from tests.support.process import Process

DEBIAN_SCRIPTS = Path("/usr/lib/rabbitmq/bin")
"""Debian's scripts on the PATH are wrappers, which change to its own user and folders."""


def _script(name):
    return DEBIAN_SCRIPTS / name if (DEBIAN_SCRIPTS / name).exists() else need(name)


class RabbitMQ(Process):
    """`config` is more lines of rabbitmq.conf. `guest` may log in. A start takes some 10 CPU-seconds.

    `scripts` is the folder of another build's `rabbitmq-server`, which must also have its `erl` and `epmd`.
    """

    def __init__(self, config="", *, plugins=(), scripts=None):
        self._script = _script if scripts is None else lambda name: Path(scripts) / name
        self.program = self._script("rabbitmq-server")
        epmd, epmd_port = need("epmd") if scripts is None else Path(scripts) / "epmd", free_port()
        super().__init__()
        self.port = free_port()
        self.url = f"amqp://127.0.0.1:{self.port}/"
        self._epmd = Process([epmd, "-address", "127.0.0.1", "-port", epmd_port])
        folder = self.directory
        (folder / "rabbitmq.conf").write_text(f"listeners.tcp.1 = 127.0.0.1:{self.port}\n{config}\n")
        (folder / "plugins").write_text(f"[{','.join(plugins)}].")
        self.env = {
            "PATH": os.pathsep.join([str(Path(epmd).parent), os.environ["PATH"]]),
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(epmd_port),
            "ERL_AFLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none",
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_LOG_BASE": str(folder / "log"),
        }

    def command(self):
        return [self.program]

    def start(self):
        if not self._epmd.running:
            self._epmd.start()
        self._starts = self.log.count("Server startup complete")
        return super().start()

    def is_ready(self):
        if self.log.count("Server startup complete") == self._starts:
            return False
        socket.create_connection(("127.0.0.1", self.port), timeout=5).close()
        return True

    def close(self):
        super().close()
        self._epmd.close()

    def control(self, *arguments):
        """Runs rabbitmqctl, and returns what it printed."""
        command = [self._script("rabbitmqctl"), *arguments]
        return subprocess.run(
            command, env=os.environ | self.env, check=True, capture_output=True, text=True
        ).stdout
