"""A history of a queue, as compiled code holds it.

It is a linked list of events in order of time. `excess`, the jobs present less the workers, decides
which events start a job: an arrival does if it is negative, and an end, or a worker who joins, if it is
positive. Each job links the event that starts it with the one that ends it. Jobs in service at the first
poll start at events before the list, and those in service at the last end at events after it.

Times are in units of the scale, from 0 at the first poll.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.grid import CELLS, CELLS_AN_OCTAVE, LOWEST_OCTAVE

ARRIVAL, END, RETIREMENT, JOINING, BOUND, EARLY_START, LATE_END, UNUSED = range(8)
"""At a retirement a job ends and its worker leaves. The list's first and last poll are its two bounds."""
FIRST, LAST, NONE = 0, 1, -1
"""The bounds' places in the array of events."""

EVENT = np.dtype(
    [("time", "f8")]
    + [(name, "i4") for name in ("type", "excess", "interval", "before", "after", "start", "end")],
    align=True,
)
"""`excess` is as the event finds it. `start` began the job that it ends; `end` ends the one it begins."""
Events = NDArray[Any]
Seed = NDArray[np.uint64]

SEES_WAITING, SEES_BUSY, COUNTS_ARRIVALS, COUNTS_ENDS = 1, 2, 4, 8
"""What the polls show, as bits."""
SEES_BOTH = SEES_WAITING | SEES_BUSY

_MANTISSA_BITS = 12
_CELL_IN_OCTAVE = (
    CELLS_AN_OCTAVE * np.log2(1 + (np.arange(2**_MANTISSA_BITS) + 0.5) / 2**_MANTISSA_BITS)
).astype(np.uint8)

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Kept in numba's cache, if there is a place for one."""
    jit: Any = numba.njit
    try:
        return cast(Function, jit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:
        return cast(Function, jit(function, nogil=True, error_model="numpy"))


def inlined(function: Function) -> Function:
    register: Any = register_jitable
    return cast(Function, register(forceinline=True, error_model="numpy")(function))


@inlined
def uniform(seed: Seed) -> float:
    """Knuth's 64-bit congruential generator. numba's own would take a third of the time of a sweep."""
    seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(seed[0] >> np.uint64(11)) + 0.5) * 2.0**-53


@inlined
def cell_of(duration: float) -> int:
    """From the bits of the float, which is several times as fast as a logarithm."""
    bits = int(np.float64(duration).view(np.int64)) >> (52 - _MANTISSA_BITS)
    octave = (bits >> _MANTISSA_BITS) - 1023 - LOWEST_OCTAVE
    cell: int = octave * CELLS_AN_OCTAVE + int(_CELL_IN_OCTAVE[bits & (2**_MANTISSA_BITS - 1)])
    return min(max(cell, 0), CELLS - 1)


@inlined
def density_at(density: Floats, duration: float) -> float:
    return density[cell_of(duration)] if duration > 0 else 0.0


@inlined
def step_of(type_: int) -> int:
    """What an event adds to the excess."""
    return int(type_ == ARRIVAL) - int((type_ == END) | (type_ == JOINING))


@inlined
def starts_job(type_: int, excess: int) -> bool:
    return step_of(type_) * excess < 0


@inlined
def pair(events: Events, start: int, end: int) -> None:
    events[start]["end"], events[end]["start"] = end, start


@inlined
def link(events: Events, before: int, after: int) -> None:
    events[before]["after"], events[after]["before"] = after, before
