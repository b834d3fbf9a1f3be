"""Samples as the payload of one message."""

from math import inf

import msgspec

from mg1_agent.samples import FIELDS, Role, Samples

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
        field = FIELDS[name]
        if field.role is Role.POOL_SIZE and len(set(values)) == 1:
            batch[field.wire_name] = _count(values[0])
        else:
            batch[field.wire_name] = list(map(_count, values)) if field.whole else values
    return msgspec.json.encode(batch)


def _count(value: float) -> float | str:
    return "unlimited" if value == inf else int(value) if value.is_integer() else value
