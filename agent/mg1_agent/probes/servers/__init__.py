"""One package for each kind of probe: its `DECLARATION`, and a module `reader` with its `Reader`."""

import pkgutil
from importlib import import_module

from mg1_agent.probes.declaration import Declaration

_ALL = ("waiting", "busy", "arrived", "completed")
_MODULES = {
    "redis": Declaration(
        reads="a Redis stream's consumer groups, or a list",
        target="redis://localhost:6379",
        fields=_ALL,
        queue="STREAM/GROUP, or a list",
        reader="redis",
    ),
    "haproxy": Declaration(
        reads="HAProxy's backends",
        target="/run/haproxy/admin.sock, HOST:PORT or the stats page's URL",
        fields=_ALL,
        queue="a backend",
        reader="haproxy",
    ),
    "beanstalkd": Declaration(
        reads="beanstalkd's tubes", target="localhost:11300", fields=_ALL, queue="a tube", reader="beanstalkd"
    ),
    "nginx": Declaration(
        reads="the requests of an nginx",
        target="http://localhost/stub_status",
        fields=("busy", "arrived"),
        default_queue=lambda probe: "nginx",
        reader="nginx",
    ),
    "rabbitmq": Declaration(
        reads="a RabbitMQ queue",
        target="amqp://USER@localhost:5672/VHOST",
        fields=("waiting", "workers"),
        queue="the queue",
        needs_queue="AMQP cannot list RabbitMQ's queues",
        extra="rabbitmq",
        reader="rabbitmq",
    ),
}

KINDS: dict[str, Declaration] = _MODULES | {
    found.name: import_module(f"{__name__}.{found.name}").DECLARATION
    for found in pkgutil.iter_modules(__path__)
    if found.ispkg
}
