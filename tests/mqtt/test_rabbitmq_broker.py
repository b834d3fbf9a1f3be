"""The client on a second real broker. RABBITMQ_SCRIPTS names the `bin` folder of another build."""

import asyncio
import json
import os

import pytest

from mg1_agent.mqtt.errors import Refused
from mg1_agent.mqtt.options import BrokerUrl, MqttOptions
from mg1_agent.mqtt.publisher import Publisher
from mg1_agent.samples import Samples
from tests.support import free_port
from tests.support.listening import listening, until
from tests.support.rabbitmq import RabbitMQ

pytestmark = pytest.mark.servers

TIMES = [1797855382 + step / 4 for step in range(2500)]
SAMPLES = Samples(TIMES, {"workload": [step % 7 / 3 for step in range(2500)]})
WORKLOAD, JOBS = "mg1/+/workload", "mg1/+/jobs"


@pytest.fixture(scope="module")
def url():
    """Its user may touch only workload topics."""
    port = free_port()
    config = f"mqtt.listeners.tcp.1 = 127.0.0.1:{port}"
    with RabbitMQ(config, plugins=["rabbitmq_mqtt"], scripts=os.environ.get("RABBITMQ_SCRIPTS")) as server:
        server.control("set_topic_permissions", "guest", "amq.topic", "workload$", "workload$")
        yield BrokerUrl.parse(f"mqtt://127.0.0.1:{port}")


def times(subscriber):
    return [time for message in subscriber.got for time in json.loads(message[1])["t"]]


async def publish(url, topic, samples=SAMPLES):
    async with Publisher(MqttOptions(url=url), print) as publisher:
        await publisher.publish(topic, samples, patience=0)


async def test_every_sample_comes_once_though_the_optional_topic_is_forbidden(url, caplog):
    filters = WORKLOAD, JOBS, "+/q/workload"
    async with listening(MqttOptions(url=url), *filters, optional=frozenset([JOBS])) as subscriber:
        await publish(url, "mg1/q/workload")
        await until(lambda: TIMES[-1] in times(subscriber))
    assert times(subscriber) == TIMES
    assert f"refused the subscription to '{JOBS}'" in caplog.text


async def test_a_forbidden_subscription_is_not_blamed_on_a_twin(url, caplog):
    async with listening(MqttOptions(url=url), WORKLOAD, JOBS, ready=False) as subscriber:
        while not subscriber.got:
            await asyncio.sleep(0.5)
            await publish(url, "mg1/q/workload")
        assert f"refused the subscription to '{JOBS}'" in subscriber.problem
    assert "client ID" not in caplog.text


async def test_a_forbidden_message_is_refused(url):
    with pytest.raises(Refused, match="access rules"):
        await publish(url, "mg1/q/jobs")


async def test_what_was_not_acknowledged_comes_again(url):
    options = MqttOptions(url=url, client_id="agent")
    one, two = (Samples([time], {"workload": [0]}) for time in (1, 2))
    async with listening(options, WORKLOAD, persistent=True, manual_ack=True) as first:
        await publish(url, "mg1/q/workload", one)
        await until(lambda: first.got)
        first.acknowledge(first.received())
        await publish(url, "mg1/q/workload", two)
        await until(lambda: times(first) == [1, 2])
    async with listening(options, WORKLOAD, persistent=True) as second:
        await until(lambda: second.got)
    assert times(second) == [2]
