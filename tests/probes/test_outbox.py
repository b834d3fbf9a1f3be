"""The probes' buffer, with a real Mosquitto."""

import asyncio

import pytest

from mg1_agent.mqtt.errors import Refused
from mg1_agent.mqtt.options import BrokerUrl, MqttOptions
from mg1_agent.mqtt.publisher import Publisher
from mg1_agent.probes.outbox import Outbox
from tests.support import Mosquitto, wait_for
from tests.support.subscriber import Subscriber

IDLE = {"workload": 0}


async def test_a_long_outage_costs_the_oldest_samples_and_says_so():
    told = []

    async def sample(broker, outbox):
        outbox.put("a", 0, IDLE)
        await asyncio.to_thread(wait_for, lambda: told)
        for time in range(1, 5000):
            outbox.put("a", time, IDLE)
        await asyncio.to_thread(broker.start)
        await asyncio.to_thread(wait_for, lambda: publisher.sent)

    with Mosquitto("persistence true") as broker, Subscriber(broker) as subscriber:
        broker.stop()
        async with Publisher(MqttOptions(url=BrokerUrl.parse(broker.url)), told.append) as publisher:
            outbox = Outbox(publisher, 2500, told.append)
            await outbox.deliver_during(asyncio.create_task(sample(broker, outbox)))
        wait_for(lambda: len(subscriber.samples) == publisher.sent)
    assert [time for time, _ in subscriber.samples] == [0, *range(2500, 5000)]
    assert "connection refused" in told[0]
    assert "dropping the oldest" in told[1]
    assert "connected" in told[-1]


async def test_a_refused_topic_does_not_hold_up_the_others_but_alone_it_is_an_error(tmp_path):
    async def deliver(*topics):
        async with Publisher(MqttOptions(url=BrokerUrl.parse(broker.url)), told.append) as publisher:
            outbox = Outbox(publisher, 10, told.append)
            for time, topic in enumerate(topics):
                outbox.put(topic, time, IDLE)
            await outbox.deliver_during(asyncio.create_task(asyncio.sleep(0)))
        return publisher.sent, outbox.refused

    told = []
    (tmp_path / "acl").write_text("topic readwrite open\n")
    with Mosquitto(f"acl_file {tmp_path}/acl") as broker:
        assert await deliver("shut", "open", "shut", "open") == (2, {"shut"})
        assert "those samples are lost" in told[-1]
        with pytest.raises(Refused):
            await deliver("shut")
