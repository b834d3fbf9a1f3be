"""When each window begins. The samples' own times are forgotten long before the windows let go of them."""

import msgspec
import numpy as np

from mg1_agent.stream.packed_tape import Packed, PackedTape

EVERY = 64
"""The time of one sample in this many is kept, and those between are taken to follow at the interval."""


class StartTimesState(msgspec.Struct, frozen=True):
    kept: Packed
    origin: tuple[int, float] | None = None
    """The position and the time of the sample at which the windows last started again."""


class StartTimes:
    """In state of formats 1 and 2, the times that were already forgotten stay unknown."""

    def __init__(self, times: PackedTape[np.float64], state: StartTimesState | None) -> None:
        state = state or StartTimesState(Packed(np.empty(0), -(-times.start // EVERY)))
        self._times, self._origin = times, state.origin
        self._kept: PackedTape[np.float64] = PackedTape(state.kept)

    def advance(self, origin: int, oldest: int) -> None:
        """Call this before any time is forgotten. No sliding window begins before `oldest`."""
        times, kept = self._times, self._kept
        if kept.end * EVERY < times.end:
            kept.write(kept.end, times.read(kept.end * EVERY, times.end)[::EVERY])
        kept.forget(oldest // EVERY)
        if times.start <= origin < times.end:
            self._origin = origin, times.at(origin)

    def at(self, position: int, interval: float) -> float | None:
        if self._times.start <= position < self._times.end:
            return self._times.at(position)
        if self._origin and self._origin[0] == position:
            return self._origin[1]
        index, later = divmod(position, EVERY)
        return self._kept.at(index) + later * interval if self._kept.start <= index < self._kept.end else None

    def state(self) -> StartTimesState:
        self._kept.pack(self._kept.end)
        return StartTimesState(self._kept.state(), self._origin)
