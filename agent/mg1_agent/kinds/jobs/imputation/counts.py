"""From untidy polls to counts that some history of a queue could have given.

The gauge and the counter imply a second counter, such as completed = arrived − present. Figures that are
read a moment apart make it jump for one poll and come back, which a running median undoes. A fall that lasts
is jobs that came uncounted, or that left without service; those are taken never to have come.

What the polls do not show gets a plausible value here, and the sampler is free to change it.
"""

from typing import NamedTuple

import numpy as np

from mg1_agent.arrays import Bools, Floats, Ints
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.kinds.jobs.signals import Signal

LEAST_INTERVALS = 8
MOST_EVENTS, MOST_IN_SERVICE = 100_000, 512
"""One run of polls may hold so many events and jobs in service, which bounds the sampler's memory and
time."""
EXACT = 2.0**50
"""Floats count exactly up to here."""
MOST_TRIMMED = 1 / 3
"""Up to this share of a run is cut from each end, to reach a poll that shows all jobs present. The sampler
cannot change the first poll or the last."""


class Counts(NamedTuple):
    """An unbroken run of polls. `present` and `workers` are at each poll, `arrivals` in each interval."""

    signal: Signal
    times: Floats
    lead: int
    present: Ints
    workers: Ints
    arrivals: Ints

    @property
    def ends(self) -> Ints:
        return self.arrivals - np.diff(self.present)


def tidy(polls: Polls, limit: Floats) -> Counts | None:
    """The longest run of the stretch, if that is of any use."""
    signal = polls.signal
    if signal.gauge == "busy" and np.isinf(limit).all():
        signal = Signal("present", signal.counter)
    if signal.gauge == "waiting" and np.isinf(limit).any():
        return None
    fixed = not (signal.split and signal.counter)  # the sampler lets workers change only if all is counted
    steady = (limit[1:] == limit[:-1]) & (limit[1:] > 0) if fixed else True
    first, last = _longest_run(polls.usable & steady)
    gauge = polls.gauge[first : last + 1]
    shown = np.flatnonzero(_shows_all(signal, gauge, limit[first]))
    if len(shown) and max(shown[0], len(gauge) - shown[-1]) <= MOST_TRIMMED * len(gauge):
        first, last = first + int(shown[0]), first + int(shown[-1])
    lead, run = max(polls.lead - first, 0), slice(first, last + 1)
    if last - first - lead < LEAST_INTERVALS:
        return None

    gauge, workers = polls.gauge[run], limit[run]
    if signal.counter:
        counter = np.maximum.accumulate(np.r_[0, np.cumsum(polls.fields[signal.counter][first:last])])
        gauge, counter = _reconciled(gauge, counter, signal)
        present, arrived = _filled_in(gauge, counter, workers[0], signal)
    else:
        present = _plausible_present(signal, gauge, workers[0], np.abs(np.diff(gauge)))[1]
        arrived = np.r_[0, np.cumsum(np.diff(present).clip(0))]
    if not fixed:  # a job that waits beside a free worker is one worker less, for a moment
        workers = np.where(polls.fields["waiting"][run] > 0, polls.fields["busy"][run], workers)
    completed = arrived - present
    if max(np.abs(completed).max(), arrived.max()) > EXACT:
        return None
    workers = np.minimum(workers, 2 * present.max() + np.diff(arrived).max() + LEAST_INTERVALS)
    if signal.counter:  # jobs that cannot start in this run do not matter
        arrived = np.minimum(arrived, completed[-1] + workers.max() + 1)
    events = arrived[-1] - arrived[0] + completed[-1] - completed[0]
    if events > MOST_EVENTS or np.minimum(present, workers).max() > MOST_IN_SERVICE:
        return None
    whole = (values.astype(np.int64) for values in (arrived - completed, workers, np.diff(arrived)))
    return Counts(signal, polls.times[run], lead, *whole)


def _longest_run(usable: Bools) -> tuple[int, int]:
    """Its first and last poll."""
    breaks = np.r_[-1, np.flatnonzero(~usable), len(usable)]
    longest = int(np.argmax(np.diff(breaks)))
    return int(breaks[longest]) + 1, int(breaks[longest + 1])


def _shows_all(signal: Signal, gauge: Floats, workers: float) -> Bools:
    return {"present": gauge >= 0, "busy": gauge < workers, "waiting": gauge > 0}[signal.gauge]


def _never_falling(values: Floats) -> Floats:
    """The highest such sequence that is nowhere above these values."""
    return np.minimum.accumulate(values[::-1])[::-1]


def _reconciled(gauge: Floats, counter: Floats, signal: Signal) -> tuple[Floats, Floats]:
    sign = 1 if signal.counter == "completed" else -1
    implied = counter + sign * gauge
    before, now, after = implied[:-2], implied[1:-1], implied[2:]
    implied[1:-1] = np.clip(now, np.minimum(before, after), np.maximum(before, after))
    if signal.counter == "completed":
        return _never_falling(np.maximum(implied, counter)) - counter, counter
    gauge = np.maximum(counter - implied, 0)
    return gauge, np.r_[0, np.cumsum(np.maximum(np.diff(counter), np.diff(gauge)))]


def _plausible_present(signal: Signal, gauge: Floats, workers: float, jobs: Floats) -> tuple[Floats, ...]:
    """The least, a likely and the greatest number present. While hidden, it strays like a random walk."""
    shown = _shows_all(signal, gauge, workers)
    if signal.gauge == "present":
        return gauge, gauge, gauge
    passed = np.r_[0, np.cumsum(jobs)]
    since = passed - np.maximum.accumulate(np.where(shown, passed, 0))
    until = _never_falling(np.where(shown, passed, passed[-1])) - passed
    stray = np.floor(np.sqrt(np.minimum(since, until)))
    if signal.gauge == "busy":
        return gauge, gauge + stray, np.where(shown, gauge, np.inf)
    likely = np.maximum(gauge + workers - stray, workers // 2)
    return np.where(shown, likely, 0), likely, gauge + workers


def _filled_in(gauge: Floats, counter: Floats, workers: float, signal: Signal) -> tuple[Floats, Floats]:
    """The jobs present and the arrivals so far, such that the uncounted total never falls either."""
    sign = 1 if signal.counter == "completed" else -1
    bounds = _plausible_present(signal, gauge, workers, np.diff(counter))[::sign]
    least, likely, most = (counter + sign * present for present in bounds)
    other = np.minimum(np.maximum.accumulate(np.maximum(likely, least)), _never_falling(most))
    return sign * (other - counter), other if signal.counter == "completed" else counter
