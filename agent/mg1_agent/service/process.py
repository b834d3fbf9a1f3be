"""The daemon as a process: its signals and its end."""

import asyncio
import logging
import signal
import sys
from collections.abc import Callable

from mg1_agent.errors import InputError
from mg1_agent.service.config import Config
from mg1_agent.service.daemon import Daemon
from mg1_agent.service.fitting.remote import WorkerLost
from mg1_agent.shards import Shard

log = logging.getLogger(__name__)

SWITCH_INTERVAL = 0.001
"""How long the event loop may have to wait for the fitting thread's hold on the interpreter."""


async def serve(configure: Callable[[], Config], shard: Shard) -> int:
    """Runs until SIGTERM or SIGINT, and returns the exit status. SIGHUP calls `configure` again."""
    status = 0
    try:
        await _serve(configure, shard)
    except* WorkerLost as lost:
        log.error("stopped, because %s", lost.exceptions[0])
        status = 1
    return status


async def _serve(configure: Callable[[], Config], shard: Shard) -> None:
    sys.setswitchinterval(SWITCH_INTERVAL)
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    async with Daemon(configure(), shard) as daemon, asyncio.TaskGroup() as group:
        watchdog = group.create_task(daemon.failure())
        while (number := await signals.get()) == signal.SIGHUP:
            await reload(daemon, configure)
        log.info("stopping on %s", number.name)
        watchdog.cancel()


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
