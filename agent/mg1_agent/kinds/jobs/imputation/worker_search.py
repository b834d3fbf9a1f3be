"""Finds the number of workers where `present` is the only gauge, from how fast jobs end as the pool fills."""

import math
from collections.abc import Callable

import numpy as np

from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.stretches import Stretch
from mg1_agent.samples import WORKERS

WRONG_WORKERS = 2.5
"""The crowding score at which another number of workers is tried; twice this starts learning again."""
MOST_TRIALS = 6
"""Numbers of workers that are tried at once. The search goes on from there later."""


def is_needed(stretch: Stretch, given: float | None) -> bool:
    signal = stretch.signal
    return (
        given is None and WORKERS not in stretch.fields and len(stretch.times) > stretch.lead + 1
        and signal is not None and signal.gauge == "present" and not signal.split
    )  # fmt: skip


def search(workers: float, score: float, score_with: Callable[[float], float]) -> None:
    """Step from `workers`, whose crowding score is `score`, until the score is small or the steps turn back.

    `score_with` puts another number in force and returns its score. The last one that it gets is the answer.
    """
    scores = {workers: score}
    while abs(score) > WRONG_WORKERS and len(scores) <= MOST_TRIALS:
        trial = max(workers - math.copysign(max(workers // 8, 1), score), 1)
        if trial in scores:
            if (best := min(scores, key=lambda tried: abs(scores[tried]))) != workers:
                score_with(best)
            return
        workers = trial
        scores[workers] = score = score_with(workers)


def first_guess(stretch: Stretch) -> float:
    """The limit under which the ends are most nearly in proportion to the jobs in service."""
    assert stretch.signal
    polls = Polls.of(stretch, stretch.signal)
    present = (polls.gauge[1:] + polls.gauge[:-1])[polls.counted] / 2
    steps, ends = polls.steps[polls.counted], polls.ends[polls.counted].clip(0)
    levels, which = np.unique(present[present > 0], return_inverse=True)
    if not ends[present > 0].any():
        return 1.0
    time, ended = np.bincount(which, steps[present > 0]), np.bincount(which, ends[present > 0])
    limits = np.unique(np.round(np.geomspace(1, max(levels[-1], 1), 200)))
    busy = np.minimum(levels, limits[:, None])
    return float(limits[np.argmax(np.log(busy) @ ended - ended.sum() * np.log(busy @ time))])
