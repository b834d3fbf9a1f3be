"""One queue's way from arriving samples to windows.

    add → ordering → tapes → reading → ledger → sums → evidence

`add` only orders. The rest waits for `advance`, which gives the same result whenever it is called.
"""

from collections import Counter
from typing import Self

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.evidence import WindowEvidence
from mg1_agent.kinds.workload.ledger import Ledger, LedgerState
from mg1_agent.kinds.workload.reading import HISTORY, Reader, ReadingState
from mg1_agent.kinds.workload.windows import Clock, Sums, Totals, start_of
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.ordering import Ordering, OrderingState
from mg1_agent.stream.tape import Tape

_GROWING = Window()


class FlowState(msgspec.Struct, frozen=True):
    """`times` and `work` end at position `end`. Sliding windows are recounted from the ledger."""

    end: int
    times: Floats
    work: Floats
    ordering: OrderingState
    reading: ReadingState
    ledger: LedgerState
    growing: Totals | None
    interval: float | None
    drain_rate: float | None
    """This and `interval` are the settings under which the samples were read."""

    @classmethod
    def empty(cls, settings: Settings) -> Self:
        parts = OrderingState(), ReadingState(), LedgerState.empty()
        return cls(0, np.empty(0), np.empty(0), *parts, None, settings.interval, settings.drain_rate)


class Flow:
    """The samples and windows of one queue."""

    def __init__(self, settings: Settings, state: FlowState | None = None) -> None:
        state = state or FlowState.empty(settings)
        self._settings = settings
        self._times = Tape(state.times, state.end - len(state.times))
        self._work = Tape(state.work, state.end - len(state.work))
        self._ordering = Ordering(self._times, self._work, state.ordering)
        self._reader = Reader(self._times, self._work, settings, state.reading)
        self._ledger = Ledger(state.ledger)
        self._clock = Clock(self._times)
        self._sums = {window: self._resume(window, state.growing) for window in settings.windows.values()}
        if (settings.interval, settings.drain_rate) != (state.interval, state.drain_rate):
            self._reader.reconsider()
        self.advance()

    @property
    def taken(self) -> int:
        """How many samples are in their final order."""
        return self._ordering.state.released

    @property
    def unread(self) -> int:
        return self.taken - self._ledger.end

    @property
    def calibration(self) -> Calibration | None:
        return self._reader.state.calibration

    @property
    def newest_work(self) -> float | None:
        return self._work.at(self._work.end - 1) if self._work.end else None

    def add(self, times: Floats, work: Floats, dropped: Counter[str]) -> None:
        self._ordering.add(times, work, dropped)

    def flush(self, dropped: Counter[str], *, final: bool) -> None:
        self._ordering.flush(dropped, final=final)

    def advance(self) -> tuple[Floats, Floats]:
        """Bring the windows up to date, and return the times and workloads that are new to them."""
        start, end = self._ledger.end, self.taken
        new = self._times.read(start, end).copy(), self._work.read(start, end).copy()
        for entries in self._reader.advance(end):
            for sums in self._sums.values():
                sums.retract(entries.start)
            self._ledger.write(entries)
        self._move_windows()
        return new

    def samples_in(self, window: Window) -> int:
        return self._sums[window].end - self._sums[window].start

    def evidence(self, window: Window) -> WindowEvidence | None:
        """None until there are two samples."""
        if self.calibration is None:
            return None
        sums, reading = self._sums[window], self._reader.state
        return WindowEvidence(sums, self.calibration, reading, self._ledger, self._times, self._work)

    def state(self) -> FlowState:
        """Call `advance` first. It shares memory with this flow, so write it out at once."""
        end, growing = self._times.end, self._sums.get(_GROWING)
        return FlowState(
            end,
            self._times.read(self._times.start, end),
            self._work.read(self._work.start, end),
            self._ordering.state,
            self._reader.state,
            self._ledger.state(),
            growing.totals() if growing else None,
            self._settings.interval,
            self._settings.drain_rate,
        )

    def _resume(self, window: Window, totals: Totals | None) -> Sums:
        if window == _GROWING and totals:
            return Sums(self._ledger, totals.start, totals)
        oldest = max(self._ledger.start, self._times.start if window.seconds else 0)
        return Sums(self._ledger, oldest)

    def _move_windows(self) -> None:
        origin, end = self._reader.state.origin, self._ledger.end
        for window, sums in self._sums.items():
            if sums.start < origin:
                self._sums[window] = sums = Sums(self._ledger, origin)
            sums.move(start_of(window, self._clock, sums.start, end), growing=window == _GROWING)
        self._forget(end - HISTORY)

    def _forget(self, settled: int) -> None:
        """Let go of what no window needs, among the samples that will never be read again."""
        sliding = {window: sums.start for window, sums in self._sums.items() if window != _GROWING}
        codes_from = min(sums.stages.needs_codes_from for sums in self._sums.values())
        self._ledger.forget(min([settled, *sliding.values()]), codes_from)
        self._ledger.codes.pack(settled)
        self._times.forget(min([settled, *(start for window, start in sliding.items() if window.seconds)]))
        self._work.forget(settled)
