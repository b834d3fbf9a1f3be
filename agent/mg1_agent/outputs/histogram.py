"""A queue's estimated jobs as the counters of a Prometheus histogram."""

from collections.abc import Sequence
from itertools import accumulate
from math import isfinite

from mg1_agent.outputs import metrics

DEFAULT_BUCKETS = tuple(
    edge
    for decade in range(-6, 4)
    for step in (1, 1.5, 2.5, 3.5, 5, 7.5)
    if 5e-6 <= (edge := float(f"{step}e{decade}")) <= 1000
)
"""Six to a decade keep `histogram_quantile` close, and they include the client libraries' default buckets."""
MOST_BUCKETS = 500
"""Each is a series for every queue."""


class Histogram:
    """The counters start at zero, so that `increase` sees the first jobs. They may hold fractions of jobs."""

    def __init__(self, queue: str) -> None:
        self._queue = queue
        self._edges: Sequence[float] = ()
        self._counts: list[float] = []
        self._seconds = 0.0
        self.lines: metrics.Lines = {}

    def add(self, edges: Sequence[float], ended: tuple[Sequence[float], float] | None) -> None:
        """Takes the jobs in each bucket and their summed time. With other edges, the counters start again."""
        if edges != self._edges:
            self._edges, self._counts, self._seconds = edges, [0.0] * (len(edges) + 1), 0.0
        elif ended is None:
            return
        if ended and isfinite(sum(ended[0]) + ended[1]):
            # Prometheus would take a counter that falls, if only by a rounding error, for a restart.
            self._counts = [
                old + max(float(new), 0.0) for old, new in zip(self._counts, ended[0], strict=True)
            ]
            self._seconds += max(ended[1], 0.0)
        self.lines = metrics.histogram_lines(
            self._queue, edges, list(accumulate(self._counts)), self._seconds
        )
