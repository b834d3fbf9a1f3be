"""One queue's drift detector: it learns, compares, fires, resolves and learns again.

Theory of operation. Samples wait until they fill a *part* while the reference is learned, or a *block* once
it is complete. Both are counted from fixed places in the stream, so batching changes nothing. Before the
alarm acts on a block, the latest samples get the input checks; if they fail, their evidence is taken back.
"""

from functools import partial
from typing import Self

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift.alarm import ACCEPTED, Alarm, Episode
from mg1_agent.findings import Refusal, format_time
from mg1_agent.kinds.workload.drift import input_checks
from mg1_agent.kinds.workload.drift.baseline import Baseline, baseline_of
from mg1_agent.kinds.workload.drift.blocks import BLOCK, SampleBuffer
from mg1_agent.kinds.workload.drift.comparison import Checkpoint, Comparison, ComparisonState
from mg1_agent.kinds.workload.drift.reference import Reference, coarsened, extend, jobs_needed, part_size
from mg1_agent.report import CdfPoint, Drift, DriftEvent
from mg1_agent.settings import DriftSettings

MOST_WAITING = 64 * BLOCK
"""So many samples may wait for a report, which keeps `extend` cheap and lets blocks share their overhead."""
SAME_SETTING, SAME_INTERVAL = 0.05, 0.2
"""The shares by which a new setting, and the interval of one block, may differ from the reference's."""
HOPELESS = 3
"""With so many jobs for each sample that was asked for and still no estimate, more will not help."""
TOO_COARSE = 1.5
"""A reference that cannot show so many times `min_change` says so."""
NOISY_BLOCKS = 16
"""So many noisy blocks in quick succession show that the noise has come to stay."""
PAUSED_AFTER = 8 * BLOCK
"""So many samples in a row that cannot be read are worth a mention."""


class StoredEpisode(Episode, frozen=True):
    checkpoint: Checkpoint | None = msgspec.field(default=None, name="footing")
    """As it was when the samples last passed the sender's checks."""


class DriftState(msgspec.Struct, frozen=True, kw_only=True):
    interval: float | None
    drain_rate: float | None
    """Both as they were configured."""
    times: Floats
    work: Floats
    """The samples that wait for their block, or their part of the reference, to fill."""
    reference: Reference | None = None
    obstacle: str = ""
    """Why learning goes on for longer than was set."""
    least_change: float = 0.0
    """About the smallest change that the reference can show."""
    comparison: ComparisonState | None = msgspec.field(default=None, name="watch")
    """None while learning."""
    episode: StoredEpisode | None = None
    events: list[DriftEvent] = []
    last_time: float = 0.0
    """Of the last sample that was weighed."""
    weighed: tuple[Floats, Floats] | None = None
    """The times and the work of the latest samples that were weighed."""
    fault: str = ""
    """What is wrong with the sender. No sample is weighed until it is put right."""


class DriftDetector:
    """`interval` and `drain_rate` are None where they are to be learned from the samples."""

    def __init__(self, settings: DriftSettings, *, interval: float | None, drain_rate: float | None) -> None:
        self._settings, self._interval, self._drain_rate = settings, interval, drain_rate
        self._part = part_size(settings.reference)
        self._waiting = SampleBuffer()
        self._alarm = Alarm(settings)
        self._last_time = 0.0
        self._forget()

    def _forget(self) -> None:
        self._reference: Reference | None = None
        self._obstacle, self._least_change = "", 0.0
        self._baseline: Baseline | None = None
        self._comparison: Comparison | None = None
        self._checkpoint: Checkpoint | None = None
        self._weighed, self._fault = SampleBuffer(), ""

    def extend(self, times: Floats, work: Floats) -> None:
        """Take raw samples, ordered and without duplicates. How they are batched changes nothing."""
        for start in range(0, len(times), MOST_WAITING):
            self._waiting.append(times[start : start + MOST_WAITING], work[start : start + MOST_WAITING])
            if len(self._waiting) >= MOST_WAITING + (0 if self._comparison else self._part):
                self._catch_up()

    def report(self) -> Drift:
        self._catch_up()
        if not self._comparison:
            return self._alarm.report(None, self._progress())
        return self._alarm.report(self._comparison.cusums.score, self._blind_spot(self._comparison))

    def reference_curve(self) -> list[CdfPoint]:
        """The CDF that counts as normal; empty while learning."""
        self._catch_up()
        baseline = self._derive() if self._comparison else None
        return [CdfPoint(*row) for row in baseline.curve.tolist()] if baseline else []

    def accept(self) -> None:
        """Make the present normal: the samples from now on are the new reference."""
        self._catch_up()
        if self._waiting:
            self._last_time = float(self._waiting.peek(len(self._waiting))[0][-1])
        self._waiting = SampleBuffer()
        self._learn_again(ACCEPTED)

    def state(self) -> DriftState:
        times, work = self._waiting.peek(len(self._waiting))
        episode = self._alarm.episode
        return DriftState(
            interval=self._interval,
            drain_rate=self._drain_rate,
            times=times,
            work=work,
            reference=self._reference,
            obstacle=self._obstacle,
            least_change=self._least_change,
            comparison=self._comparison.state() if self._comparison else None,
            episode=StoredEpisode(**msgspec.structs.asdict(episode), checkpoint=self._checkpoint)
            if episode
            else None,
            events=self._alarm.events,
            last_time=self._last_time,
            weighed=self._weighed.peek(input_checks.CHECKED),
            fault=self._fault,
        )

    @classmethod
    def restore(
        cls, state: DriftState, settings: DriftSettings, *, interval: float | None, drain_rate: float | None
    ) -> Self:
        """Go on from `state`. The reference stays unless a new `interval` or `drain_rate` contradicts it."""
        self = cls(settings, interval=interval, drain_rate=drain_rate)
        self._waiting.append(state.times, state.work)
        episode = state.episode and Episode(*msgspec.structs.astuple(state.episode)[:-1])
        self._alarm = Alarm(settings, state.events, episode)
        self._reference, self._obstacle, self._last_time = state.reference, state.obstacle, state.last_time
        self._least_change, self._fault = state.least_change, state.fault
        if state.weighed:
            self._weighed.append(*state.weighed)
        self._checkpoint = state.episode.checkpoint if state.episode else None
        if state.reference:
            known = state.reference.calibration
            self._comparison = (
                Comparison(known, self._settings, state.comparison) if state.comparison else None
            )
            if _contradicts(interval, state.interval, known.interval):
                self._learn_again("the configured interval has changed")
            if _contradicts(drain_rate, state.drain_rate, known.drain_rate):
                self._learn_again("the configured drain rate has changed")
        return self

    def _catch_up(self) -> None:
        try:
            while len(self._waiting) >= self._step_size:
                self._step()
        except Exception:
            self._waiting = SampleBuffer()  # or the same samples would fail for ever, and pile up
            raise

    @property
    def _step_size(self) -> int:
        return self._part if not self._comparison else input_checks.CHECKED if self._fault else BLOCK

    @np.errstate(all="ignore")  # readings may be anything up to the largest float
    def _step(self) -> None:
        if not self._comparison:
            self._learn(*self._waiting.peek(self._part))
            self._waiting.drop(self._part)
        elif self._fault:
            fault = input_checks.fault(
                *self._waiting.peek(input_checks.CHECKED), self._comparison.calibration
            )
            self._fault = fault.advice if fault else ""
            self._waiting.drop(input_checks.CHECKED)
        elif baseline := self._derive():
            self._weigh_waiting(self._comparison, baseline)

    def _learn(self, times: Floats, work: Floats) -> None:
        reference = extend(self._reference, times, work, interval=self._interval, drain_rate=self._drain_rate)
        if isinstance(reference, Refusal):
            self._obstacle = reference.advice
            return
        self._reference, self._obstacle = reference, ""
        if reference.samples < self._settings.reference:
            return
        if reference.jobs < (needed := jobs_needed(self._settings.reference)):
            self._obstacle = f"The samples show {reference.jobs:,} jobs so far, and {needed:,} are needed."
        elif self._derive():
            self._comparison = Comparison(reference.calibration, self._settings)

    def _derive(self) -> Baseline | None:
        """The baseline, made when it is first needed. If the reference gives none, learning goes on."""
        if self._baseline or not self._reference:
            return self._baseline
        result = baseline_of(self._reference, self._settings)
        if isinstance(result, Baseline):
            self._baseline, self._least_change = result, result.log_ratios.smallest_change
            return result
        hopeless = self._reference.jobs > HOPELESS * self._settings.reference
        if self._comparison or hopeless:
            self._learn_again("the reference no longer gives an estimate")
        self._obstacle = result.advice
        return None

    def _weigh_waiting(self, comparison: Comparison, baseline: Baseline) -> None:
        samples = self._waiting.peek(min(len(self._waiting) // BLOCK * BLOCK, MOST_WAITING))
        times, work = (values.reshape(-1, BLOCK) for values in samples)
        for block in comparison.weigh(times, work, baseline):
            self._waiting.move(BLOCK, self._weighed, keep=input_checks.CHECKED)
            self._last_time = float(block[-1])
            if comparison.newly_slower:
                self._alarm.suspect_slower()
            acts = self._alarm.would_act(comparison.cusums.firing)
            if (acts or self._has_become_noisier(comparison)) and self._pause_for_sender(comparison):
                return
            if acts:
                self._checkpoint = comparison.checkpoint() if comparison.cusums.firing else None
            # Neither gaps nor jumps of the clock count as time spent firing.
            seconds = BLOCK * max(_interval_of(block), 0.0) if self._alarm.episode else 0.0
            describe = partial(
                comparison.describe, baseline, self._last_time, again=bool(self._alarm.episode)
            )
            if self._alarm.follow(comparison.cusums.firing, self._last_time, seconds, describe):
                self._forget()
            self._follow_sampling(block, comparison)
            if self._comparison is not comparison:
                return

    def _pause_for_sender(self, comparison: Comparison) -> bool:
        """If the latest samples are no workload, undo what they did to the comparison."""
        latest = self._weighed.peek(input_checks.CHECKED)
        if comparison.stalled or not (fault := input_checks.recent_fault(*latest, comparison.calibration)):
            return False
        self._weighed, self._fault = SampleBuffer(), fault.advice
        self._comparison = comparison.set_back(self._checkpoint)
        return True

    def _follow_sampling(self, times: Floats, comparison: Comparison) -> None:
        """Noisier samples are compared more coarsely; another interval needs a new reference."""
        if not self._reference:
            return
        known = self._reference.calibration
        if self._has_become_noisier(comparison):
            now = input_checks.calibrated(*self._weighed.peek(input_checks.CHECKED), known)
            self._reference, self._baseline = coarsened(self._reference, now), None
            self._comparison = comparison.recalibrated(self._reference.calibration)
        elif comparison.unread >= self._part and self._interval is None:
            interval = _interval_of(times)
            if abs(interval / known.interval - 1) > SAME_INTERVAL:
                self._learn_again(
                    f"samples now come every {format_time(interval)}, so the reference is learned again"
                )

    @staticmethod
    def _has_become_noisier(comparison: Comparison) -> bool:
        return (
            comparison.noisy >= NOISY_BLOCKS
            and comparison.calibration.noise < comparison.calibration.interval
        )

    def _learn_again(self, why: str) -> None:
        self._alarm.resolve(self._last_time, why)
        self._forget()

    def _progress(self) -> str:
        if self._obstacle:
            return f"There is no reference yet. {self._obstacle}"
        seen = len(self._waiting) + (self._reference.samples if self._reference else 0)
        return f"Learning what is normal: {seen:,} of {self._settings.reference:,} samples."

    def _blind_spot(self, comparison: Comparison) -> str:
        """What the silence of the alarm does not cover."""
        if self._fault:
            return f"Paused: the samples are no workload. {self._fault}"
        if comparison.unread >= PAUSED_AFTER:
            return (
                f"Paused: the last {comparison.unread:,} samples cannot be compared with the reference. "
                "Check the sender; if it has changed for good, accept a new normal."
            )
        sensitivity = comparison.sensitivity
        if sensitivity.burst_floor > TOO_COARSE * sensitivity.min_change:
            return (
                f"Jobs come in bursts, so changes under about {sensitivity.burst_floor:.0%} cannot be told "
                "from traffic: sample faster."
            )
        if (least := self._least_change) > TOO_COARSE * sensitivity.sought:
            return (
                f"The reference is too short to show changes under about {least:.0%}: raise drift.reference."
            )
        return ""


def _contradicts(configured: float | None, before: float | None, learned: float) -> bool:
    return configured is not None and configured != before and abs(configured / learned - 1) > SAME_SETTING


def _interval_of(times: Floats) -> float:
    return float(np.median(np.diff(times)))
