"""The daemon on a thread of the test's own process, for tests that need no signals: it starts at once."""

import asyncio
import logging
import threading
from concurrent.futures import Future

from mg1_agent.service import config, process
from mg1_agent.service.daemon import Daemon
from mg1_agent.shards import ALONE
from tests.support.agent import Agent


class EmbeddedAgent(Agent):
    """Like Agent, with a short refresh. Its log has the lines of every embedded agent that is running."""

    def __init__(self, config=None, *, shard=ALONE, **options):
        super().__init__(config, **options)
        self.shard = shard
        self._thread = None

    def configure(self, config):
        super().configure({"refresh": "0.1s"} | config if isinstance(config, dict) else config)

    def start(self):
        self._handler = logging.FileHandler(self._log, encoding="utf-8")
        logging.getLogger().addHandler(self._handler)
        logging.getLogger("mg1_agent").setLevel(logging.INFO)
        started = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run(started)])
        self._thread.start()
        try:
            started.result()
        except BaseException:
            self._join()
            raise
        self.wait_for(self.is_ready, "the agent to be ready")
        return self

    def stop(self, sig=None):
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._join()

    def reload(self, config):
        self.configure(config)
        asyncio.run_coroutine_threadsafe(process.reload(self.daemon, self._read), self._loop).result()

    @property
    def running(self):
        return self._thread is not None and self._thread.is_alive()

    def _read(self):
        return config.load(self.config_path)

    def _join(self):
        self._thread.join()
        logging.getLogger().removeHandler(self._handler)
        self._handler.close()

    async def _run(self, started):
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        try:
            async with Daemon(self._read(), self.shard) as self.daemon, asyncio.TaskGroup() as group:
                watchdog = group.create_task(self.daemon.failure())
                started.set_result(None)
                await self._stopping.wait()
                watchdog.cancel()
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)
