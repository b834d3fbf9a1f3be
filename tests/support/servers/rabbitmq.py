"""A RabbitMQ queue whose consumers hold one message each."""

import asyncio
import concurrent.futures
import threading

import aio_pika

from tests.support.rabbitmq import RabbitMQ
from tests.support.servers.base import JobServer


class RabbitQueue(RabbitMQ, JobServer):
    kind, queue = "rabbitmq", "jobs"

    @property
    def target(self):
        return self.url

    def employ(self, serve):
        async def handle(message):
            await asyncio.to_thread(serve, int(message.body))
            await message.ack()

        async def run():
            loop = asyncio.get_running_loop()
            loop.set_default_executor(concurrent.futures.ThreadPoolExecutor(self.workers + 1))
            connection = await aio_pika.connect(self.url)
            for _ in range(self.workers):
                channel = await connection.channel(publisher_confirms=False)
                await channel.set_qos(prefetch_count=1)
                await (await channel.declare_queue(self.queue, durable=True)).consume(handle)
            publish = channel.default_exchange.publish
            self.submit = lambda job: asyncio.run_coroutine_threadsafe(
                publish(aio_pika.Message(str(job).encode()), self.queue), loop
            )
            ready.set()
            await asyncio.Event().wait()

        ready = threading.Event()
        self.spawn(asyncio.run, run())
        self.wait_for(ready.is_set, "the consumers")
