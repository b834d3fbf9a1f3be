"""A recording, published with its own timestamps, at its own pace or faster."""

import asyncio
import time
from collections.abc import Callable

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.mqtt.batches import BATCH
from mg1_agent.mqtt.publisher import Publisher
from mg1_agent.samples import Samples

PATIENCE = 60.0
"""Seconds for which a replay that has begun waits for a lost broker."""
LONGEST_PAUSE = 100
"""A pause is cut to this many sampling intervals, so that a gap or a wrong time cannot stall the replay."""
_TICK = 0.1
"""Seconds between messages, unless a whole batch is due sooner."""


async def replay(
    samples: Samples, speed: float, publisher: Publisher, topic: str, progress: Callable[[int], None]
) -> None:
    """`speed` may be infinite. `progress` is given the number of samples published."""
    times, fields = samples
    due = schedule(times) / speed
    start, sent = time.monotonic(), 0
    while sent < len(times):
        end = min(sent + BATCH, int(np.searchsorted(due, time.monotonic() - start, side="right")))
        if end > sent:
            patience = PATIENCE if sent else 0.0  # a wrong address should fail at once
            part = Samples(times[sent:end], {name: column[sent:end] for name, column in fields.items()})
            await publisher.publish(topic, part, patience)
            progress(end)
        if end - sent < BATCH and end < len(times):
            await asyncio.sleep(_TICK)
        sent = end


def schedule(times: Floats) -> Floats:
    """For each sample, the seconds from the first until it is due."""
    steps = np.diff(times, prepend=times[0])
    forward = steps[steps > 0]
    # Where polls come in pairs, half of the steps are very short, so the median would be no guide.
    longest = LONGEST_PAUSE * float(np.quantile(forward, 0.75, method="lower")) if len(forward) else 0.0
    return np.cumsum(np.clip(steps, 0.0, longest))
