"""The daemon as a process: its signals and its end."""

import asyncio
import logging
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any

from mg1_agent.errors import InputError
from mg1_agent.service.config import Config
from mg1_agent.service.daemon import Daemon
from mg1_agent.service.fitting.worker import WorkerLost
from mg1_agent.shards import Shard

log = logging.getLogger(__name__)

SWITCH_INTERVAL = 0.001
"""How long the event loop may have to wait for the fitting thread's hold on the interpreter."""


Companion = Callable[[Daemon], Coroutine[Any, Any, None]]


async def serve(configure: Callable[[], Config], shard: Shard, beside: Companion | None = None) -> int:
    """Runs until SIGTERM, SIGINT or the end of `beside`, and returns the exit status.

    SIGHUP calls `configure` again.
    """
    try:
        await _serve(configure, shard, beside)
    except WorkerLost as lost:
        log.error("stopped, because %s", lost)
        return 1
    return 0


async def _serve(configure: Callable[[], Config], shard: Shard, beside: Companion | None) -> None:
    sys.setswitchinterval(SWITCH_INTERVAL)
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    async with Daemon(configure(), shard) as daemon:
        jobs = [_obey(signals, daemon, configure), daemon.failure(), *([beside(daemon)] if beside else [])]
        tasks = [asyncio.create_task(job) for job in jobs]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for task in done:
            task.result()


async def _obey(
    signals: asyncio.Queue[signal.Signals], daemon: Daemon, configure: Callable[[], Config]
) -> None:
    while (number := await signals.get()) == signal.SIGHUP:
        await reload(daemon, configure)
    log.info("stopping on %s", number.name)


async def reload(daemon: Daemon, configure: Callable[[], Config]) -> None:
    """A configuration that cannot be taken on leaves the old one in force."""
    try:
        daemon.reconfigure(await asyncio.to_thread(configure))
    except InputError as error:
        daemon.reloaded = False
        log.error("the configuration was not reloaded, and the old one stays in force: %s", error)
    else:
        daemon.reloaded = True
        log.info("reloaded the configuration")
