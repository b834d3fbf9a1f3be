"""The messages that wait in one RabbitMQ queue."""

from mg1_agent.probes.declaration import Declaration
from mg1_agent.probes.servers.prefetch import PREFETCH

DECLARATION = Declaration(
    reads="a RabbitMQ queue",
    target="amqp://USER@localhost:5672/VHOST",
    fields=("waiting", "workers"),
    options=(PREFETCH,),
    queue="the queue",
    needs_queue="AMQP cannot list RabbitMQ's queues",
    extra="rabbitmq",
)
