"""The agent's own subscriber in a test's event loop, with no daemon behind it."""

import asyncio
import contextlib

from mg1_agent.mqtt.options import BrokerUrl, MqttOptions
from mg1_agent.mqtt.subscriber import Subscriber


def options_for(broker, **more):
    return MqttOptions(url=BrokerUrl.parse(str(broker.url)), **more)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110 - any condition will do
            await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def listening(options, *filters, ready=True, persistent=False, **more):
    """A running subscriber, whose `got` has what its receiver was given."""
    got = []
    subscriber = Subscriber(
        options, frozenset(filters), lambda *message: got.append(message), persistent=persistent, **more
    )
    subscriber.got = got
    task = asyncio.create_task(subscriber.run())
    try:
        await until(lambda: subscriber.ready or not ready or task.done())
        yield subscriber
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
