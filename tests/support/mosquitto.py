"""A real Mosquitto."""

import getpass
import socket

import paho.mqtt.publish

from tests.support.machine import free_port, need
from tests.support.process import Process


class Mosquitto(Process):
    """`extra` lines follow the listener, so they can add TLS, passwords or more listeners.

    `config` replaces the whole file, and must listen on `port`.
    """

    def __init__(self, extra="", *, port=None, anonymous=True, config=None):
        self.program = need("mosquitto")
        super().__init__()
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = config or (
            f"listener {self.port} 127.0.0.1\nallow_anonymous {str(anonymous).lower()}\n{extra}"
        )

    def command(self):
        path = self.directory / "mosquitto.conf"
        # Started by root, Mosquitto would change to a user who cannot read the test's files.
        path.write_text(f"user {getpass.getuser()}\n{self.config}\n")
        return [self.program, "-c", path]

    def is_ready(self):
        socket.create_connection(("127.0.0.1", self.port), timeout=5).close()
        return True

    def publish(self, topic, *payloads, qos=1, retain=False, **options):
        """Sends the payloads in order, and returns when the broker has them all."""
        messages = [(topic, payload, qos, retain) for payload in payloads]
        paho.mqtt.publish.multiple(messages, hostname="127.0.0.1", port=self.port, **options)
