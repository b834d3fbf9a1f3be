"""Two clients with one ID, which the broker evicts in turn."""

from mg1_agent.errors import InputError
from mg1_agent.mqtt.errors import Evicted, HungUp


class TwinDetector:
    """Tells an eviction by a client with the same ID from other losses of the connection.

    Most brokers just close the connection. What gives a twin away is that this happens again and
    again, soon after connecting, although the broker never turns an attempt down.
    """

    CLOSINGS = 3
    """In a row. A restart of the broker or of a proxy explains one or two."""
    BRIEF = 60.0
    """Seconds. A twin is back sooner, since its longest wait between attempts is a quarter of this."""

    def __init__(self) -> None:
        self._closings = 0
        self._held = 0.0

    @property
    def suspicious(self) -> bool:
        return self._closings >= self.CLOSINGS

    @property
    def probation(self) -> float:
        """How long a connection must last to clear the suspicion. The twin backs off too."""
        return min(max(3 * self._held, 5.0), self.BRIEF)

    def note(self, error: InputError, held: float) -> None:
        self._held = held if held < self.BRIEF else 0.0
        if isinstance(error, Evicted):
            self._closings = self.CLOSINGS
        elif isinstance(error, HungUp):
            self._closings = self._closings + 1 if held < self.BRIEF else 1
        else:
            self.clear()

    def clear(self) -> None:
        self._closings = 0
