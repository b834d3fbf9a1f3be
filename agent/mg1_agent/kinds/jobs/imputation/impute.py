"""Runs the sampler on one stretch under an assumed distribution, and tallies the jobs that it imputes."""

import zlib
from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.jobs.grid import CELLS, CENTRES, EDGES, SPLINES
from mg1_agent.kinds.jobs.imputation import batches, first_history, history, sampler
from mg1_agent.kinds.jobs.imputation.counts import Counts

BLOCK_SERVICE_TIMES, LEAST_BLOCK_JOBS = 6, 16
"""Blocks are long enough to be nearly independent, and no longer: their spread measures the information."""
CHAINS = 2
"""The difference between two independent chains shows the sampler's own noise."""
BURN_IN, DRAWS = 12, 18
"""A chain discards so many draws, and then keeps so many. `effort` is the number of sweeps between two
draws."""
SPARE_EVENTS = 2.0
"""Without a counter there is room for so many times the events expected."""


class DrawnJobs(NamedTuple):
    """The jobs of one imputed history that start after the first poll. Times are in units of the scale."""

    polls: Floats
    arrivals: Floats
    starts: Floats
    ends: Floats


class Imputation(NamedTuple):
    histogram: Floats
    """The mean over the draws."""
    blocks: Floats
    """[chain, draw, block, column]: the jobs' sums of the splines, and then the sampler's extra columns."""
    block_seconds: Floats
    block_times: Floats
    """Where each block is centred, and last where the stretch ends."""
    arrivals: Floats
    """[chain, interval], in the last draw."""
    steps: Floats
    last_draw: DrawnJobs


def impute(counts: Counts, shape: Floats, scale: float, effort: int, draws: int = DRAWS) -> Imputation:
    """Its random numbers are seeded by the counts, so the same stretch always gives the same result."""
    signal, polls = counts.signal, (counts.times - counts.times[0]) / scale
    present, workers, numbers = counts.present, *_events_by_interval(counts)
    busy = np.minimum(present[:-1], workers)
    jobs: Floats | Ints = numbers[:, history.END] + numbers[:, history.RETIREMENT]
    if not signal.counter:  # the sampler is slow to change their number, so its start matters
        mean = shape @ CENTRES if signal.gauge == "busy" else 1.0  # other gauges have a good rough mean
        jobs = busy * np.diff(polls) / mean
        numbers[:, [history.ARRIVAL, history.END]] += _hidden_pairs(counts, jobs)[:, None]
    total = max(float(jobs.sum()), 1.0)
    crowd = float(jobs @ np.maximum(busy, 1)) / total  # in service beside a typical job

    room = int(numbers.sum() if signal.counter else SPARE_EVENTS * max(numbers.sum(), 2 * total))
    ends_later = min(present[-1], workers[-1] + numbers[-1, history.JOINING])
    events = np.zeros(2 + busy[0] + room + ends_later, history.EVENT)
    if min(numbers.min(), present.min(), workers.min()) < 0:  # compiled code checks no bounds
        raise ArithmeticError("the counts allow no history")
    density, survival = shape / np.diff(EDGES), np.r_[np.cumsum(shape[::-1])[::-1], 0.0]
    shown = {"present": history.SEES_BOTH, "busy": history.SEES_BUSY}.get(
        signal.gauge, history.SEES_WAITING
    ) | {"arrived": history.COUNTS_ARRIVALS, "completed": history.COUNTS_ENDS, None: 0}[signal.counter]
    reach = 1 if workers.max() + numbers[:, history.JOINING].max() <= 1 else 1 + round(1.5 * crowd)
    interval, between = polls[-1] / len(jobs), min(polls[-1] / total, 1.0)
    step = min(interval, 3 * between)
    steps = np.array([step, step / 3] if signal.gauge == "present" else [between / 2, step, 2 * between])
    if signal.gauge == "busy":
        steps = steps[[1, 0, 2]]
    all_counted = signal.gauge == "present" and signal.counter
    tight = batches.tightness(counts.arrivals, np.diff(polls)) if all_counted else np.inf

    place = _places(jobs, counts.lead, crowd)
    blocks = np.zeros((CHAINS, draws, int(place[-1]) + 2, SPLINES + sampler.EXTRA_COLUMNS))
    histogram, arrivals = np.zeros(CELLS), np.zeros((CHAINS, len(jobs)))
    seed = np.array([zlib.crc32(counts.present.tobytes())], np.uint64)
    crowded = int(min(np.sort(present[:-1] - workers)[len(jobs) * 3 // 4], 0))
    for chain in range(CHAINS):
        first_history.fill(events, polls, present, workers, numbers.copy(), density / survival[:-1], seed)
        sampler.draw(
            events, polls, density, survival, shown, reach, steps, tight, BURN_IN * effort, effort, seed,
            place, crowded, histogram, blocks[chain], arrivals[chain],
        )  # fmt: skip
    own, times = place[counts.lead :], counts.times[counts.lead :]
    block, later = own.astype(np.int64), own % 1
    seconds = np.diff(times)
    shares = np.r_[seconds * (1 - later), seconds * later]
    block_seconds = np.bincount(np.r_[block, block + 1], shares).astype(np.float64)
    block_times = times[np.r_[own.searchsorted(np.arange(len(block_seconds)) - 0.5), len(own)]]
    histogram /= CHAINS * draws
    starting = events[(events["type"] < history.BOUND) & (events["end"] != history.NONE)]
    came = events["time"][events["type"] == history.ARRIVAL]
    drawn = DrawnJobs(polls, came, starting["time"], events["time"][starting["end"]])
    return Imputation(
        histogram, blocks, block_seconds, block_times, arrivals[:, counts.lead :], seconds, drawn
    )


def _events_by_interval(counts: Counts) -> tuple[Ints, Ints]:
    """The workers as each interval begins, and the number of events of each type in it.

    Idle workers come and go at a poll, since it does not matter when. Others join to take a waiting job, and
    leave as a job ends.
    """
    present, workers, ends = counts.present[:-1], counts.workers.copy(), counts.ends
    while (short := np.minimum(present, workers[:-1]) - ends - workers[1:]).max() > 0:
        workers[1:] += short.clip(0)
    before, after = workers[:-1], workers[1:]
    at_first = np.where(present > before, before, np.maximum(after, present))
    joinings = np.clip(after - at_first, 0, (present + counts.arrivals - at_first).clip(0))
    unstaffed = (at_first + joinings == 0) & (ends > 0)
    retirements = (at_first - after).clip(0) + unstaffed
    return at_first, np.stack(
        [counts.arrivals, ends - retirements, retirements, joinings + unstaffed], axis=1
    )


def _hidden_pairs(counts: Counts, expected: Floats | Ints) -> Ints:
    """Arrivals that an end hides in the same interval: enough to make up the jobs expected, spread evenly."""
    missing = max(float(expected.sum() - counts.ends.sum()), 0.0)
    so_far = np.floor(np.cumsum(expected) * missing / max(expected.sum(), 1.0))
    return np.asarray(np.diff(so_far, prepend=0), np.int64)


def _places(jobs: Floats | Ints, lead: int, crowd: float) -> Floats:
    """Each interval's place among blocks of equal numbers of jobs; -1 in the lead."""
    own = jobs[lead:] + 1e-6
    blocks = max(round(own.sum() / max(BLOCK_SERVICE_TIMES * crowd, LEAST_BLOCK_JOBS)), 1)
    return np.concatenate([np.full(lead, -1.0), (np.cumsum(own) - own / 2) * blocks / own.sum()])
