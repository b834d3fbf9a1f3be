"""The demo: simulated queues and the real daemon in one process, all on loopback.

With the extra `demo` installed, the samples go through an embedded broker. Without it, they are handed to
the daemon directly.
"""

import asyncio
import contextlib
import signal
import sys
import time
from asyncio.subprocess import DEVNULL, Process
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace
from importlib.util import find_spec

from mg1_agent.addresses import Address
from mg1_agent.mqtt.options import MqttOptions
from mg1_agent.mqtt.publisher import Publisher
from mg1_agent.samples import Samples
from mg1_agent.service.config import Config, HttpConfig
from mg1_agent.service.daemon import Daemon
from mg1_agent.settings import Window
from mg1_agent.sources.demo.scenario import WINDOW, Scenario
from mg1_agent.sources.demo.screen import Screen

SEND_EVERY = 0.5
REFRESH = 1.0

_Send = Callable[[str, Samples], Awaitable[None]]


async def run(listen: Address) -> None:
    """Runs until SIGTERM or Ctrl-C."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    config = Config(
        http=HttpConfig(listen=listen),
        windows={"recent": Window(samples=WINDOW), "all": Window()},
        refresh=REFRESH,
    )
    async with (_through_broker if find_spec("amqtt") else _directly)(config) as (daemon, send):
        tasks = [asyncio.create_task(job) for job in (stop.wait(), daemon.failure(), _play(daemon, send))]
        done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in pending:
            task.cancel()
        await asyncio.wait(tasks)
        done.pop().result()


@contextlib.asynccontextmanager
async def _through_broker(config: Config) -> AsyncIterator[tuple[Daemon, _Send]]:
    from mg1_agent.sources.demo.embedded_broker import embedded_broker

    async with embedded_broker() as url:
        options = MqttOptions(url=url, version="3.1.1")
        async with Daemon(replace(config, mqtt=options)) as daemon, Publisher(options, print) as publisher:
            yield daemon, lambda name, samples: publisher.publish(f"mg1/{name}/{samples.kind}", samples)


@contextlib.asynccontextmanager
async def _directly(config: Config) -> AsyncIterator[tuple[Daemon, _Send]]:
    async with Daemon(replace(config, queues=())) as daemon:

        async def send(name: str, samples: Samples) -> None:
            daemon.feed(name, samples)

        yield daemon, send


async def _play(daemon: Daemon, send: _Send) -> None:
    while not daemon.ready:  # noqa: ASYNC110 - the daemon has no event for this
        await asyncio.sleep(0.02)
    scenario, start = Scenario(time.time()), time.monotonic()
    broker = str(daemon.config.mqtt.url) if daemon.config.queues else None
    waiting: list[tuple[str, Samples]] = []
    async with _compiling_sampler() as compiler:
        with Screen(scenario, f"http://{daemon.address}/", broker) as screen:
            while True:
                due, waiting = [*waiting, *scenario.advance(time.monotonic() - start).items()], []
                for name, samples in due:
                    if "busy" in samples.fields and compiler.returncode is None:
                        waiting.append((name, samples))
                    else:
                        await send(name, samples)
                screen.show(daemon.reports(), compiling=bool(waiting))
                await asyncio.sleep(SEND_EVERY)


@contextlib.asynccontextmanager
async def _compiling_sampler() -> AsyncIterator[Process]:
    """The first run must compile the sampler for counts. In the daemon, that would hold up every queue."""
    compiler = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", "mg1_agent.kinds.jobs.compile", stderr=DEVNULL
    )
    try:
        yield compiler
    finally:
        with contextlib.suppress(ProcessLookupError):
            compiler.kill()
        await compiler.wait()
