"""Array types, running totals, and how arrays are written into stored state."""

from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

T = TypeVar("T")


def running_total(values: Floats) -> Floats:
    """The cumulative sums of the values, with a 0 before the first."""
    totals = np.zeros(len(values) + 1)
    np.cumsum(values, out=totals[1:])
    return totals


def pack(state: object) -> bytes:
    """MessagePack of a struct whose fields may be numeric arrays."""
    return msgspec.msgpack.encode(state, enc_hook=_encode)


def unpack(data: bytes, kind: type[T]) -> T:
    """The inverse of `pack`; raises `msgspec.DecodeError` on damaged data."""
    return msgspec.msgpack.decode(data, type=kind, dec_hook=_decode)


def _encode(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot store a {type(value).__name__}")


def _decode(_: type, value: Any) -> object:
    dtype, shape, data = value
    return np.frombuffer(data, dtype).reshape(shape).copy()
