"""One reference's watch over the strides that follow it."""

import math
from collections import deque

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift.alarm import RIVALS, THRESHOLD, Alarm, Cusum
from mg1_agent.drift.baseline import Baseline
from mg1_agent.drift.changes import changes
from mg1_agent.drift.drain import Drain, Sign
from mg1_agent.drift.strides import STRIDE, Keys, compress, counts_of, expand
from mg1_agent.drift.summary import drain_moved, figures_of, since, what_moved
from mg1_agent.estimators.likelihood import fit_counts
from mg1_agent.findings import Refusal
from mg1_agent.stream.calibration import Calibration
from mg1_agent.stream.pairs import Carry, pair_up

RECENT = 96
"""The most strides from which a change is described."""
DRAIN = "drain rate"
DRAIN_EVIDENCE = 0.3 * THRESHOLD
"""Of a stride that shows the drain rate, for or against a change of it."""


class WatchState(msgspec.Struct, frozen=True):
    drain: Drain
    carry: Carry = msgspec.field(default_factory=Carry)
    cusums: dict[str, Cusum] = {}
    recent: bytes = compress(np.empty((0, STRIDE), np.int32))
    """The keys of the strides since the earliest likely onset, compressed."""
    unread: int = 0
    """The number of the latest samples in a row that could mostly not be read."""


class Watch:
    def __init__(self, calibration: Calibration, min_change: float, state: WatchState | None = None) -> None:
        state = state or WatchState(Drain(calibration.drain_rate))
        self._calibration, self._min_change = calibration, min_change
        self._drain, self._carry = Drain(state.drain.rate, state.drain.pool), state.carry
        self._recent: deque[Keys] = deque((keys.copy() for keys in expand(state.recent)), RECENT)
        self._stalled = False
        self.alarm = Alarm([*(change.name for change in changes(min_change)), DRAIN], state.cusums)
        self.unread = state.unread

    def state(self) -> WatchState:
        drain, recent = Drain(self._drain.rate, self._drain.pool), compress(np.array(self._recent))
        return WatchState(drain, self._carry, self.alarm.state(), recent, self.unread)

    def add(self, times: Floats, work: Floats, baseline: Baseline) -> None:
        """Weigh one stride."""
        sign = self._drain.follow(times, work, self._calibration)
        pairs, self._carry = pair_up(times, work, self._drain.reading(self._calibration), self._carry)
        keys, self._stalled = pairs.keys.astype(np.int32), sign is Sign.STALLED
        evidence = np.zeros((RIVALS, len(baseline.evidence.changes) + 1))
        evidence[:, -1] = self._drain_evidence(sign)
        if sign in (Sign.DOUBTFUL, Sign.STALLED):
            keys[:] = -1
        else:
            evidence[:, :-1] = baseline.evidence.weigh(keys)
        self.unread = self.unread + STRIDE if np.count_nonzero(keys >= 0) < STRIDE / 10 else 0
        self.alarm.add(evidence, float(times[0]))
        self._recent.append(keys)
        for _ in range(len(self._recent) - self.alarm.longest_age):
            self._recent.popleft()

    def describe(self, baseline: Baseline, now: float) -> str:
        """What has changed since the likeliest onset. It costs a fit."""
        index, leader = self.alarm.leader()
        parts = []
        if self._stalled:
            parts.append("the server has stopped draining")
        elif self._drain_has_moved():
            parts.append(drain_moved(self._calibration.drain_rate, self._drain.rate))
        # The change began within the first of these strides, so that one is left out.
        keys = np.array(self._recent)[-max(leader.age - 1, 1) :]
        fit = fit_counts(counts_of(keys), self._calibration.interval)
        if not isinstance(fit, Refusal) and (
            moved := what_moved(baseline.figures, figures_of(fit), self._min_change)
        ):
            parts.append(moved)
        words = [*(change.words for change in baseline.evidence.changes), "the drain rate has changed"]
        return f"{'; '.join(parts) or words[index]}, {since(leader.onset, now)}"

    def _drain_evidence(self, sign: Sign) -> float:
        if sign is Sign.CONFIRMED:
            return DRAIN_EVIDENCE if self._drain_has_moved() else -DRAIN_EVIDENCE
        return DRAIN_EVIDENCE if sign is Sign.STALLED else 0.0

    def _drain_has_moved(self) -> bool:
        band = self._calibration.resolution / self._calibration.interval
        return abs(math.log(self._drain.rate / self._calibration.drain_rate)) > max(
            0.9 * math.log1p(self._min_change), band / 2
        )
