"""Steps that each turn the body of a snapshot into that of the next format.

A step spells out both layouts, and passes on undecoded what it need not look at, so that it stays true
when the state classes change. To add a format, append a step, and keep a snapshot of the last release's
format among the tests' fixtures.
"""

import zlib
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from mg1_agent.arrays import Floats, pack, unpack
from mg1_agent.samples import WORKLOAD, Samples
from mg1_agent.stream.ordering import HORIZON, rows_of
from mg1_agent.stream.repeats import Repeats


class _Ordering1(msgspec.Struct):
    released: int
    runs: list[int]
    strays: list[tuple[float, float]]
    overtaken: int


class _Ledger1(msgspec.Struct):
    keys: NDArray[np.int32]
    marks: NDArray[np.uint8]
    codes: NDArray[np.uint16]
    pages: list[bytes]


class _Flow1(msgspec.Struct):
    end: int
    times: Floats
    work: Floats
    ordering: _Ordering1
    reading: Any
    ledger: _Ledger1
    growing: Any
    interval: float | None
    drain_rate: float | None


class _Monitor1(msgspec.Struct):
    flow: _Flow1
    points: Any
    drift: Any


def _separate_ordering_from_kind(body: bytes) -> bytes:
    """Format 1 knew workloads alone, and kept the samples held back at the end of their history."""
    old = unpack(body, _Monitor1)
    flow, order = old.flow, old.flow.ordering
    if not flow.end:
        return pack({})

    def rows(times: Floats, work: Floats) -> Floats:
        return rows_of(Samples(times, {WORKLOAD: work}), [WORKLOAD])

    def tape(values: NDArray[Any]) -> dict[str, object]:
        return {"rest": values, "end": order.released}

    history, held = rows(flow.times[-len(flow.work) :], flow.work), flow.end - order.released
    released, repeats = history[: len(history) - held], Repeats()
    if len(released):
        repeats.remember(released[:, 1], released[:, 0].astype(np.uint32))
    ordering = {
        "rows": history[-(held + HORIZON) :],
        "end": flow.end,
        "released": order.released,
        "run": order.runs[-1],
        "overtaken": order.overtaken,
        "strays": rows(*np.reshape(order.strays, (-1, 2)).T).tolist(),
        "repeats": repeats,
    }
    log = flow.ledger
    codes = np.concatenate([np.frombuffer(b"".join(map(zlib.decompress, log.pages)), "<u2"), log.codes])
    analysis = {
        "times": tape(flow.times[: len(flow.times) - held]),
        "work": tape(flow.work[: len(released)]),
        "recalibration": flow.reading,
        "log": {"keys": tape(log.keys), "marks": tape(log.marks), "codes": tape(codes)},
        "growing": flow.growing,
        "interval": flow.interval,
        "drain_rate": flow.drain_rate,
        "drift": old.drift,
    }
    new = {"kind": "workload", "validator": {"largest": flow.work.max()}, "points": old.points}
    return pack(new | {"ordering": ordering, "analysis": pack(analysis)})


def _name_columns(body: bytes) -> bytes:
    """Format 2 knew the columns of the samples held back by their position alone."""
    state = unpack(body, dict[str, Any])
    if state.get("ordering"):
        counts = ["waiting", "busy", "present", "arrived", "started", "completed", "workers"]
        state["ordering"]["names"] = counts if state["kind"] == "jobs" else [WORKLOAD]
    return pack(state)


MIGRATIONS: list[Callable[[bytes], bytes]] = [_separate_ordering_from_kind, _name_columns]
"""The first reads format 1."""
