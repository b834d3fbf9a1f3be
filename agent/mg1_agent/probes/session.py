"""One run of a probe, from its first reading until its time is up or it is told to stop."""

import asyncio
import contextlib
import signal
from collections.abc import AsyncIterator, Callable
from typing import TextIO

from mg1_agent.probes.beat import Beat
from mg1_agent.probes.outbox import Outbox


async def to_broker(beat: Beat, duration: float, outbox: Outbox) -> None:
    async with _sampling(beat, outbox.put, duration) as sampling:
        await outbox.deliver_during(sampling)


async def to_csv(beat: Beat, duration: float, file: TextIO) -> None:
    """Each row is written at once, so the file can be analysed while it grows."""

    def write(time: float, workload: float) -> None:
        print(f"{time:.6f},{workload}", file=file, flush=True)

    print("time,workload", file=file)
    async with _sampling(beat, write, duration) as sampling:
        await asyncio.wait([sampling])


@contextlib.asynccontextmanager
async def _sampling(
    beat: Beat, take: Callable[[float, float], None], duration: float
) -> AsyncIterator[asyncio.Task[None]]:
    """The beat as a task, which SIGINT and SIGTERM end. A fault in it is raised on leaving."""
    loop, task = asyncio.get_running_loop(), asyncio.create_task(beat.run(take, duration))
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):  # on Windows
            loop.add_signal_handler(number, task.cancel)
    try:
        yield task
    finally:
        task.cancel()
    if task.done() and not task.cancelled():
        task.result()
