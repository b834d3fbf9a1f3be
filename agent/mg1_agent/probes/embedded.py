"""A probe's samples, in batches, for a daemon in the same process."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Protocol

from mg1_agent.probes.batching import Row, in_columns
from mg1_agent.probes.polling import Listener, Poller
from mg1_agent.probes.spec import Probe
from mg1_agent.samples import Samples

HAND_OVER_EVERY = 1.0
"""Seconds. A monitor takes fifty samples at about the cost of one."""


class Sink(Listener, Protocol):
    def take(self, queue: str, samples: Samples) -> None:
        """Hears a batch of one queue's samples. The name is the server's own text."""


async def follow(probe: Probe, sink: Sink, wanted: Callable[[str], bool] = lambda _: True) -> None:
    """Polls the queues that are `wanted` until it is cancelled, through any fault of the server."""
    import numpy as np  # a probe that publishes does without it

    held: dict[str, list[Row]] = {}
    loop = asyncio.get_running_loop()

    def hold(queue: str, time: float, fields: Mapping[str, float]) -> None:
        if not held:
            loop.call_later(HAND_OVER_EVERY, hand_over)
        held.setdefault(queue, []).append((time, fields))

    def hand_over() -> None:
        while held:
            queue, rows = held.popitem()
            for times, columns in in_columns(rows):
                sink.take(
                    queue, Samples(np.array(times), {k: np.array(v, float) for k, v in columns.items()})
                )

    try:
        await Poller(probe, sink, wanted).run(hold)
    finally:
        hand_over()
