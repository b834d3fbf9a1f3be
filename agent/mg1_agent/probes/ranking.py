"""Which of a server's timers take most time."""

from collections.abc import Collection, Iterable, Mapping

HALF_LIFE = 3600.0
"""Seconds in which the time that a timer took loses half its weight."""
LEAD = 2
"""A timer takes the place of a followed one only with this many times its time, so that the set is steady."""


class Ranking:
    """Timers by the time that they have taken of late. Those that are level go by all their time."""

    def __init__(self, top: int) -> None:
        self.top = top
        self._time = 0.0
        self._ever: Mapping[str, float] = {}
        self._recent: dict[str, float] = {}

    def update(self, time: float, seconds: Mapping[str, float]) -> list[str]:
        """Takes each timer's running total of seconds, and returns the timers in order."""
        fading = 0.5 ** ((time - self._time) / HALF_LIFE)
        self._recent = {
            name: self._recent.get(name, 0) * fading + max(total - self._ever.get(name, total), 0)
            for name, total in seconds.items()
        }
        self._time, self._ever = time, seconds
        return self.in_order(seconds)

    def in_order(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: (self._recent[name], self._ever[name]), reverse=True)

    def entrants(self, ranked: Iterable[str], followed: Collection[str]) -> list[str]:
        """Those of the `ranked` that get a free place, or the place of a followed timer."""
        others = [name for name in ranked if name not in followed]
        free = self.top - len(followed)
        duels = zip(others[free:], reversed(self.in_order(followed)), strict=False)
        return others[:free] + [new for new, old in duels if self._recent[new] > LEAD * self._recent[old]]
