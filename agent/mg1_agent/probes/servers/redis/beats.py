"""Samples of a pool whose workers each report on a timer of their own.

A sample is taken when every worker has reported once more. Each worker's figures are then old by a steady
amount, which shifts its jobs in time and leaves their lengths as they are.
"""

from collections import deque
from collections.abc import Mapping

from mg1_agent.findings import Description
from mg1_agent.probes.reader import Reading

REMEMBERED = 300
"""Samples from which the mean is roughly judged."""
MARGIN = 1.3
"""Once the shape is withheld, jobs must grow by this factor to get it back, or it would come and go."""


class Beats:
    def __init__(self, title: str, no_shape: str) -> None:
        self._title, self._no_shape = title, no_shape
        self._recent: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)
        self._too_short = False
        self.reading: Reading | None = None

    def sample(self, time: float, fields: Mapping[str, float], hints: tuple[str, ...] = ()) -> None:
        """Jobs that are on average shorter than the time between samples get the mean alone."""
        if self.reading:
            self._recent.append(
                (fields["busy"], max(0, fields["completed"] - self.reading.fields["completed"]))
            )
        work, jobs = (sum(sample[column] for sample in self._recent) for column in (0, 1))
        self._too_short = work < jobs * (MARGIN if self._too_short else 1)
        no_shape = self._no_shape if self._too_short else None
        self.reading = Reading(time, time, fields, Description(self._title, hints=hints, no_shape=no_shape))
