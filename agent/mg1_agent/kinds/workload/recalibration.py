"""Ordered samples to entries of the pair log, under a calibration that is chosen again as the data move.

Everything happens at positions in the stream, never at the end of a batch:

- At a **checkpoint**, the last `SPAN` samples of the epoch are calibrated. If the result differs from
  the calibration in force, it takes over and those samples are read again. Checkpoints are close while
  an epoch is young, so a recording is read with all that its first `SPAN` samples can tell.
- An **epoch** ends where a block of samples contradicts the calibration. The blocks around the change
  are left out, and the next epoch is calibrated on its own samples alone.

Older entries stay in their windows. They are in seconds of service as the server then ran, and each
carries its own resolution, so they remain true under another drain rate or resolution. They do not
under another sampling interval, and then the windows start again. While a calibration refuses the
samples they are left out, so that windows go on from where they were once the sender is fixed.
"""

import msgspec
import numpy as np

from mg1_agent.findings import Status
from mg1_agent.kinds.workload.calibration import Calibration, calibrate
from mg1_agent.kinds.workload.pair_log import Entries
from mg1_agent.kinds.workload.pairs import Carry, pair_up
from mg1_agent.kinds.workload.suspect_blocks import (
    BLOCK,
    INTERVAL_CHANGE,
    LOOK_BACK,
    blocks_before_rate,
    suspect_blocks,
)
from mg1_agent.settings import Settings
from mg1_agent.stream.packed_tape import PackedTape

SPAN = 80 * BLOCK
"""The most samples that a calibration rests on: just over the default window."""
HISTORY = SPAN + BLOCK
"""How far back samples may be read again, with the block that leads up to them."""

_SETTLING = 2 * BLOCK
"""An epoch has its first checkpoint after this many samples."""
_LEAST_BUSY, _ENOUGH_BUSY = 16, 500
"""This many samples with a backlog are worth a new calibration, and this many make it firm."""
_NOISIER = 4
"""A single block's resolution may be off by less than this factor."""
_UNSURE_SPACING = 16 * BLOCK
"""The samples between checkpoints while the calibration refuses or rests on too few busy samples."""
_FIRM_REFUSAL = 8 * BLOCK
"""A refusal that rests on this many samples stands, even if they later become a minority."""
_NEGLIGIBLE, _SAME_INTERVAL = 0.002, 0.03
"""Shares by which the interval may move while entries stay comparable."""
_UNDECIDED = {Status.TOO_FEW_SAMPLES, Status.TOO_FEW_JOBS, Status.DRAIN_RATE_UNKNOWN, Status.TOO_NOISY}


class RecalibrationState(msgspec.Struct):
    """The first five fields are positions in the stream."""

    origin: int = 0
    """No window reaches back beyond this."""
    epoch: int = 0
    calibrated: int = 0
    """The last checkpoint."""
    watched: int = 0
    read: int = 0
    calibration: Calibration | None = None
    busy: int = 0
    """How many samples of a queue with work in it the calibration rests on."""
    interval: float | None = None
    """That of the entries since `origin`; None while every calibration has refused."""
    lost: int = 0
    """How many samples the windows gave up at `origin`, other than those of an idle start."""
    carry: Carry = msgspec.field(default_factory=Carry)

    @property
    def settling(self) -> bool:
        """Whether the epoch waits for its first calibration."""
        return self.calibrated == self.epoch


class Recalibrator:
    """Reads the tapes of one queue."""

    def __init__(
        self,
        times: PackedTape[np.float64],
        work: PackedTape[np.float64],
        settings: Settings,
        state: RecalibrationState,
    ) -> None:
        self._times, self._work, self._settings, self.state = times, work, settings, state
        self._entries: list[Entries] = []

    def advance(self, end: int) -> list[Entries]:
        """Entries for the samples up to `end`. Each in turn replaces all from its start on."""
        while (checkpoint := self._next_checkpoint(end)) <= end or self.state.watched + BLOCK <= end:
            change = self._check_blocks(min(checkpoint, end))
            if change is not None:
                self._leave_out(change - 2 * BLOCK, change)
                self._restart_epoch(change)
            elif checkpoint <= end:
                self._recalibrate(checkpoint)
        self._read(end)
        entries, self._entries = self._entries, []
        return entries

    def reconsider(self) -> None:
        """The configured interval or drain rate has changed: see what the recent samples say to that."""
        state = self.state
        held, end = state.calibration, state.read
        recent = max(state.origin, end - SPAN)
        if held is None or end - recent < 2:
            return
        fresh = self._calibrate(recent, end, held)
        comparable = state.interval and not fresh.refusal and _in_units_of(state.interval, fresh)
        if held.refusal:  # a mistake may have been corrected
            self._restart_epoch(max(state.epoch, recent))
            state.calibration = comparable or held
        elif fresh.refusal:  # or made, which must not cost the windows their history
            self._restart_epoch(end)
            state.calibration = fresh
        elif not comparable or _drains_differently(fresh, held):  # all that was read, was read wrongly
            self._restart_epoch(recent)
            state.origin = recent

    def _restart_epoch(self, position: int) -> None:
        state = self.state
        state.epoch = state.calibrated = state.watched = state.read = position

    def _next_checkpoint(self, end: int) -> int:
        state = self.state
        age = state.calibrated - state.epoch
        if age < _SETTLING:
            # The very first calibrations owe nothing to each other, so only the last one due is made.
            due = _leading_bits(min(end - state.epoch, _SETTLING), 4)
            is_due = state.epoch == state.origin and due > max(age, 1)
            return state.epoch + (due if is_due else _SETTLING)
        if age < SPAN:
            due = state.epoch + min(age + _leading_bits(age, 1) // 2, SPAN)
        else:
            sure = state.busy >= _ENOUGH_BUSY and state.calibration and not state.calibration.refusal
            due = state.calibrated + (SPAN if sure else _UNSURE_SPACING)
        if state.busy < _ENOUGH_BUSY:  # a queue that wakes up is calibrated as soon as it has shown more
            busy = self._work.read(state.calibrated, min(due, end)).nonzero()[0]
            if len(busy) > (enough := state.busy // 2 + _LEAST_BUSY):
                return state.calibrated + (int(busy[enough]) // BLOCK + 1) * BLOCK
        return due

    def _check_blocks(self, end: int) -> int | None:
        """The end of the first block before `end` that contradicts the calibration."""
        state = self.state
        start = max(state.watched - (LOOK_BACK - 1) * BLOCK, state.epoch)
        state.watched = end = max(state.watched, end - (end - state.epoch) % BLOCK)
        if (held := state.calibration) is None or end - start < LOOK_BACK * BLOCK:
            return None
        suspect = suspect_blocks(self._times.read(start, end), self._work.read(start, end), held)
        for block in np.flatnonzero(suspect).tolist():
            block_end = start + (block + LOOK_BACK) * BLOCK
            if _contradicts(self._calibrate(block_end - BLOCK, block_end, held), held):
                return int(block_end)
        return None

    def _recalibrate(self, checkpoint: int) -> None:
        state = self.state
        start = max(state.epoch, checkpoint - SPAN)
        held = state.calibration if checkpoint > state.origin + _SETTLING else None
        busy = int(np.count_nonzero(self._work.read(start, checkpoint)))
        idle = start > state.epoch and busy <= min(state.busy // 2, _ENOUGH_BUSY)
        if not idle:  # an idle spell says less than is known
            fresh, state.busy = self._calibrate(start, checkpoint, held), busy
            if held and (change := self._missed_change(held, fresh, start, checkpoint)):
                self._leave_out(change - BLOCK, change)
                state.epoch = start = change
            if not (start > state.epoch and held and held.serves_for(fresh)):
                self._adopt(fresh, start)
        state.calibrated = checkpoint

    def _missed_change(self, held: Calibration, fresh: Calibration, start: int, end: int) -> int | None:
        """Where a change that no block showed has ended, if `fresh` is true only from there on."""
        state = self.state
        finer = fresh.resolution < held.resolution / 2
        if fresh.refusal or not (held.refusal or finer or _drains_differently(fresh, held)):
            return None
        blocks = blocks_before_rate(self._times.read(start, end), self._work.read(start, end), fresh)
        change = start + blocks * BLOCK
        if _decided(held) and state.calibrated - state.epoch >= _FIRM_REFUSAL:
            change = max(change, state.calibrated)
        return change if change > start else None

    def _adopt(self, fresh: Calibration, start: int) -> None:
        """Read the samples from `start` on under another calibration."""
        state = self.state
        self._go_to(start)
        if start == state.origin:
            state.interval = None
        if not fresh.refusal:
            if state.interval and (comparable := _in_units_of(state.interval, fresh)):
                fresh = comparable
            else:
                if start > state.origin and (state.interval or _decided(state.calibration)):
                    state.lost = start - state.origin
                state.origin, state.interval = start, fresh.interval
        state.calibration, state.carry = fresh, Carry()
        lead_in = max(start - BLOCK, state.epoch, state.origin)
        if lead_in < start:
            times, work = self._times.read(lead_in, start), self._work.read(lead_in, start)
            state.carry = pair_up(times, work, fresh, Carry(), finest=True)[1]

    def _calibrate(self, start: int, end: int, held: Calibration | None) -> Calibration:
        times, work, settings = self._times.read(start, end), self._work.read(start, end), self._settings
        return calibrate(
            times, work, interval=settings.interval, drain_rate=settings.drain_rate, previous=held
        )

    def _leave_out(self, start: int, end: int) -> None:
        self._go_to(start)
        self._entries.append(Entries.left_out(start, end))
        self.state.read = end

    def _go_to(self, position: int) -> None:
        self._read(position)
        self.state.read = position

    def _read(self, end: int) -> None:
        state = self.state
        start = state.read
        if start >= end:
            return
        if state.settling or state.calibration is None:
            self._entries.append(Entries.left_out(start, end))
        else:
            times, work = self._times.read(start, end), self._work.read(start, end)
            pairs, state.carry = pair_up(times, work, state.calibration, state.carry, finest=True)
            self._entries.append(Entries.of(start, pairs))
        state.read = end


def _leading_bits(number: int, bits: int) -> int:
    """The number with all but its leading bits cleared."""
    shift = max(number.bit_length() - bits, 0)
    return number >> shift << shift


def _decided(calibration: Calibration | None) -> bool:
    """Whether it refuses for what the samples show, and not for want of evidence."""
    return bool(calibration and calibration.refusal and calibration.refusal.status not in _UNDECIDED)


def _contradicts(block: Calibration, held: Calibration) -> bool:
    """Whether one block's calibration, rough as it is, rules out the one in force."""
    if abs(block.interval / held.interval - 1) > INTERVAL_CHANGE:
        return True
    if block.refusal or held.refusal:
        return (_decided(block) and not held.refusal) or (_decided(held) and not block.refusal)
    return _drains_differently(block, held) or block.resolution > _NOISIER * held.resolution


def _drains_differently(one: Calibration, other: Calibration) -> bool:
    return abs(one.drain_rate / other.drain_rate - 1) * other.interval > other.resolution


def _in_units_of(interval: float, calibration: Calibration) -> Calibration | None:
    """The calibration, such that its entries may join those made at `interval`; None if they cannot."""
    difference = abs(calibration.interval / interval - 1)
    if difference <= _NEGLIGIBLE:
        return calibration
    if (
        difference <= _SAME_INTERVAL and not calibration.on_beat
    ):  # each pair is still read with its true length
        return msgspec.structs.replace(calibration, interval=interval)
    return None
