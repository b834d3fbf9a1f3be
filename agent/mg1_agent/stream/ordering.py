"""Samples as they arrive, to samples in order.

Samples go on a tape, on which times never fall within a *run*. The last `HORIZON` of them are held
back, so that a late one can still take its place. A sample that is not the newest is one of three:

- a repeat of a recent sample, which is dropped;
- one that fills a hole among those held, where it is put;
- a *stray*. A few strays in a row show that the sender's clock has gone back, and start a new run.
  Others are dropped as late.

A wild time in the future is the newest sample while the true ones fill the hole beneath it, and is
dropped once a horizon of them has. All this is decided sample by sample, so batching cannot matter;
only stretches that are plainly in order are copied whole.
"""

from collections import Counter
from itertools import pairwise

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.settings import LARGEST
from mg1_agent.stream.tape import Tape

HORIZON = 32
MEMORY = 20_000
"""A repeat is known as one for this many samples."""
_STRAYS_TO_A_RUN = 4
_RUNS_SEARCHED = 4
_LEAST_STEPS = 6

DROP_REASONS = {
    "bad_time": "the time is missing, not finite or out of range",
    "bad_value": "the workload is not finite or out of range",
    "negative": "the workload is below zero",
    "duplicate": "a sample with the same time and workload was taken before",
    "late": "the sample came too late to be put in order, or its time is wild and in the past",
    "wild_time": "the time is far ahead of the samples before and after it",
}


class OrderingState(msgspec.Struct):
    """All but the tapes."""

    released: int = 0
    """The samples before this position are final."""
    runs: list[int] = msgspec.field(default_factory=lambda: [0])
    """Where the last few runs start."""
    strays: list[tuple[float, float]] = []
    overtaken: int = 0
    """How many samples in a row have been put beneath the newest."""


class Ordering:
    """Writes the tapes of times and workloads."""

    def __init__(self, times: Tape[np.float64], work: Tape[np.float64], state: OrderingState) -> None:
        self._times, self._work, self.state = times, work, state

    def add(self, times: Floats, work: Floats, dropped: Counter[str]) -> None:
        """Take samples in their order of arrival, and count in `dropped` those that are refused."""
        valid = (np.abs(times) <= LARGEST) & (work >= 0) & (work <= LARGEST)
        if not valid.all():
            dropped.update(_faults(times[~valid], work[~valid]))
            times, work = times[valid], work[valid]
        falls = (times[1:] <= times[:-1]).nonzero()[0] + 1
        for start, end in pairwise([0, *falls.tolist(), len(times)]):
            while start < end and self._times.end and times[start] <= self._times.at(self._times.end - 1):
                self._add_out_of_order(float(times[start]), float(work[start]), dropped)
                start += 1
            if start < end:
                self._append(times[start:end], work[start:end], dropped)

    def flush(self, dropped: Counter[str], *, final: bool) -> None:
        """Release the samples held. Those that only the next can decide stay, or if `final` are dropped."""
        end, step = self._times.end, self._usual_step()
        if step and end > self.state.released and self._step_to(end - 1) > HORIZON * step:
            end -= 1
        self.state.released = end
        if final:
            self._drop_strays(dropped)
            self._drop_from(end, dropped)

    def _append(self, times: Floats, work: Floats, dropped: Counter[str]) -> None:
        self._write(self._times.end, times, work, dropped)
        self.state.overtaken = 0

    def _write(self, position: int, times: Floats, work: Floats, dropped: Counter[str]) -> None:
        self._drop_strays(dropped)
        self._times.write(position, times)
        self._work.write(position, work)
        self.state.released = max(self.state.released, self._times.end - HORIZON)

    def _add_out_of_order(self, time: float, workload: float, dropped: Counter[str]) -> None:
        if (time, workload) in self.state.strays or self._is_on_tape(time, workload):
            dropped["duplicate"] += 1
        elif time == self._times.at(self._times.end - 1):  # a coarse clock, which calibration reports
            self._append(np.array([time]), np.array([workload]), dropped)
        elif (position := self._hole_for(time)) is not None:
            self._insert(position, time, workload, dropped)
        else:
            self._add_stray(time, workload, dropped)

    def _is_on_tape(self, time: float, workload: float) -> bool:
        end = self._times.end
        oldest = max(self.state.released - MEMORY, self._times.start)
        for run in reversed(self.state.runs):
            start = min(max(run, oldest), end)
            times = self._times.read(start, end)
            first, last = times.searchsorted(time), times.searchsorted(time, "right")
            if first < last and workload in self._work.read(start, end)[first:last]:
                return True
            end = start
        return False

    def _hole_for(self, time: float) -> int | None:
        """The position among the held samples at which one is missing at this time."""
        held = self.state.released
        position = held + int(self._times.read(held, self._times.end).searchsorted(time))
        if position == self._times.end or self._times.at(position) == time:
            return None
        step = self._usual_step()
        if position == self.state.runs[-1]:
            fits = not step or self._times.at(position) - time <= HORIZON * step
        else:  # without a hole, the clock was set back a little, and two runs would be shuffled together
            fits = self._times.at(position - 1) < time and self._step_to(position) > 1.4 * step
        return position if fits else None

    def _insert(self, position: int, time: float, workload: float, dropped: Counter[str]) -> None:
        end = self._times.end
        times = np.concatenate([[time], self._times.read(position, end)])
        work = np.concatenate([[workload], self._work.read(position, end)])
        self._write(position, times, work, dropped)
        self.state.overtaken += 1
        if self.state.overtaken > HORIZON:
            self._drop_from(position + 1, dropped)

    def _add_stray(self, time: float, workload: float, dropped: Counter[str]) -> None:
        state = self.state
        if state.strays and time < state.strays[-1][0]:
            self._drop_strays(dropped)
        state.strays.append((time, workload))
        if len(state.strays) == _STRAYS_TO_A_RUN:
            times, work = np.array(state.strays).T
            state.strays = []
            state.released = self._times.end
            state.runs = [*state.runs, self._times.end][-_RUNS_SEARCHED:]
            self._append(times, work, dropped)

    def _drop_strays(self, dropped: Counter[str]) -> None:
        if self.state.strays:
            dropped["late"] += len(self.state.strays)
            self.state.strays = []

    def _drop_from(self, position: int, dropped: Counter[str]) -> None:
        if position < self._times.end:
            dropped["wild_time"] += self._times.end - position
            self._times.end = self._work.end = position
            self.state.overtaken = 0

    def _step_to(self, position: int) -> float:
        return self._times.at(position) - self._times.at(position - 1)

    def _usual_step(self) -> float:
        """The median of the run's last steps in time, or 0 while there are too few to tell."""
        end = self._times.end
        times = self._times.read(max(self.state.runs[-1], end - HORIZON), end)
        steps = times[1:] - times[:-1]
        steps.sort()
        return float(steps[len(steps) // 2]) if len(steps) >= _LEAST_STEPS else 0.0


def _faults(times: Floats, work: Floats) -> Counter[str]:
    """Why each of these invalid samples is so."""
    bad_value = ~(np.abs(work) <= LARGEST)
    negative = ~bad_value & (work < 0)
    numbers = {"bad_value": int(bad_value.sum()), "negative": int(negative.sum())}
    return +Counter({**numbers, "bad_time": len(times) - sum(numbers.values())})
