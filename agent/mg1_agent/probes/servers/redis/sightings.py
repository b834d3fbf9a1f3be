"""For a framework whose jobs are counted by their IDs: whether the polls are fast enough to see them all."""

from collections import deque

from mg1_agent.findings import Refusal, Status
from mg1_agent.probes.declaration import FASTEST_INTERVAL

REMEMBERED, FEWEST, FEWEST_TO_REFUSE = 500, 30, 100
"""Jobs. A few that are missed before the interval has settled are no reason to refuse."""
SHORT_SHARE = 0.03
"""The interval is kept under the stay of all but this share of the jobs."""


class Sightings:
    """Takes each job's stay in seconds, or 0 for one that was too brief to measure."""

    def __init__(self, most_brief: float, advice: str) -> None:
        self._most_brief, self._advice = most_brief, advice
        self._stays: deque[float] = deque(maxlen=REMEMBERED)
        self.longest_interval = FASTEST_INTERVAL
        self.refusal: Refusal | None = None

    def add(self, stays: list[float]) -> None:
        self._stays.extend(stays)
        if stays and (jobs := len(self._stays)) >= FEWEST:
            self.longest_interval = max(FASTEST_INTERVAL, sorted(self._stays)[int(SHORT_SHARE * jobs)])
            limit = self._most_brief / (2 if self.refusal else 1)  # so that it does not come and go
            too_brief = self._stays.count(0) > limit * max(jobs, FEWEST_TO_REFUSE)
            self.refusal = Refusal(Status.SAMPLE_FASTER, self._advice) if too_brief else None
