"""One queue's drift detector: it learns, watches, fires, resolves and learns again."""

from collections import deque
from typing import Self

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.drift.baseline import Baseline, baseline_of
from mg1_agent.drift.learning import Reference, extend, jobs_needed, part_size
from mg1_agent.drift.strides import STRIDE, Buffer
from mg1_agent.drift.watch import RECENT, Watch, WatchState
from mg1_agent.findings import Refusal, spoken
from mg1_agent.report import CdfPoint, Drift, DriftEvent
from mg1_agent.settings import DriftSettings

MOST_EVENTS = 100
FINEST_CHANGE, COARSEST_CHANGE = 0.01, 1.0
"""`min_change` is taken to lie between these."""
PAUSED_AFTER = 8 * STRIDE
"""So many samples in a row that cannot be read are worth a mention."""


class Episode(msgspec.Struct):
    """The alarm while it fires."""

    summary: str
    strides: int = 0
    seconds: float = 0.0


class DriftState(msgspec.Struct, frozen=True, kw_only=True):
    times: Floats
    work: Floats
    """The samples that wait for their stride, or their part of the reference, to fill."""
    reference: Reference | None = None
    obstacle: str = ""
    """Why learning goes on for longer than was set."""
    watch: WatchState | None = None
    """None while learning."""
    episode: Episode | None = None
    events: list[DriftEvent] = []
    last_time: float = 0.0


class DriftDetector:
    """`interval` and `drain_rate` are None where they are to be learned from the samples."""

    def __init__(self, settings: DriftSettings, *, interval: float | None, drain_rate: float | None) -> None:
        self._settings, self._interval, self._drain_rate = settings, interval, drain_rate
        self._min_change = min(max(settings.min_change, FINEST_CHANGE), COARSEST_CHANGE)
        self._part = part_size(settings.reference)
        self._waiting = Buffer()
        self._events: deque[DriftEvent] = deque(maxlen=MOST_EVENTS)
        self._last_time = 0.0
        self._forget()

    def _forget(self) -> None:
        self._reference: Reference | None = None
        self._obstacle = ""
        self._baseline: Baseline | None = None
        self._watch: Watch | None = None
        self._episode: Episode | None = None

    def add(self, times: Floats, work: Floats) -> None:
        """Take raw samples, ordered and without duplicates. How they are batched changes nothing."""
        for start in range(0, len(times), self._part):
            self._waiting.add(times[start : start + self._part], work[start : start + self._part])
            while len(self._waiting) >= (STRIDE if self._watch else self._part):
                self._step()
        if len(times):
            self._last_time = float(times[-1])

    def report(self) -> Drift:
        events = list(self._events)
        if not self._watch:
            return Drift("learning", None, self._progress(), events)
        if self._episode:
            return Drift("firing", max(self._watch.alarm.score, 1.0), self._episode.summary, events)
        return Drift("quiet", self._watch.alarm.score, self._blind_spot(self._watch), events)

    def reference_curve(self) -> list[CdfPoint]:
        """The CDF that counts as normal; empty while learning."""
        return list(baseline.curve) if self._watch and (baseline := self._derive()) else []

    def accept(self) -> None:
        """Make the present normal: the samples from now on are the new reference."""
        self._waiting = Buffer()
        self._learn_again(self._last_time, "accepted as the new normal")

    def state(self) -> DriftState:
        times, work = self._waiting.peek(len(self._waiting))
        return DriftState(
            times=times,
            work=work,
            reference=self._reference,
            obstacle=self._obstacle,
            watch=self._watch.state() if self._watch else None,
            episode=msgspec.structs.replace(self._episode) if self._episode else None,
            events=list(self._events),
            last_time=self._last_time,
        )

    @classmethod
    def restore(
        cls, state: DriftState, settings: DriftSettings, *, interval: float | None, drain_rate: float | None
    ) -> Self:
        """Go on from `state`. The reference stays unless it contradicts `interval` or `drain_rate`."""
        self = cls(settings, interval=interval, drain_rate=drain_rate)
        self._waiting.add(state.times, state.work)
        self._events.extend(state.events)
        self._reference, self._obstacle, self._last_time = state.reference, state.obstacle, state.last_time
        self._episode = msgspec.structs.replace(state.episode) if state.episode else None
        if state.reference:
            known = state.reference.calibration
            self._watch = Watch(known, self._min_change, state.watch) if state.watch else None
            settings_now = (interval, known.interval), (drain_rate, known.drain_rate)
            if any(now and abs(now / then - 1) > 0.05 for now, then in settings_now):
                self._learn_again(state.last_time, "the configured interval or drain rate has changed")
        return self

    def _step(self) -> None:
        if not self._watch:
            self._learn(*self._waiting.take(self._part))
        elif baseline := self._derive():
            self._look(*self._waiting.take(STRIDE), self._watch, baseline)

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
            self._watch = Watch(reference.calibration, self._min_change)

    def _derive(self) -> Baseline | None:
        """The baseline, made when it is first needed. If the reference gives none, learning goes on."""
        if not self._baseline and self._reference:
            result = baseline_of(self._reference, self._min_change)
            if isinstance(result, Refusal):
                self._resolve(self._last_time, "the stored reference gives no estimate")
                self._watch, self._obstacle = None, result.advice
            else:
                self._baseline = result
        return self._baseline

    def _look(self, times: Floats, work: Floats, watch: Watch, baseline: Baseline) -> None:
        watch.add(times, work, baseline)
        now = float(times[-1])
        if not watch.alarm.firing:
            self._resolve(now, "service times are back to normal")
        elif not self._episode:
            self._episode = Episode(watch.describe(baseline, now))
            self._events.append(DriftEvent(now, "firing", self._episode.summary))
        else:
            self._go_on_firing(times, self._episode, watch, baseline)
        if watch.unread >= max(PAUSED_AFTER, self._part) and self._reference:
            beat, known = float(np.median(np.diff(times))), self._reference.calibration.interval
            if self._interval is None and abs(beat / known - 1) > 0.2:
                self._learn_again(
                    now, f"samples now come every {spoken(beat)}, so the reference is learned again"
                )

    def _go_on_firing(self, times: Floats, episode: Episode, watch: Watch, baseline: Baseline) -> None:
        steps, now = np.diff(times), float(times[-1])
        episode.strides += 1
        episode.seconds += STRIDE * max(float(np.median(steps)), 0.0)  # neither gaps nor clock jumps count
        if self._settings.accept_after is not None and episode.seconds >= self._settings.accept_after:
            self._learn_again(now, f"accepted as the new normal after {spoken(self._settings.accept_after)}")
        elif episode.strides in (8, 32) or episode.strides % RECENT == 0:
            episode.summary = watch.describe(baseline, now)

    def _resolve(self, time: float, why: str) -> None:
        if self._episode:
            self._episode = None
            self._events.append(DriftEvent(time, "resolved", why))

    def _learn_again(self, time: float, why: str) -> None:
        self._resolve(time, why)
        self._forget()

    def _progress(self) -> str:
        if self._obstacle:
            return f"There is no reference yet. {self._obstacle}"
        seen = len(self._waiting) + (self._reference.samples if self._reference else 0)
        return f"Learning what is normal: {seen:,} of {max(self._settings.reference, self._part):,} samples."

    def _blind_spot(self, watch: Watch) -> str:
        """What the silence of the alarm does not cover."""
        if watch.unread >= PAUSED_AFTER:
            return f"Paused: the last {watch.unread:,} samples cannot be read as those of the reference were."
        if self._baseline and (least := self._baseline.evidence.smallest_change) > 1.5 * self._min_change:
            return (
                f"The reference is too short to show changes under about {least:.0%}: raise drift.reference."
            )
        return ""
