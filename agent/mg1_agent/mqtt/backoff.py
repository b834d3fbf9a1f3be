"""How long to wait before the next attempt to connect."""

import random


class Backoff:
    """Waits that double up to `longest`, with jitter, so that many clients do not return at once."""

    def __init__(self, first: float = 0.25, longest: float = 15.0) -> None:
        self._first, self._longest, self._wait = first, longest, first

    def next(self) -> float:
        wait, self._wait = self._wait, min(2 * self._wait, self._longest)
        return wait * random.uniform(0.7, 1.0)

    def reset(self) -> None:
        self._wait = self._first
