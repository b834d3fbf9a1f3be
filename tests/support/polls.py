"""Ways to hear what a probe reads and says."""

import asyncio
import contextlib
import time

from mg1_agent.probes import follow
from mg1_agent.probes.polling import Poller
from mg1_agent.probes.reader import ReadingError


class Heard:
    """A sink that keeps everything."""

    def __init__(self):
        self.batches, self.polls, self.told, self.faults = [], [], [], []
        self.descriptions = {}

    def describe(self, queue, description):
        self.descriptions[queue] = description

    def take(self, queue, samples):
        self.batches.append((queue, samples))

    def polled(self, queues, success, seconds):
        self.polls.append((sorted(queues), success))

    def tell(self, message, fault):
        (self.faults if fault else self.told).append(message)


class Polls(Heard):
    """A probe that polls when the test asks it to, within `async with`."""

    def __init__(self, probe, **options):
        super().__init__()
        self._poller = Poller(probe, self, **options)
        self.read, self.reader = self._poller.read, self._poller.reader

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self._poller.reader.close()

    async def fields(self):
        """Each queue's fields, or the message of the fault."""
        try:
            return {name: dict(reading.fields) for name, reading in (await self.read()).items()}
        except ReadingError as error:
            return str(error)

    async def expect(self, expected):
        """Polls until it reads just that."""
        deadline = time.monotonic() + 30
        while (found := await self.fields()) != expected and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        assert found == expected


async def poll_once(probe):
    async with Polls(probe) as polls:
        return await polls.fields()


@contextlib.asynccontextmanager
async def following(probe):
    heard = Heard()
    task = asyncio.create_task(follow(probe, heard))
    try:
        yield heard
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def counts(waiting, busy, arrived, completed):
    return {"waiting": waiting, "busy": busy, "arrived": arrived, "completed": completed}
