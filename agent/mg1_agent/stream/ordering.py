"""Samples as they arrive, to samples in order.

Times never fall within a *run*. The last `HORIZON` samples are held back, so that a late one can still
take its place. A sample that is not the newest is one of three:

- a repeat of a recent sample, which is dropped;
- one that fills a hole among those held, where it is put;
- a *stray*. Strays wait, and what follows them decides:

    the stream goes on from its newest time     they are dropped: as repeats if a landmark says so, or as late
    a few in a row, at recent or unseen times   the sender's clock has gone back: they start a new run
    a few in a row, at faded times              the same, once a landmark among them turns out to be new

A wild time in the future is the newest sample while the true ones fill the hole beneath it, and is
dropped once a horizon of them has. All this is decided sample by sample, so batching cannot matter;
only stretches that are plainly in order are copied whole. `repeats.py` explains landmarks.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import msgspec
import numpy as np

from mg1_agent.arrays import Bools, Floats, Ints
from mg1_agent.samples import ALL_COUNTERS, Samples
from mg1_agent.stream.repeats import SPARSITY, Repeats, fingerprints_of
from mg1_agent.stream.tape import Tape

HORIZON = 32
_STRAYS_TO_A_RUN = 4
"""This many strays in a row start a new run. Fewer may be late samples, or have wrong times."""
_MOST_STRAYS = 32 * SPARSITY
"""This many strays hold enough landmarks to tell repeats from samples that match by chance."""
_LEAST_STEPS = 6
"""The median of so many steps survives a wild time, which spoils two."""
_MEDIAN, _LONG = 0.5, 0.75
"""Quantiles of the steps. Where polls come in close pairs, the upper quartile is a step between pairs."""
_HOLE = 1.4
"""A step that is this many times the usual one has room for a missing sample."""
_MOSTLY = 9
"""A recording runs one way if so many of its steps do for each that does not."""

# A row is a fingerprint, a time, and a value for each field; NaN where the sample lacks that field.
_FINGERPRINT, _TIME, _VALUES = 0, 1, 2

DROP_REASONS = {
    "duplicate": "a sample with the same time and values was taken before",
    "late": "the sample came too late to be put in order, or its time is wild and in the past",
    "wild_time": "the time is far ahead of the samples before and after it",
}


class OrderingState(msgspec.Struct):
    """Positions count from the start of the stream."""

    names: list[str]
    """The fields that the rows and the strays hold, in the order of their columns."""
    rows: Floats
    """The samples that are held back, and the `HORIZON` samples before them."""
    end: int = 0
    released: int = 0
    """The samples before this position are final."""
    run: int = 0
    """Where the present run starts."""
    overtaken: int = 0
    """How many samples in a row have been put beneath the newest."""
    strays: list[list[float]] = []
    strays_are_new: bool | None = None
    """Whether the strays are new samples and not repeats; None until a landmark has shown it."""
    repeats: Repeats = msgspec.field(default_factory=Repeats)

    def with_names(self, names: Sequence[str]) -> "OrderingState":
        """The same samples, with a column for each of these fields."""

        def rearranged(rows: Floats) -> Floats:
            stored, absent = dict(zip(self.names, rows.T[_VALUES:], strict=True)), np.full(len(rows), np.nan)
            return np.column_stack([rows[:, :_VALUES], *(stored.get(name, absent) for name in names)])

        strays = rearranged(np.reshape(self.strays, (-1, self.rows.shape[1]))).tolist()
        return msgspec.structs.replace(self, names=list(names), rows=rearranged(self.rows), strays=strays)


class Ordering:
    """Orders samples that each have some of the fields in `names`."""

    def __init__(self, names: Sequence[str], state: OrderingState | None = None) -> None:
        self._names = names
        self._counters = [column for column, name in enumerate(names, _VALUES) if name in ALL_COUNTERS]
        self._state = state = (state or OrderingState([], np.empty((0, _VALUES)))).with_names(names)
        self._rows = Tape(state.rows, state.end - len(state.rows))
        self._remembered = self._collected = state.released
        self._stray_fingerprints = {row[_FINGERPRINT] for row in state.strays}

    @property
    def released(self) -> int:
        """How many samples are in their final order."""
        return self._state.released

    @property
    def uncollected(self) -> int:
        return self.released - self._collected

    @property
    def newest(self) -> dict[str, float]:
        """The fields of the last sample, though it may be held back."""
        last = self._rows.read(max(self._rows.end - 1, self._rows.start), self._rows.end)
        return (
            {name: float(values[0]) for name, values in self._samples(last).fields.items()}
            if len(last)
            else {}
        )

    def accept(self, samples: Samples, dropped: Counter[str]) -> None:
        """Take finite samples in their order of arrival, and count in `dropped` those that are refused."""
        rows, times = rows_of(samples, self._names), samples.times
        falls = (times[1:] <= times[:-1]).nonzero()[0] + 1
        for start, end in pairwise([0, *falls.tolist(), len(times)]):
            while start < end and self._rows.end and times[start] <= self._time_at(self._rows.end - 1):
                self._place_out_of_order(rows[start], dropped)
                start += 1
            if start < end:
                self._append(rows[start:end], dropped)

    def flush(self, dropped: Counter[str], *, final: bool) -> None:
        """Release the samples held. Those that only the next can decide stay, unless this is `final`."""
        if final:
            self._settle_strays(dropped)
        end, step = self._rows.end, self._usual_step(_LONG)
        if step and end > self.released and self._step_to(end - 1) > HORIZON * step:
            end -= 1
        self._state.released = end
        if final:
            self._drop_from(end, dropped)

    def collect(self) -> Iterator[Samples]:
        """The samples released since the last call, in stretches that each have one set of fields."""
        self._remember()
        rows = self._rows.read(self._collected, self.released).copy()
        self._collected = self.released
        self._rows.forget(self.released - HORIZON)
        absent = np.isnan(rows[:, _VALUES:])
        changes = np.flatnonzero((absent[1:] != absent[:-1]).any(axis=1)) + 1
        return map(self._samples, np.split(rows, changes) if len(rows) else ())

    def state(self) -> OrderingState:
        """Call `collect` first. It shares memory with this object, so write it out at once."""
        rows = self._rows.read(self._rows.start, self._rows.end)
        return msgspec.structs.replace(self._state, rows=rows, end=self._rows.end)

    def _samples(self, rows: Floats) -> Samples:
        columns = zip(self._names, rows[:, _VALUES:].T, strict=True)
        fields = {name: values.copy() for name, values in columns if not np.isnan(values[0])}
        return Samples(rows[:, _TIME].copy(), fields)

    def _append(self, rows: Floats, dropped: Counter[str]) -> None:
        self._write(self._rows.end, rows, dropped)
        self._state.overtaken = 0

    def _write(self, position: int, rows: Floats, dropped: Counter[str]) -> None:
        self._drop_strays(dropped)
        self._rows.write(position, rows)
        self._state.released = max(self.released, self._rows.end - HORIZON)

    def _place_out_of_order(self, row: Floats, dropped: Counter[str]) -> None:
        time = float(row[_TIME])
        if self._is_recent_repeat(time, int(row[_FINGERPRINT])):
            dropped["duplicate"] += 1
            if self._state.strays_are_new is False:  # the repeats have reached the recent samples
                self._drop_strays(dropped)
        elif time == self._time_at(self._rows.end - 1):  # a coarse clock, which is for the kind to report
            self._append(row[None], dropped)
        elif (position := self._hole_for(row)) is not None:
            self._insert(position, row, dropped)
        else:
            self._keep_stray(row.tolist(), dropped)

    def _is_recent_repeat(self, time: float, fingerprint: int) -> bool:
        self._remember()
        return (
            fingerprint in self._stray_fingerprints
            or fingerprint in self._rows.read(self.released, self._rows.end)[:, _FINGERPRINT]
            or self._state.repeats.is_recent(time, fingerprint)
        )

    def _remember(self) -> None:
        if self._remembered < self.released:
            rows = self._rows.read(self._remembered, self.released)
            self._state.repeats.remember(rows[:, _TIME], rows[:, _FINGERPRINT].astype(np.uint32))
            self._remembered = self.released

    def _hole_for(self, row: Floats) -> int | None:
        """The position among the held samples at which this one is missing."""
        time = row[_TIME]
        position = self.released + int(self._times_from(self.released).searchsorted(time))
        if position == self._rows.end or self._time_at(position) == time:
            return None
        if position == self._state.run:
            step = self._usual_step(_LONG)
            fits = not step or self._time_at(position) - time <= HORIZON * step
        else:
            fits = self._time_at(position - 1) < time and self._belongs_before(position, row)
        return position if fits else None

    def _belongs_before(self, position: int, row: Floats) -> bool:
        """If not, the clock was set back a little, and two runs would be shuffled together.

        Counters tell this however uneven the polls are. Without them, there must be room in time.
        """
        before, after = self._rows.read(position - 1, position + 1)
        rises = np.diff([before, row, after], axis=0)[:, self._counters]
        if np.isnan(rises).any(axis=0).all():
            return self._step_to(position) > _HOLE * self._usual_step(_MEDIAN)
        return not (rises < 0).any()

    def _insert(self, position: int, row: Floats, dropped: Counter[str]) -> None:
        self._write(position, np.vstack([row, self._rows.read(position, self._rows.end)]), dropped)
        self._state.overtaken += 1
        if self._state.overtaken > HORIZON:
            self._drop_from(position + 1, dropped)

    def _keep_stray(self, row: list[float], dropped: Counter[str]) -> None:
        state, fingerprint = self._state, int(row[_FINGERPRINT])
        if state.strays and row[_TIME] < state.strays[-1][_TIME]:
            self._drop_strays(dropped)
        state.strays.append(row)
        self._stray_fingerprints.add(fingerprint)
        if not state.repeats.may_have_faded(row[_TIME]):
            state.strays_are_new = True
        elif fingerprint % SPARSITY == 0:
            state.strays_are_new = state.strays_are_new or fingerprint not in state.repeats.landmarks
        if len(state.strays) >= (_STRAYS_TO_A_RUN if state.strays_are_new else _MOST_STRAYS):
            self._settle_strays(dropped)

    def _settle_strays(self, dropped: Counter[str]) -> None:
        """Start a run with them, unless they are too few, or repeats."""
        state = self._state
        if len(state.strays) >= _STRAYS_TO_A_RUN and state.strays_are_new is not False:
            rows = np.array(state.strays)
            self._forget_strays()
            state.released = state.run = self._rows.end
            self._append(rows, dropped)
        self._drop_strays(dropped)

    def _drop_strays(self, dropped: Counter[str]) -> None:
        if self._state.strays:
            dropped["duplicate" if self._state.strays_are_new is False else "late"] += len(self._state.strays)
            self._forget_strays()

    def _forget_strays(self) -> None:
        self._state.strays, self._state.strays_are_new, self._stray_fingerprints = [], None, set()

    def _drop_from(self, position: int, dropped: Counter[str]) -> None:
        if position < self._rows.end:
            dropped["wild_time"] += self._rows.end - position
            self._rows.end = position
            self._state.overtaken = 0

    def _times_from(self, position: int) -> Floats:
        return self._rows.read(position, self._rows.end)[:, _TIME]

    def _time_at(self, position: int) -> float:
        return float(self._times_from(position)[0])

    def _step_to(self, position: int) -> float:
        return self._time_at(position) - self._time_at(position - 1)

    def _usual_step(self, level: float) -> float:
        """A quantile of the run's last steps in time, or 0 while there are too few to tell."""
        steps = np.sort(np.diff(self._times_from(max(self._state.run, self._rows.end - HORIZON))))
        return float(steps[int(level * len(steps))]) if len(steps) >= _LEAST_STEPS else 0.0


def rows_of(samples: Samples, names: Sequence[str]) -> Floats:
    rows = np.empty((len(samples.times), _VALUES + len(names)))
    rows[:, _TIME] = samples.times
    for column, name in enumerate(names, _VALUES):
        rows[:, column] = samples.fields.get(name, np.nan)
    rows[:, _FINGERPRINT] = fingerprints_of(samples)
    return rows


def in_time_order(samples: Samples) -> tuple[Samples, str | None]:
    """A whole recording, turned round if the newest comes first and sorted if it is shuffled; and a note.

    A few steps back are left as they are, for `Ordering` to take as late samples or a new run.
    """
    times = samples.times
    forward, back = np.count_nonzero(times[1:] > times[:-1]), np.count_nonzero(times[1:] < times[:-1])
    if back > _MOSTLY * forward:
        return selected(samples, slice(None, None, -1)), "the newest row comes first: read it backwards"
    if _MOSTLY * back > forward and back >= _STRAYS_TO_A_RUN:
        order = np.argsort(times, kind="stable")
        return selected(samples, order), "the rows are in no order of time: sorted them"
    return samples, None


def selected(samples: Samples, which: slice | Ints | Bools) -> Samples:
    return Samples(samples.times[which], {name: values[which] for name, values in samples.fields.items()})
