"""An MQTT broker inside this process. Only this module knows amqtt."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator

from amqtt.broker import Broker

from mg1_agent.mqtt.options import BrokerUrl


@contextlib.asynccontextmanager
async def embedded_broker() -> AsyncIterator[BrokerUrl]:
    """Lets anyone in, on a free loopback port."""
    for library in ("amqtt", "transitions"):  # they warn of every client that leaves
        logging.getLogger(library).setLevel(logging.CRITICAL)
    with socket.create_server(("127.0.0.1", 0)) as trial:
        address = f"127.0.0.1:{trial.getsockname()[1]}"
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    try:
        yield BrokerUrl.parse(f"mqtt://{address}")
    finally:
        await broker.shutdown()
