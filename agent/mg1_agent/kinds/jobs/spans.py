"""How spans of samples make up a window, whatever a method keeps of each.

A span starts as one stretch. Neighbours are merged as they age, so a window of any length takes a few dozen,
and its old edge is right to within a few percent of its length.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol, TypeVar

from mg1_agent.settings import MOST_WINDOW_SAMPLES, Window

MOST_OF_AGE = 1 / 6
"""A merged span holds at most this share of the samples after it."""


class Extent(Protocol):
    """How much of the stream a span covers."""

    @property
    def samples(self) -> int: ...

    @property
    def seconds(self) -> float: ...


Span = TypeVar("Span", bound=Extent)


def within(window: Window, spans: Sequence[Span], samples: int, seconds: float) -> Sequence[Span]:
    """The spans that lie mostly in the window, given the `samples` and `seconds` since the last one."""
    for i in reversed(range(len(spans))):
        span = spans[i]
        if _is_beyond(window, samples + span.samples / 2, seconds + span.seconds / 2):
            return spans[i + 1 :]
        samples, seconds = samples + span.samples, seconds + span.seconds
    return spans


def compact(
    spans: list[Span],
    windows: Collection[Window],
    later: Sequence[Extent],
    merged: Callable[[list[Span]], Span],
) -> None:
    """Merge neighbours that have grown old enough, and all that no sliding window reaches."""
    samples, seconds = sum(span.samples for span in later), sum(span.seconds for span in later)
    sliding = [window for window in windows if window != Window()]
    for i in reversed(range(1, len(spans))):
        older, newer = spans[i - 1 : i + 1]
        if all(_is_beyond(window, samples, seconds) for window in sliding) or (
            older.samples + newer.samples <= MOST_OF_AGE * samples
            and older.seconds + newer.seconds <= MOST_OF_AGE * seconds
        ):
            spans[i - 1 : i + 1] = [merged([older, newer])]
        else:
            samples, seconds = samples + newer.samples, seconds + newer.seconds


def _is_beyond(window: Window, samples: float, seconds: float) -> bool:
    if window.seconds is not None:
        return seconds > window.seconds or samples > MOST_WINDOW_SAMPLES
    return window.samples is not None and samples > window.samples
