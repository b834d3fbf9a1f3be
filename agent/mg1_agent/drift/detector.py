"""The life cycle of a drift detector, which every kind of sample inherits.

    learning ──enough samples──▶ quiet ◀──▶ firing
        ▲                          │          │
        └──────── accept ──────────┴──────────┘

While there is a reference, a step that cannot be compared with it *pauses* the detector: the state stays as
it was, and the report says so. A step that raises makes it *failed* until a later step succeeds.

A kind handles each step of its samples in this way:

    with self._guard():
        self._count(totals, samples, seconds, now)
        if not self._cusums:
            self._learn(now)               # calls `_adopt` once there are enough samples
        elif the step cannot be compared:
            self._state.obstacle = "Why not, and what to change."
        else:
            self._cusums.update(...)
            self._follow(now, seconds)     # calls `_finding` when the alarm needs words
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from mg1_agent.arrays import Floats
from mg1_agent.drift import batches
from mg1_agent.drift.alarm import ACCEPTED, Alarm, Episode
from mg1_agent.drift.batches import SAMPLES, MeanChange, Totals
from mg1_agent.drift.cusum import Cusums
from mg1_agent.drift.description import Description, Figures, Suspect, describe, when_of
from mg1_agent.drift.traffic import Traffic, UsualTraffic, with_traffic
from mg1_agent.findings import format_time
from mg1_agent.report import CdfPoint, Drift, DriftEvent
from mg1_agent.settings import MOST_WINDOW_SAMPLES, DriftSettings, Window

log = logging.getLogger(__name__)

FAILED = Drift("failed", summary="The drift detector has failed; please report this, with the log.")
FINEST_CHANGE = 0.01
"""A smaller `min_change` counts as this, because service times are known only to a cell, which is wider."""
TOO_COARSE = 1.5
"""A reference says so if the smallest change that it can show is this many times `min_change`."""
CLEAR_CHANGE = 1.5
"""A change within the reference is reported if it is this many times `min_change`."""
LONGEST_REFERENCE = 10
"""When learning takes longer than was set, the reference holds at most this many times as much."""


class DetectorState(msgspec.Struct, kw_only=True):
    """What every detector stores. A kind adds its reference and its CUSUMs in a subclass."""

    samples: int = 0
    seconds: float = 0.0
    """This and `samples` count from when learning began."""
    obstacle: str = ""
    """While learning, why it takes longer than was set. After that, why the detector is paused."""
    events: list[DriftEvent] = []
    episode: Episode | None = None
    batches: Floats = msgspec.field(default_factory=lambda: np.empty((0, 6)))
    usual: UsualTraffic | None = None
    early_change: MeanChange | None = None


class Finding(NamedTuple):
    """What a kind knows of the change that its CUSUMs point to."""

    before: Figures
    after: Figures
    """The figures of the jobs since the onset; empty if they are too few."""
    suspect: Suspect
    onset: float
    traffic: Traffic | None = None
    """Only from a kind whose totals have no arrivals."""
    count_error: float = 0.0
    """The relative error of the arrivals in the kind's totals, where they are estimated and not counted."""


State = TypeVar("State", bound=DetectorState)


class Detector(ABC, Generic[State]):
    """Every kind's detector has these public methods, and one of its own that takes samples."""

    _counted = "arrivals"
    """What the `arrivals` of the kind's totals really count, as a plural noun."""
    _slows_when_crowded = False
    """`_adopt` sets this if the kind has its own evidence that jobs slow down as more are in service."""

    def __init__(self, settings: DriftSettings, state: State) -> None:
        self._settings, self._state = settings, state
        self._min_change = max(settings.min_change, FINEST_CHANGE)
        self._alarm = Alarm(settings, state.events, state.episode)
        self._failed = self._failure_is_logged = False

    @property
    @abstractmethod
    def _cusums(self) -> Cusums | None:
        """None while there is no reference."""

    @abstractmethod
    def _pending(self) -> tuple[int, float]:
        """The samples that have come but are in no step yet, and the seconds that they cover."""

    @abstractmethod
    def _adopt(self, samples: int, skipped: int) -> str:
        """Make the reference from the `samples` before the latest `skipped` ones, or say what it lacks."""

    @abstractmethod
    def _forget(self) -> None:
        """Drop the reference and all evidence."""

    @abstractmethod
    def _finding(self, now: float) -> Finding:
        """This is called seldom, so it may cost a fit."""

    @abstractmethod
    def _blind_spot(self) -> str:
        """What a quiet alarm does not cover, if anything. It depends on the reference alone."""

    @abstractmethod
    def reference_curve(self) -> list[CdfPoint]:
        """The CDF that counts as normal; empty while learning, or where only the mean is known."""

    @property
    def window(self) -> Window:
        """The samples that make up a reference."""
        seconds = self._settings.reference_seconds
        return Window(seconds=seconds) if seconds else Window(samples=self._settings.reference)

    def report(self) -> Drift:
        if self._failed:
            return replace(FAILED, events=self._alarm.events)
        if not self._cusums:
            drift = self._alarm.report(None, _joined(self._early_change(), self._progress()))
        else:
            drift = self._alarm.report(self._cusums.score, _joined(self._early_change(), self._blind_spot()))
        if (early := self._state.early_change) and not self._alarm.episode:
            drift = replace(drift, change=early.direction)
        if not (self._cusums and self._state.obstacle):
            return drift
        known = f"{drift.summary}." if self._alarm.episode else ""
        return replace(drift, paused=True, summary=_joined(known, "Paused.", self._state.obstacle))

    def accept(self, now: float) -> None:
        """Make the present normal: the samples from now on are the new reference."""
        self._learn_again(now, ACCEPTED)
        samples, seconds = self._pending()
        self._state.samples, self._state.seconds = -samples, -seconds

    def state(self) -> State:
        return replace(self._state, events=self._alarm.events, episode=self._alarm.episode)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """A bug in a detector must not cost the queue its estimates, or flood the log."""
        try:
            yield
            self._failed = False
        except Exception:
            if not self._failure_is_logged:
                log.exception("the drift detector failed; please report this")
            self._failed = self._failure_is_logged = True

    def _count(self, totals: Totals, samples: int, seconds: float, now: float) -> None:
        """Take note of a step that ended `now`, whether or not it can be compared."""
        state = self._state
        if state.samples >= 0:  # otherwise the step began before a new normal was accepted
            state.batches = batches.extended(state.batches, totals, samples, now)
        if self._cusums:
            return
        state.samples, state.seconds = state.samples + samples, state.seconds + seconds
        old, new = state.early_change, batches.clear_change(state.batches, CLEAR_CHANGE * self._min_change)
        if new and (not old or new.direction == old.direction):
            state.early_change = new

    def _learn(self, now: float) -> None:
        """Once there are enough samples, make the reference. A change that still lasts is left out of it."""
        state, change, wanted = self._state, self._state.early_change, self._settings.reference_seconds
        share = state.seconds / wanted if wanted else state.samples / self._settings.reference
        if share < 1:
            return
        samples = min(math.ceil(state.samples * min(LONGEST_REFERENCE / share, 1)), MOST_WINDOW_SAMPLES)
        table = state.batches[np.cumsum(state.batches[::-1, SAMPLES])[::-1] <= samples + 1]
        if change and batches.lasts(table, change):
            later = batches.since(table, change.onset)
            skipped = math.ceil(later[:, SAMPLES].sum())
            if skipped < samples and not self._adopt(samples - skipped, skipped):
                state.early_change = replace(change, left_out_until=now)
                state.obstacle, state.usual = (
                    "",
                    UsualTraffic.of(table[: -len(later)], self._slows_when_crowded),
                )
                return
        state.obstacle = self._adopt(samples, 0)
        state.usual = UsualTraffic.of(table, self._slows_when_crowded)

    def _follow(self, now: float, seconds: float) -> None:
        """Fire, go on firing or resolve, as the CUSUMs say after a step of `seconds` that was compared."""
        assert self._cusums
        state, was_firing = self._state, self._alarm.episode
        state.obstacle = ""
        if self._alarm.follow(self._cusums.firing, now, seconds, lambda: self._describe(now)):
            self._learn_again(now, ACCEPTED)
        elif was_firing and not self._alarm.episode and self._left_out():
            state.early_change = None

    def _learn_again(self, now: float, why: str) -> None:
        """`why` is the summary of the event that resolves a firing alarm."""
        self._alarm.resolve(now, why)
        self._forget()
        fresh = DetectorState()
        for name in fresh.__struct_fields__:
            setattr(self._state, name, getattr(fresh, name))

    def _too_short(self, least: float, sought: float) -> str:
        """The blind spot of a reference that cannot show changes under `least`."""
        if least <= TOO_COARSE * sought:
            return ""
        return f"The reference is too short to show changes under about {least:.0%}; set a longer one."

    def _left_out(self) -> MeanChange | None:
        change = self._state.early_change
        return change if change and change.left_out_until is not None else None

    def _describe(self, now: float) -> Description:
        before, after, suspect, onset, traffic, count_error = self._finding(now)
        usual, early = self._state.usual, self._left_out()
        # Evidence that began to grow about as soon as there was a reference is of the change left out of it.
        if (
            early
            and early.left_out_until
            and onset - early.left_out_until < early.left_out_until - early.onset
        ):
            onset = early.onset
        if usual and not traffic:
            traffic = usual.compare(batches.since(self._state.batches, onset), count_error)
        change = describe(before, after, suspect, min_change=self._min_change, onset=onset, now=now)
        return with_traffic(change, traffic, usual.most_crowding if usual else 0.0, self._counted)

    def _progress(self) -> str:
        state, settings, (waiting_samples, waiting_seconds) = self._state, self._settings, self._pending()
        if state.obstacle:
            return f"There is no reference yet. {state.obstacle}"
        if wanted := settings.reference_seconds:
            seconds = min(max(state.seconds + waiting_seconds, 0), wanted)
            return f"Learning what is normal: {seconds / wanted:.0%} of {format_time(wanted)}."
        samples = min(max(state.samples + waiting_samples, 0), settings.reference)
        return f"Learning what is normal: {samples:,} of {settings.reference:,} samples."

    def _early_change(self) -> str:
        if not (change := self._state.early_change):
            return ""
        when = when_of(change.onset, float(self._state.batches[-1, batches.START]))
        size = f"{abs(change.after / change.before - 1):,.0%} {change.direction}"
        fact = f"Jobs became {size} at about {when}, while the reference was being learned."
        if not self._cusums:
            return fact
        if self._left_out():
            return f"{fact} The reference ends there."
        return f"{fact} It holds both; to learn it again, accept a new normal."


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
