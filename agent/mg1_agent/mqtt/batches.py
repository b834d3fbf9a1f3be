"""Samples as the payload of one message."""

from math import inf

import msgspec

from mg1_agent.samples import WORKERS, WORKLOAD, Samples

BATCH = 1000
"""The most samples that go into one message: some 25 kB, which every broker takes at its defaults."""


def fit_batch(samples: Samples, start: int, room: int) -> tuple[bytes, int]:
    """A payload of the samples from `start` on, and their number: all that fit `room` bytes, or one."""
    count = min(BATCH, len(samples.times) - start)
    while len(payload := _encode(samples, slice(start, start + count))) > room and count > 1:
        count = max(1, count * room // len(payload))
    return payload, count


def _encode(samples: Samples, part: slice) -> bytes:
    batch: dict[str, object] = {"t": list(map(float, samples.times[part]))}
    for name, column in samples.fields.items():
        values = list(map(float, column[part]))
        if name == WORKLOAD:
            batch["w"] = values
        elif name == WORKERS and len(set(values)) == 1:
            batch[name] = _count(values[0])
        else:
            batch[name] = list(map(_count, values))
    return msgspec.json.encode(batch)


def _count(value: float) -> float | str:
    return "unlimited" if value == inf else int(value) if value.is_integer() else value
