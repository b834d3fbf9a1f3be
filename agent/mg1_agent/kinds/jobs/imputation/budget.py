"""How much processor time imputation needs for a queue, and how much it may have.

*Effort* is the number of the sampler's sweeps from one draw to the next. A queue earns *credit* as time
passes on its samples' clock, and spends it on each job that is imputed.
"""

from mg1_agent.kinds.jobs.imputation.summary import Summary

LEAST_EFFORT, LEAST_WITHOUT_COUNTER, MOST_EFFORT = 2, 4, 12
MOST_NOISE = 0.1
"""Effort is raised until the sampler's noise is this share of what the polls hide. Burn-in then suffices."""
CARE_WHILE_LEARNING = 2
"""Times the effort. Noise in an early fit can lead the next round to a peak that is not there."""
CREDIT_A_SECOND, MOST_CREDIT = 1_000.0, 1_000_000.0
"""A queue's share of the processor, about 2% of a core, in jobs times effort; and what it may save up."""
MOST_AT_ONCE = 90_000.0
"""The most that is spent as one stretch comes in, learning included. It takes about a second."""


def earned(credit: float, seconds: float) -> float:
    return min(credit + CREDIT_A_SECOND * seconds, MOST_CREDIT)


def affordable(effort: int, jobs: float, allowance: float) -> int:
    """The most effort, up to what is wanted, that the allowance buys for so many jobs. It may be 0."""
    return int(max(min(effort, allowance / max(jobs, 1)), 0))


def next_effort(effort: int, latest: Summary, *, learning: bool) -> int:
    """`latest` was imputed with `effort`."""
    least = LEAST_EFFORT if latest.is_counted else LEAST_WITHOUT_COUNTER
    needed = min(max(effort * latest.noise_share / MOST_NOISE, least), MOST_EFFORT)
    return max(round(needed * (CARE_WHILE_LEARNING if learning else 1)), effort // 2)
