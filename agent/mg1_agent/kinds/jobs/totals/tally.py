"""Sums over polls that show whether they fit the model. They add, so a window's are its spans' total."""

from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.totals.polls import FLAW, JOBS, LEAPT, RESET, SECONDS, SQUARES, WORK
from mg1_agent.kinds.jobs.totals.table import MOST_JOBS, has_squares

SHORT_LEVEL, SHORT_FACTOR = 0.25, 2.0
"""Polls are short if they last at most twice the lower quartile. All steady polls are, and one of a pair."""
LONG_POLL_CREDIT = 2.0
"""Short polls may catch half the jobs that their length promises, since a poll itself holds up the server."""
ALTERNATION = -0.15
"""The correlation of successive sums that shows saturated workers, who give about −0.4."""


class Tally(NamedTuple):
    resets: float
    """The polls that a fall of a counter has spoilt."""
    leaps: float
    empty: float
    """The polls in which no job ended."""
    time_alone: float
    """Those of them in which the sum moved."""
    count_alone: float
    """The polls in which jobs ended and the sum stood still."""
    represented: float
    """How many jobs the polls that are not crowded stand for, if short polls stand for long ones too."""
    squared_jobs: float
    """This and the next are of the polls that came with squares."""
    squares: float
    crowded_squares: float
    count_spread: float
    """This and what follows are sums of products of log counts and log sums, each less its mean."""
    count_by_sum: float
    sum_spread: float
    sum_by_last_sum: float

    @property
    def is_saturated(self) -> bool:
        """Whether the workers were always busy. Time that one poll then lacks comes in the next."""
        return self.sum_by_last_sum < ALTERNATION * self.sum_spread


def tally_of(polls: Floats) -> Tally:
    flaws = polls[:, FLAW]
    seconds, jobs, work, squares = polls[flaws < RESET, SECONDS : SQUARES + 1].T
    empty, crowded, squared = jobs == 0, jobs > MOST_JOBS, np.isfinite(squares) & has_squares(polls)
    short = seconds <= SHORT_FACTOR * np.sort(np.append(seconds, 0))[int(np.ceil(SHORT_LEVEL * len(seconds)))]
    credit = 1 + LONG_POLL_CREDIT * (seconds @ ~short) / (seconds @ short or np.inf)
    logs = np.log(polls[(polls[:, JOBS] > 0) & (polls[:, WORK] > 0), JOBS : WORK + 1])
    counts, sums = (logs - logs.sum(axis=0) / max(len(logs), 1)).T
    marks = flaws == RESET, flaws == LEAPT, empty, empty & (work > 0), (jobs > 0) & (work == 0)
    return Tally(
        *(float(np.count_nonzero(mark)) for mark in marks),
        *map(float, [
            max(jobs @ ~crowded, min(credit * (jobs @ (short & ~crowded)), 2 * jobs.sum())),
            jobs @ squared, squares[squared].sum(), squares[squared & crowded].sum(),
            counts @ counts, counts @ sums, sums @ sums, sums[1:] @ sums[:-1],
        ]),
    )  # fmt: skip
