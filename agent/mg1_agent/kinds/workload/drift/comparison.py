"""The blocks that follow a reference, compared with it.

Theory of operation. Each block first shows how fast the server drains. Its pairs are read at that rate, so
a slower server gives longer service times and not a stream of tiny jobs. A block in which the rate or the
noise is in doubt is left out. The others give a log-likelihood ratio to each change's CUSUM, and the drain
rate has a CUSUM of its own. The keys since the earliest likely onset are kept, to say what has changed.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift.cusum import Cusums, CusumsState
from mg1_agent.drift.description import Suspect
from mg1_agent.drift.detector import Finding
from mg1_agent.drift.traffic import Traffic
from mg1_agent.findings import Refusal
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.drift.baseline import Baseline, figures_of, rate_of
from mg1_agent.kinds.workload.drift.blocks import BLOCK, Keys, RecentKeys, counts_of
from mg1_agent.kinds.workload.drift.changes import Sensitivity
from mg1_agent.kinds.workload.drift.drain_tracking import Drain, Sign
from mg1_agent.kinds.workload.drift.log_ratios import RIVALS
from mg1_agent.kinds.workload.estimators.likelihood import fit_counts
from mg1_agent.kinds.workload.pairs import Carry, pair_up
from mg1_agent.settings import DriftSettings

RECORD_MEMORY = 64
"""The blocks among which a ceiling is looked for."""
DRAIN_EVIDENCE = 0.3
"""A block that shows the drain rate adds or takes this share of the threshold. The rate is measured and not
inferred, so four such blocks fire the alarm whatever the threshold is."""
DRAIN_JUMP = 0.02
"""A drain rate that moves by this share within a block has made jobs of that block's quiet pairs."""
LEAST_READABLE = BLOCK / 10
"""A block with fewer usable pairs counts as unread."""
NOISY_FADING = 0.98
"""Noisy blocks are counted among the last 50 or so."""
NEARLY_AS_STRONG = 0.8
"""A CUSUM with this share of the leader's evidence may as well be the right one."""
_MISREAD = (Sign.DOUBTFUL, Sign.NOISY, Sign.STALLED)


class ComparisonState(msgspec.Struct, frozen=True):
    drain: Drain
    carry: Carry = msgspec.field(default_factory=Carry)
    cusums: CusumsState = msgspec.field(default_factory=CusumsState, name="alarm")
    recent: list[bytes] = []
    """The keys of the blocks since the earliest likely onset, compressed."""
    tops: list[float] = []
    """How high the backlog came in each of the latest blocks."""
    unread: int = 0
    """The number of the latest samples in a row that could mostly not be read."""
    noisy: float = 0.0
    """A fading count of the blocks that were noisier than the reference."""


class Checkpoint(msgspec.Struct, frozen=True):
    """What a comparison has concluded so far."""

    drain_rate: float
    cusums: CusumsState = msgspec.field(name="alarm")


class Comparison:
    def __init__(
        self, calibration: Calibration, settings: DriftSettings, state: ComparisonState | None = None
    ) -> None:
        state = state or ComparisonState(Drain(calibration.drain_rate))
        self.calibration, self._settings = calibration, settings
        self.sensitivity = sensitivity = Sensitivity.of(settings, calibration)
        self._drain, self._carry = state.drain, state.carry
        self._recent = RecentKeys(state.recent)
        self._tops = deque(state.tops, RECORD_MEMORY)
        self.stalled = False
        self._lengthens = np.array([change.lengthens for change in sensitivity.changes])
        self._slower = np.r_[self._lengthens, True]
        """The CUSUMs that may mean slower jobs. The last is that of the drain rate."""
        self.newly_slower = False
        """Whether one of them passed the threshold in the last block, while the CUSUMs were firing."""
        names = [*(change.name for change in sensitivity.changes), "drain rate"]
        threshold = float(sensitivity.thresholds.min())
        self.cusums = Cusums(names, threshold, state.cusums, rivals=RIVALS)
        self.unread, self.noisy = state.unread, state.noisy

    def state(self) -> ComparisonState:
        cusums, recent, tops = self.cusums.state(), list(self._recent.blocks), list(self._tops)
        return ComparisonState(self._drain, self._carry, cusums, recent, tops, self.unread, self.noisy)

    def recalibrated(self, calibration: Calibration) -> "Comparison":
        """This comparison, to go on under another calibration. `weigh` may be under way."""
        state = msgspec.structs.replace(self.state(), drain=Drain(self._drain.rate), carry=Carry(), noisy=0.0)
        return Comparison(calibration, self._settings, state)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self._drain.rate, self.cusums.state())

    def set_back(self, checkpoint: Checkpoint | None) -> "Comparison":
        """This comparison without what it has seen since then, or with None since the reference."""
        checkpoint = checkpoint or Checkpoint(self.calibration.drain_rate, CusumsState())
        state = ComparisonState(Drain(checkpoint.drain_rate), cusums=checkpoint.cusums)
        return Comparison(self.calibration, self._settings, state)

    def weigh(self, times: Floats, work: Floats, baseline: Baseline) -> Iterator[Floats]:
        """Weigh samples that are [block, sample], and yield each block's times once the CUSUMs have it.

        Blocks that share a drain rate are read together, which saves time and changes no result.
        """
        drains, signs = zip(*self._drain.follow(times, work, self.calibration), strict=True)
        keys = self._read(times, work, drains)
        keys[[sign in _MISREAD for sign in signs]] = -1
        evidence = np.zeros((len(keys), RIVALS, len(self._lengthens) + 1))
        evidence[..., :-1] = baseline.log_ratios.weigh(keys)
        readable = (np.count_nonzero(keys >= 0, axis=1) >= LEAST_READABLE).tolist()
        starts = times[:, 0].tolist()
        tops = np.partition(work, -3, axis=1)[:, -3].tolist()  # past a wild reading or two

        for i, sign in enumerate(signs):
            if sign is Sign.DOUBTFUL or abs(drains[i].rate / self._drain.rate - 1) > DRAIN_JUMP:
                self._recent.keep(0)  # the block in which the rate moved was misread
            self._drain, self.stalled = drains[i], sign is Sign.STALLED
            if self._at_ceiling(tops[i], baseline):
                evidence[i, :, :-1] *= self._lengthens & (not self.cusums.firing)
            evidence[i, :, -1] = self._drain_evidence(sign) * self.cusums.threshold
            passed = self.cusums.passed(self._slower) if self.cusums.firing else None
            self.cusums.update(evidence[i], starts[i])
            self.newly_slower = passed is not None and bool((self.cusums.passed(self._slower) > passed).any())
            self.unread = 0 if readable[i] else self.unread + BLOCK
            self.noisy = NOISY_FADING * self.noisy + (sign is Sign.NOISY)
            self._recent.append(keys[i])
            self._recent.keep(self.cusums.longest_age)
            yield times[i]

    def finding(self, baseline: Baseline, *, again: bool) -> Finding:
        """What has changed since the likeliest onset. It costs a fit.

        When it is described `again`, a slowdown comes before an older change that has more evidence.
        """
        index, leader = self.cusums.leader(self._slower if again else None)
        # The change began within the first of these blocks, so that one is left out.
        keys = self._recent.latest(max(leader.age - 1, 1))
        fit = fit_counts(counts_of(keys), self.calibration.interval)
        if isinstance(fit, Refusal):
            return Finding(baseline.figures, {}, self._suspect(index), leader.onset)
        (rate, error), (usual, usual_error) = rate_of(fit), baseline.rate
        after = figures_of(fit, self._drain.reading(self.calibration))
        traffic = Traffic(rate / usual, math.hypot(error, usual_error))
        return Finding(baseline.figures, after, self._suspect(index), leader.onset, traffic)

    def _suspect(self, leader: int) -> Suspect:
        """The server, or else the leading change. That is named if no other kind has nearly its evidence."""
        if self.stalled:
            return Suspect("slower", "the server has stopped draining", measured=True)
        if self._drain_has_moved():
            moved = self._drain.rate / self.calibration.drain_rate - 1
            if moved < 0:
                return Suspect("slower", f"the server drains {-moved:,.0%} more slowly", measured=True)
            return Suspect("faster", f"the server drains {moved:,.0%} faster", measured=True)
        bank = self.sensitivity.changes
        near = self.cusums.levels >= NEARLY_AS_STRONG * self.cusums.levels[leader]
        kinds = {change.words for change, is_near in zip(bank, near, strict=False) if is_near}
        direction = bank[leader].direction if leader < len(bank) else "shape"
        return Suspect(direction, kinds.pop() if len(kinds) == 1 else "")

    def _read(self, times: Floats, work: Floats, drains: Sequence[Drain]) -> Keys:
        keys = np.empty(times.shape, np.int32)
        for _, indices in groupby(range(len(drains)), key=lambda i: drains[i].rate):
            run = list(indices)
            calibration = drains[run[0]].reading(self.calibration)
            pairs, self._carry = pair_up(times[run].ravel(), work[run].ravel(), calibration, self._carry)
            keys[run] = pairs.keys.reshape(-1, BLOCK)
        return keys

    def _at_ceiling(self, top: float, baseline: Baseline) -> bool:
        """Whether the backlog has come up to its recent record and no further, as under a full buffer.

        This is a suspicion, which costs only some evidence. The calibration's proof of a ceiling takes
        thousands of samples, and by then the jobs that were turned away would have fired the alarm.
        """
        near = (baseline.long_job + self.calibration.interval / 2) * self._drain.rate
        record = max(self._tops, default=0.0)
        self._tops.append(top)
        return record > 2 * near and abs(top - record) < near

    def _drain_evidence(self, sign: Sign) -> float:
        if sign is Sign.CONFIRMED:
            return DRAIN_EVIDENCE if self._drain_has_moved() else -DRAIN_EVIDENCE
        return DRAIN_EVIDENCE if sign is Sign.STALLED else 0.0

    def _drain_has_moved(self) -> bool:
        """By nearly `min_change`, so that a move of just that size counts, and by more than noise."""
        noise = self.calibration.noise / self.calibration.interval
        least = max(0.9 * math.log1p(self.sensitivity.min_change), noise / 3)
        return abs(math.log(self._drain.rate / self.calibration.drain_rate)) > least
