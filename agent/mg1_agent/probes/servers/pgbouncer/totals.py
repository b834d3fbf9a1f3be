"""PgBouncer's counters, made into a count of ended transactions and their summed time on a server.

PgBouncer counts a transaction when the client asks for it, adds its wait when it gets a server, and adds its
whole time, wait included, when it ends. The count is moved to the end by taking off the transactions that are
present. The waits are held until their transactions end, and then taken off the time.

Nothing says whose waits they were, so they are shared evenly. That is exact whenever no server is busy, and
so the mean is always right. If clients often wait, the times of single transactions are not.
"""

from typing import NamedTuple

from mg1_agent.findings import Description
from mg1_agent.samples import DURATION_SUM

MANY_JOBS = 50
"""In an interval with so many, a count that is off by one or two does no harm."""
MEMORY = 2_000
"""The number of intervals over which the waits are compared with the transactions' times."""
MOST_BLUR = 0.2
"""The share of the variance of the times that may be due to waits which cross a poll. In simulated pools,
that kept p50, p95 and p99 within 7%. Above it, percentiles are withheld until it has fallen to half."""
ENOUGH_JOBS, LONG_JOB, MUCH_WAITING = 100, 0.06, 0.05
"""Counts alone give the percentiles of jobs that last three polls of 20 ms, however long they wait."""

_WAITS_BLUR = Description(
    no_shape="Clients often wait for a server, and PgBouncer adds each wait to its transaction's time, so "
    "only the mean is known. Raise pool_size, or see each statement with `mg1-agent watch postgres`."
)


class Stats(NamedTuple):
    """A database's row of `SHOW STATS_TOTALS`. Times are in microseconds."""

    xact_count: int = 0
    xact_time: int = 0
    wait_time: int = 0


class Transactions:
    def __init__(self, stats: Stats, present: int) -> None:
        self.stats = self._taken = stats
        self._completed = max(stats.xact_count - present, 0)
        self._time = max(stats.xact_time - stats.wait_time, 0)
        self._held_waits = 0
        self._sums = [0.0] * 5
        self._blurred = False
        self._counts_do_better: bool | None = None

    @property
    def fields(self) -> dict[str, float]:
        return (
            {} if self._counts_do_better else {"completed": self._completed, DURATION_SUM: self._time / 1e6}
        )

    @property
    def description(self) -> Description:
        return _WAITS_BLUR if self._blurred and not self._counts_do_better else Description()

    def advance(self, stats: Stats, waiting: int, busy: int, exact: bool) -> None:
        """`exact` says that the counters and the gauges are of one instant."""
        self.stats = stats
        # This is settled once. A change of method in an incident would cost the drift alarm its reference.
        if self._counts_do_better is None and stats.xact_count >= ENOUGH_JOBS:
            is_long = stats.xact_time - stats.wait_time > LONG_JOB * 1e6 * stats.xact_count
            self._counts_do_better = is_long and stats.wait_time > MUCH_WAITING * stats.xact_time
        jobs = stats.xact_count - waiting - busy - self._completed
        whole_time = stats.xact_time - self._taken.xact_time
        if (
            jobs < (1 if exact else MANY_JOBS) or whole_time <= 0
        ):  # count and time move together, or not at all
            return
        waits = self._held_waits + stats.wait_time - self._taken.wait_time
        waited = min(waits * jobs // (jobs + busy), whole_time)
        held = waits - waited if busy else 0
        if jobs < MANY_JOBS:
            self._judge_blur(jobs, whole_time - waited, held**2 / max(busy, 1))
        self._completed, self._time = self._completed + jobs, self._time + whole_time - waited
        self._taken, self._held_waits = stats, held

    def _judge_blur(self, jobs: int, time: int, doubt: float) -> None:
        """`doubt` is the rough variance of the waits that are held: each may be off by its own size."""
        terms = zip(self._sums, (jobs**2, jobs * time, time**2, jobs, doubt), strict=True)
        self._sums = [total * (1 - 1 / MEMORY) + term for total, term in terms]
        nn, nt, tt, seen, doubts = self._sums
        variance = tt - nt**2 / nn  # of the intervals' times, around the line through their counts
        self._blurred = seen > ENOUGH_JOBS and doubts > MOST_BLUR * variance / (2 if self._blurred else 1)
