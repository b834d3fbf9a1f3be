"""The probes' buffer, with a real Mosquitto that starts late."""

import asyncio

from mg1_agent.mqtt.publisher import Publisher
from mg1_agent.probes.outbox import Outbox
from mg1_agent.service.config import BrokerUrl, MqttConfig
from tests.support import Mosquitto, wait_for
from tests.support.subscriber import Subscriber


async def test_a_long_outage_costs_the_oldest_samples_and_says_so():
    told = []

    async def sample(broker, outbox):
        outbox.put(0, 0)
        await asyncio.to_thread(wait_for, lambda: told)
        for time in range(1, 5000):
            outbox.put(time, 0)
        await asyncio.to_thread(broker.start)
        await asyncio.to_thread(wait_for, lambda: publisher.sent)

    with Mosquitto("persistence true") as broker, Subscriber(broker) as subscriber:
        broker.stop()
        async with Publisher(MqttConfig(url=BrokerUrl.parse(broker.url)), "a", told.append) as publisher:
            outbox = Outbox(publisher, 2500, told.append)
            await outbox.deliver_during(asyncio.create_task(sample(broker, outbox)))
        wait_for(lambda: len(subscriber.samples) == publisher.sent)
    assert [time for time, _ in subscriber.samples] == [0, *range(2500, 5000)]
    assert "connection refused" in told[0]
    assert "dropping the oldest" in told[1]
    assert "connected" in told[-1]
