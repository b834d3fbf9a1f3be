"""Real servers that queue jobs, each on loopback with a producer and workers of its own.

Each is a `JobServer`. RabbitMQ itself is in `tests.support.rabbitmq`, since it is an MQTT broker too.
"""

from tests.support.servers.beanstalkd import Beanstalkd
from tests.support.servers.haproxy import HAProxy
from tests.support.servers.nginx import Nginx
from tests.support.servers.pgbouncer import PgBouncer
from tests.support.servers.rabbitmq import RabbitQueue
from tests.support.servers.redis import Redis

SERVERS = {server.kind: server for server in (Redis, HAProxy, Beanstalkd, Nginx, PgBouncer, RabbitQueue)}
