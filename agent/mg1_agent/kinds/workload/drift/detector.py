"""The drift detector for workloads.

Theory of operation. Samples wait until they fill a *part* while the reference is learned, or a *block* once
it is complete. Both are counted from fixed places in the stream, so batching changes nothing. Before the
alarm acts on a block, the latest samples get the input checks; if they fail, their evidence is taken back.
"""

import math

import msgspec
import numpy as np
from msgspec.structs import asdict, astuple, replace

from mg1_agent.arrays import Floats
from mg1_agent.drift.alarm import Episode
from mg1_agent.drift.cusum import Cusums
from mg1_agent.drift.detector import TOO_COARSE, Detector, DetectorState, Finding
from mg1_agent.findings import Refusal, format_time
from mg1_agent.kinds.workload.drift import input_checks, reference
from mg1_agent.kinds.workload.drift.baseline import Baseline, baseline_of
from mg1_agent.kinds.workload.drift.blocks import BLOCK, SampleBuffer
from mg1_agent.kinds.workload.drift.changes import Sensitivity
from mg1_agent.kinds.workload.drift.comparison import Checkpoint, Comparison, ComparisonState
from mg1_agent.kinds.workload.drift.reference import LARGEST_PART, Reference
from mg1_agent.report import CdfPoint, Drift
from mg1_agent.settings import LEAST_REFERENCE, MOST_WINDOW_SAMPLES, DriftSettings

MOST_WAITING = 64 * BLOCK
"""This many samples may wait for a report, which keeps `extend` cheap and lets blocks share work."""
SAME_SETTING, SAME_INTERVAL = 0.05, 0.2
"""The shares by which a new setting, and the interval of one block, may differ from the reference's."""
HOPELESS = 3
"""With this many jobs for each sample that was asked for and still no estimate, more will not help."""
NOISY_BLOCKS = 16
"""This many noisy blocks in quick succession show that the noise has come to stay."""
PAUSED_AFTER = 8 * BLOCK
"""The detector counts as paused after this many samples in a row that cannot be read."""
SPARE = 1.01
"""A reference that is set by time takes this many times the samples, so that jitter cannot leave it short."""


class StoredEpisode(Episode, frozen=True):
    checkpoint: Checkpoint | None = msgspec.field(default=None, name="footing")
    """The comparison as it was when the samples last passed the input checks."""


class DriftState(DetectorState, kw_only=True):
    interval: float | None
    drain_rate: float | None
    """This and `interval` are as they were configured."""
    times: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    work: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """With `times`, the samples that wait for their block, or their part of the reference, to fill."""
    reference: Reference | None = None
    least_change: float = 0.0
    """About the smallest change that the reference can show."""
    comparison: ComparisonState | None = msgspec.field(default=None, name="watch")
    """None while learning."""
    episode: StoredEpisode | None = None
    last_time: float = 0.0
    """The time of the last sample that was weighed."""
    weighed: tuple[Floats, Floats] | None = None
    """The times and the work of the latest samples that were weighed."""
    fault: str = ""
    """What is wrong with the sender. No sample is weighed until it is put right."""


class DriftDetector(Detector[DriftState]):
    """`interval` and `drain_rate` are None where they are to be learned from the samples.

    The reference in a stored `state` stays, unless a new `interval` or `drain_rate` contradicts it.
    """

    def __init__(
        self,
        settings: DriftSettings,
        state: DriftState | None = None,
        *,
        interval: float | None,
        drain_rate: float | None,
    ) -> None:
        fresh = DriftState(interval=interval, drain_rate=drain_rate)
        state = state or fresh
        episode = state.episode and Episode(*astuple(state.episode)[:-1])
        kept = {name: getattr(fresh, name) for name in ("interval", "drain_rate", "times", "work", "weighed")}
        super().__init__(settings, replace(state, **kept, comparison=None, episode=episode))
        self._waiting, self._weighed = SampleBuffer(), SampleBuffer()
        self._waiting.append(state.times, state.work)
        if state.weighed:
            self._weighed.append(*state.weighed)
        self._checkpoint = state.episode.checkpoint if state.episode else None
        self._baseline: Baseline | None = None
        self._comparison: Comparison | None = None
        if not state.reference:
            return
        known = state.reference.calibration
        if state.comparison:
            self._comparison = Comparison(known, settings, state.comparison)
        elif not state.samples:  # formats 1 and 2 counted them in the reference alone
            self._state.samples = state.reference.samples
            self._state.seconds = state.reference.samples * known.interval
        if _contradicts(interval, state.interval, known.interval):
            self._learn_again(state.last_time, "the configured interval has changed")
        if _contradicts(drain_rate, state.drain_rate, known.drain_rate):
            self._learn_again(state.last_time, "the configured drain rate has changed")

    def extend(self, times: Floats, work: Floats) -> None:
        """Take raw samples, ordered and without duplicates. How they are batched changes nothing."""
        for start in range(0, len(times), MOST_WAITING):
            self._waiting.append(times[start : start + MOST_WAITING], work[start : start + MOST_WAITING])
            if len(self._waiting) >= MOST_WAITING + (0 if self._comparison else LARGEST_PART):
                self._catch_up()

    def report(self) -> Drift:
        self._catch_up()
        return super().report()

    def reference_curve(self) -> list[CdfPoint]:
        self._catch_up()
        baseline = self._derive() if self._comparison else None
        return [CdfPoint(*row) for row in baseline.curve.tolist()] if baseline else []

    def accept(self, now: float) -> None:
        self._catch_up()
        self._waiting, self._state.last_time = SampleBuffer(), now
        super().accept(now)

    def state(self) -> DriftState:
        times, work = self._waiting.peek(len(self._waiting))
        episode = self._alarm.episode
        return replace(
            super().state(),
            times=times,
            work=work,
            comparison=self._comparison.state() if self._comparison else None,
            episode=episode and StoredEpisode(**asdict(episode), checkpoint=self._checkpoint),
            weighed=self._weighed.peek(input_checks.CHECKED),
        )

    @property
    def _cusums(self) -> Cusums | None:
        return self._comparison.cusums if self._comparison else None

    def _pending(self) -> tuple[int, float]:
        times, _ = self._waiting.peek(len(self._waiting))
        return len(times), float(times[-1] - times[0]) if len(times) else 0.0

    def _forget(self) -> None:
        self._state.reference, self._state.least_change, self._state.fault = None, 0.0, ""
        self._baseline = self._comparison = self._checkpoint = None
        self._weighed = SampleBuffer()

    def _catch_up(self) -> None:
        while len(self._waiting) >= (size := self._step_size()):
            with self._guard(), np.errstate(all="ignore"):  # readings may be anything up to the largest float
                self._step(size)
            if self._failed:  # the same samples would fail for ever, and pile up
                self._waiting = SampleBuffer()
        if self._comparison:
            self._state.obstacle = self._why_paused(self._comparison)

    def _step_size(self) -> int:
        if self._comparison:
            return input_checks.CHECKED if self._state.fault else BLOCK
        return reference.part_size(self._samples_wanted())

    def _samples_wanted(self) -> int:
        seconds = self._settings.reference_seconds
        if not seconds or len(self._waiting) < LEAST_REFERENCE:
            return LEAST_REFERENCE if seconds else self._settings.reference
        interval = _interval_of(self._waiting.peek(LEAST_REFERENCE)[0])
        samples = SPARE * seconds / interval if interval > 0 else 0
        return math.ceil(min(max(samples, LEAST_REFERENCE), MOST_WINDOW_SAMPLES))

    def _step(self, size: int) -> None:
        if not self._comparison:
            self._take_part(*self._waiting.peek(size))
            self._waiting.drop(size)
        elif self._state.fault:
            fault = input_checks.fault(*self._waiting.peek(size), self._comparison.calibration)
            self._state.fault = fault.advice if fault else ""
            self._waiting.drop(size)
        elif baseline := self._derive():
            self._weigh_waiting(self._comparison, baseline)

    def _take_part(self, times: Floats, work: Floats) -> None:
        state, now = self._state, float(times[-1])
        longer = reference.extend(
            state.reference, times, work, interval=state.interval, drain_rate=state.drain_rate
        )
        if isinstance(longer, Refusal):
            state.obstacle = longer.advice
            return
        if longer.samples == len(times):  # it may have started again, under another calibration
            self._learn_again(now, "")
        state.reference, state.obstacle = longer, ""
        totals = reference.totals(times, work, longer.calibration)
        # The calibration in force may be of an earlier part, before bursts began to make jobs seem longer.
        latest = Sensitivity.of(self._settings, input_checks.calibrated(times, work, longer.calibration))
        if latest.burst_floor > self._min_change / 2:
            totals = totals._replace(jobs=0 * totals.jobs)
        self._count(totals, len(times), float(totals.seconds.sum()), now)
        self._learn(now)

    def _adopt(self, samples: int, skipped: int) -> str:
        assert self._state.reference
        kept = reference.shortened(self._state.reference, skipped)
        if kept.jobs < (needed := reference.jobs_needed(self._samples_wanted())):
            return f"The samples show {kept.jobs:,} jobs so far, and {needed:,} are needed."
        if isinstance(baseline := baseline_of(kept, self._settings), Refusal):
            if not skipped and kept.jobs > HOPELESS * self._samples_wanted():
                self._learn_again(self._state.last_time, "")
            return baseline.advice
        self._state.reference, self._state.least_change = kept, baseline.log_ratios.smallest_change
        self._baseline, self._comparison = baseline, Comparison(kept.calibration, self._settings)
        return ""

    def _derive(self) -> Baseline | None:
        """The baseline, which is made again after a restart. If that fails, learning starts again."""
        if self._baseline or not self._state.reference:
            return self._baseline
        result = baseline_of(self._state.reference, self._settings)
        if isinstance(result, Baseline):
            self._baseline, self._state.least_change = result, result.log_ratios.smallest_change
            return result
        self._learn_again(self._state.last_time, "the reference no longer gives an estimate")
        self._state.obstacle = result.advice
        return None

    def _weigh_waiting(self, comparison: Comparison, baseline: Baseline) -> None:
        samples = self._waiting.peek(min(len(self._waiting) // BLOCK * BLOCK, MOST_WAITING))
        times, work = (values.reshape(-1, BLOCK) for values in samples)
        for block in comparison.weigh(times, work, baseline):
            self._waiting.move(BLOCK, self._weighed, keep=input_checks.CHECKED)
            self._state.last_time = float(block[-1])
            if comparison.newly_slower:
                self._alarm.suspect_slower()
            acts = self._alarm.would_act(comparison.cusums.firing)
            if (acts or self._has_become_noisier(comparison)) and self._pause_for_sender(comparison):
                return
            if acts:
                self._checkpoint = comparison.checkpoint() if comparison.cusums.firing else None
            # Neither gaps nor jumps of the clock count as time spent firing.
            seconds = BLOCK * max(_interval_of(block), 0.0) if self._alarm.episode else 0.0
            self._follow(self._state.last_time, seconds)
            self._follow_sampling(block, comparison)
            if self._comparison is not comparison:
                return

    def _finding(self, now: float) -> Finding:
        assert self._comparison
        assert self._baseline
        return self._comparison.finding(self._baseline, again=bool(self._alarm.episode))

    def _pause_for_sender(self, comparison: Comparison) -> bool:
        """If the latest samples are no workload, undo what they did to the comparison."""
        latest = self._weighed.peek(input_checks.CHECKED)
        if comparison.stalled or not (fault := input_checks.recent_fault(*latest, comparison.calibration)):
            return False
        self._weighed, self._state.fault = SampleBuffer(), fault.advice
        self._comparison = comparison.set_back(self._checkpoint)
        return True

    def _follow_sampling(self, times: Floats, comparison: Comparison) -> None:
        """Noisier samples are compared more coarsely; another interval needs a new reference."""
        state = self._state
        if not state.reference:
            return
        known = state.reference.calibration
        if self._has_become_noisier(comparison):
            now = input_checks.calibrated(*self._weighed.peek(input_checks.CHECKED), known)
            state.reference, self._baseline = reference.coarsened(state.reference, now), None
            self._comparison = comparison.recalibrated(state.reference.calibration)
        elif comparison.unread >= reference.part_size(self._settings.reference) and state.interval is None:
            interval = _interval_of(times)
            if abs(interval / known.interval - 1) > SAME_INTERVAL:
                why = f"samples now come every {format_time(interval)}, so the reference is learned again"
                self._learn_again(state.last_time, why)

    @staticmethod
    def _has_become_noisier(comparison: Comparison) -> bool:
        return (
            comparison.noisy >= NOISY_BLOCKS
            and comparison.calibration.noise < comparison.calibration.interval
        )

    def _why_paused(self, comparison: Comparison) -> str:
        if self._state.fault:
            return f"The samples are no workload. {self._state.fault}"
        # A server that has stopped gives no readable pair, but the stop itself is what the alarm is about.
        if comparison.unread >= PAUSED_AFTER and not (self._alarm.episode and comparison.stalled):
            return (
                f"The last {comparison.unread:,} samples cannot be compared with the reference. "
                "Check the sender; if it has changed for good, accept a new normal."
            )
        return ""

    def _blind_spot(self) -> str:
        assert self._comparison
        sensitivity = self._comparison.sensitivity
        if sensitivity.burst_floor > TOO_COARSE * sensitivity.min_change:
            return (
                f"Jobs come in bursts, so changes under about {sensitivity.burst_floor:.0%} cannot be told "
                "from traffic: sample faster."
            )
        return self._too_short(self._state.least_change, sensitivity.sought)


def _contradicts(configured: float | None, before: float | None, learned: float) -> bool:
    return configured is not None and configured != before and abs(configured / learned - 1) > SAME_SETTING


def _interval_of(times: Floats) -> float:
    return float(np.median(np.diff(times)))
