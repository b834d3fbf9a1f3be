"""An alarm's life: it fires once, says more as it learns more, and resolves or is accepted."""

from collections import deque
from collections.abc import Callable, Iterable

import msgspec
from msgspec.structs import replace

from mg1_agent.drift.description import Description, Direction
from mg1_agent.findings import format_time
from mg1_agent.report import Drift, DriftEvent
from mg1_agent.settings import DriftSettings

MOST_EVENTS = 100
DESCRIBED_AT = (2, 4, 8, 16, 32, 128)
"""The steps of firing after which the change is described again from more jobs; the last recurs."""
ACCEPTED = "accepted as the new normal"


class Episode(msgspec.Struct, frozen=True):
    """The alarm while it fires. State of format 1 has only the first three fields."""

    summary: str
    steps: int = msgspec.field(default=0, name="strides")
    seconds: float = 0.0
    change: Direction = "slower"
    onset: float | None = None
    ratio: float | None = None
    mean: float | None = None
    traffic_ratio: float | None = None


class Alarm:
    """Its state is `events` and `episode`. It outlives a reference, and so the CUSUMs."""

    def __init__(
        self, settings: DriftSettings, events: Iterable[DriftEvent] = (), episode: Episode | None = None
    ) -> None:
        self._accept_after = settings.accept_after
        self._events = deque(events, MOST_EVENTS)
        self.episode = episode

    @property
    def events(self) -> list[DriftEvent]:
        return list(self._events)

    def would_act(self, firing: bool) -> bool:
        """Whether `follow` would fire, resolve or describe the change again."""
        if not self.episode:
            return firing
        steps = self.episode.steps + 1
        is_due = steps in DESCRIBED_AT or steps % DESCRIBED_AT[-1] == 0 or self.episode.onset is None
        return not firing or is_due

    def follow(self, firing: bool, now: float, seconds: float, describe: Callable[[], Description]) -> bool:
        """Take the CUSUMs' verdict after a step that lasted `seconds` and ended `now`.

        True means that `accept_after` has run out, and the kind must learn a new reference. `describe` is
        called seldom, so it may cost a fit.
        """
        episode = self.episode
        if not firing:
            self.resolve(now, "service times are back to normal")
        elif not episode:
            self.episode = _described(Episode(""), describe())
            self._events.append(DriftEvent(now, "firing", self.episode.summary))
        elif self._accept_after is not None and episode.seconds + seconds >= self._accept_after:
            self.resolve(now, f"{ACCEPTED} after {format_time(self._accept_after)}")
            return True
        else:
            if self.would_act(firing):
                episode = _described(episode, describe())
            self.episode = replace(episode, steps=episode.steps + 1, seconds=episode.seconds + seconds)
        return False

    def suspect_slower(self) -> None:
        """A CUSUM of slower jobs has just passed. An alarm that only informs must look again at once."""
        if self.episode and self.episode.change != "slower":
            self.episode = replace(self.episode, steps=DESCRIBED_AT[0] - 1)

    def resolve(self, now: float, why: str = ACCEPTED) -> None:
        """End the episode, if there is one."""
        if self.episode:
            self.episode = None
            self._events.append(DriftEvent(now, "resolved", why))

    def report(self, score: float | None, note: str = "") -> Drift:
        """`score` is None while there is no reference. `note` is the summary unless the alarm fires."""
        if score is None:
            return Drift("learning", None, note, self.events)
        if not (e := self.episode):
            return Drift("quiet", score, note, self.events)
        figures = e.change, e.onset, e.ratio, e.mean, e.traffic_ratio
        return Drift("firing", max(score, 1.0), e.summary, self.events, *figures)


def _described(episode: Episode, new: Description) -> Episode:
    """A guess does not replace what was measured, and a page is not taken back on a close call."""
    if episode.onset is not None and not new.measured:
        return episode
    stays_slower = episode.onset is not None and episode.change == "slower" and new.nearly_slower
    change = "slower" if stays_slower else new.change
    figures = new.onset, new.ratio, new.mean, new.traffic_ratio
    return Episode(new.summary, episode.steps, episode.seconds, change, *figures)
