"""Where a window starts, as a position in the stream."""

from bisect import bisect_left

import numpy as np

from mg1_agent.settings import MOST_WINDOW_SAMPLES, YEAR, Window
from mg1_agent.stream.packed_tape import PackedTape
from mg1_agent.stream.tape import Tape

LONGEST_OUTAGE = YEAR
"""A longer step in time is a clock that was set, not time that passed."""


class Clock:
    """The samples' own time, which stands still where the sender's clock was set."""

    def __init__(self, times: Tape[np.float64] | PackedTape[np.float64]) -> None:
        self._times = times
        self._seen = times.start + 1
        self._breaks: list[int] = []

    def start_of_last(self, seconds: float, oldest: int, end: int) -> int:
        """The first sample from `oldest` on that is at most `seconds` older than the one before `end`."""
        self._find_breaks(end)
        for start in [*(position for position in reversed(self._breaks) if position > oldest), oldest]:
            if start < end:
                first, last = self._times.at(start), self._times.at(end - 1)
                if last - first > seconds:
                    return bisect_left(range(end), last - seconds, start, key=self._times.at)
                seconds -= last - first
            end = start
        return oldest

    def _find_breaks(self, end: int) -> None:
        start = max(self._seen, self._times.start + 1)
        if start < end:
            steps = np.diff(self._times.read(start - 1, end))
            found = start + np.flatnonzero((steps < 0) | (steps > LONGEST_OUTAGE))
            self._breaks = [*(old for old in self._breaks if old > self._times.start), *found.tolist()]
            self._seen = end


def start_of(window: Window, clock: Clock, oldest: int, end: int) -> int:
    """Where a window starts, given that it cannot reach back beyond `oldest`."""
    if window.samples is not None:
        return max(oldest, end - window.samples)
    if window.seconds is not None:
        return clock.start_of_last(window.seconds, max(oldest, end - MOST_WINDOW_SAMPLES), end)
    return oldest
