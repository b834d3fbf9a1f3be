"""`--interval auto` for counts of jobs.

The estimator sees a job's length best when few jobs end between two polls. So the interval is a share of
the mean service time, and a smaller one with many busy workers. The mean need only be rough:

- With a counter and `busy`, it is busy time ÷ jobs (Little's law).
- With a lone gauge, each arrival and each end adds 1 to the expected square of the gauge's step, so half
  the sum of those squares counts the jobs. If polls are too slow for that, the mean comes out near the
  interval itself, and the interval shrinks.

The queue with the shortest jobs sets the interval of the whole probe, unless the server answers too slowly
for it. The interval moves between a few fixed steps, and only when it is well off.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from mg1_agent.samples import GAUGES, WORKERS

STEPS = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0)
"""Seconds. The first is the ceiling of 50 polls a second."""
FIRST = 0.05
"""Good for jobs of 0.2 s and more, until the jobs themselves are seen."""

WITH_COUNTER, WITH_GAUGE = 0.25, 0.1
"""The interval as a share of the mean service time, for few workers."""
CROWD = 4
"""With more busy workers than this, the share shrinks in proportion: one job ends in an interval."""
SLACK = 1.5
"""An interval this many times too long will do: the rough mean is itself a third off at times."""
ENOUGH_JOBS = 30
"""They give the mean within about a fifth."""
MEMORY_JOBS = 300
"""Older jobs fade, so that a lasting change is followed."""
REST = 5
"""The interval is at least this many times a poll's duration: the server is left alone 80% of the time."""
TIMED_POLLS, FEWEST_TIMED = 100, 5
"""A poll's duration is the lower quartile of the latest so many: stalls, ours or the server's, only add."""
HOLD = 60.0
"""Seconds for which the server must answer twice as fast as need be, before the polls speed up again."""
_BEST_COUNTERS = "completed", "started", "arrived"
"""The nearer to a job's end it is counted, the less a growing backlog distorts the mean."""


@dataclass
class _Traffic:
    """One queue's latest sample, and fading sums of what came before."""

    time: float
    fields: Mapping[str, float]
    seconds: float = 0.0
    busy_seconds: float = 0.0
    jobs: float = 0.0

    def advance(self, time: float, fields: Mapping[str, float]) -> None:
        before, elapsed = self.fields, time - self.time
        self.time, self.fields = time, fields
        if fields.keys() != before.keys():
            return
        if self._counter:
            jobs = fields[self._counter] - before[self._counter]
        elif any(before.get(gauge) for gauge in GAUGES):
            jobs = sum(fields.get(gauge, 0) - before.get(gauge, 0) for gauge in GAUGES) ** 2 / 2
        else:
            return
        if jobs < 0:  # the counter was reset
            return
        held = before.get("present", before.get("waiting", 0))
        workers = before.get(WORKERS) or 1  # too few only makes the polls faster than need be
        busy = before.get("busy", min(held, workers) if "present" in before else workers * bool(held))
        fading = MEMORY_JOBS / max(self.jobs, MEMORY_JOBS)
        self.seconds = self.seconds * fading + elapsed * bool(busy)
        self.busy_seconds = self.busy_seconds * fading + elapsed * busy
        self.jobs = self.jobs * fading + jobs

    @property
    def _counter(self) -> str | None:
        return next((name for name in _BEST_COUNTERS if name in self.fields), None)

    def ideal(self) -> float:
        """The interval that these jobs call for. While they are few, it errs on the short side."""
        if not self.busy_seconds:
            return 0.0
        mean = self.busy_seconds / max(self.jobs, ENOUGH_JOBS)
        crowding = max(1.0, self.busy_seconds / self.seconds / CROWD)
        return mean * (WITH_COUNTER if self._counter else WITH_GAUGE) / crowding


class AutoInterval:
    def __init__(self) -> None:
        self.interval = FIRST
        self._queues: dict[str, _Traffic] = {}
        self._durations: deque[float] = deque(maxlen=TIMED_POLLS)
        self.for_jobs = FIRST
        self.for_server = STEPS[0]
        self._quick_for = 0.0
        self.cost = 0.0
        """The usual duration of a poll."""

    def observe(self, samples: Mapping[str, tuple[float, Mapping[str, float]]], duration: float) -> None:
        """Takes one poll: each queue's time and fields, and how long it all took."""
        for name, (time, fields) in samples.items():
            if name in self._queues:
                self._queues[name].advance(time, fields)
        self._queues = {name: self._queues.get(name) or _Traffic(*samples[name]) for name in samples}
        self._durations.append(duration)
        self._suit_jobs()
        self._suit_server()
        self.interval = max(self.for_jobs, self.for_server)

    def interrupt(self) -> None:
        """After a failed poll: what happened meanwhile is unknown."""
        self._queues.clear()

    def _suit_jobs(self) -> None:
        known = [queue.ideal() for queue in self._queues.values() if queue.jobs >= ENOUGH_JOBS]
        if known and self.for_jobs > SLACK * min(known):
            self.for_jobs = _step_below(min(known))
        elif ideals := known or [queue.ideal() for queue in self._queues.values() if queue.busy_seconds]:
            self.for_jobs = max(self.for_jobs, _step_below(min(ideals)))

    def _suit_server(self) -> None:
        if len(self._durations) < FEWEST_TIMED:
            return
        self.cost = sorted(self._durations)[len(self._durations) // 4]
        least = REST * self.cost
        self.for_server = max(self.for_server, _step_above(least))
        roomy = _step_above(2 * least)
        self._quick_for = self._quick_for + self.interval if roomy < self.for_server else 0.0
        if self._quick_for >= HOLD:
            self.for_server, self._quick_for = roomy, 0.0


def _step_below(seconds: float) -> float:
    return max((step for step in STEPS if step <= seconds), default=STEPS[0])


def _step_above(seconds: float) -> float:
    """Past the last step, it doubles."""
    step = next((step for step in STEPS if step >= seconds), STEPS[-1])
    while step < seconds:
        step *= 2
    return step
