"""The demo: simulated queues, a broker and the real daemon in one process, all on loopback."""

import asyncio
import signal
import time

import msgspec

from mg1_agent.mqtt import connection as mqtt
from mg1_agent.service.config import Address, Config, HttpConfig, MqttConfig
from mg1_agent.service.daemon import Daemon
from mg1_agent.settings import Window
from mg1_agent.sources.demo.broker import embedded_broker
from mg1_agent.sources.demo.screen import Screen
from mg1_agent.sources.demo.story import WINDOW, Story

BEAT = 0.5
REFRESH = 1.0


async def run(listen: Address) -> None:
    """Runs until SIGTERM or Ctrl-C."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with embedded_broker() as url:
        config = Config(
            mqtt=MqttConfig(url=url, version="3.1.1"),
            http=HttpConfig(listen=listen),
            windows={"recent": Window(samples=WINDOW), "all": Window()},
            refresh=REFRESH,
        )
        async with Daemon(config) as daemon, mqtt.connect(config.mqtt) as connection:
            tasks = [
                asyncio.create_task(job) for job in (stop.wait(), daemon.failure(), _play(daemon, connection))
            ]
            done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in pending:
                task.cancel()
            await asyncio.wait(pending)
            done.pop().result()


async def _play(daemon: Daemon, connection: mqtt.Connection) -> None:
    while not daemon.ready:  # noqa: ASYNC110 - the daemon has no event for this
        await asyncio.sleep(0.02)
    story, start = Story(time.time()), time.monotonic()
    with Screen(story, f"http://{daemon.address}/", str(daemon.config.mqtt.url)) as screen:
        while True:
            for name, samples in story.advance(time.monotonic() - start).items():
                payload = msgspec.json.encode({"t": samples.times.tolist(), "w": samples.workloads.tolist()})
                await connection.publish(f"mg1/{name}/workload", payload)
            screen.show(daemon.reports())
            await asyncio.sleep(BEAT)
