"""Sums over a stretch's polls that show when the counts are not a pool's. `rules` judges them."""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.kinds.jobs.checks import schedule
from mg1_agent.kinds.jobs.polls import Polls
from mg1_agent.samples import COUNTERS, WORKERS

DEEP = 2.0
"""A line is deep if it holds so many times an interval's usual ends, and one: it will not run out in it."""
FEW_JUMPS = 100
"""The skew of fewer jumps than this is mostly chance, and is shrunk."""
RESOLVED = 0.5
"""Polls at most so many mean service times apart show whether a pool stays full between them."""
GLITCHY, IMPOSSIBLE = 0.05, 0.12
"""Shares of the jobs. Real servers' figures disagree on under 2%, and another queue's counter on over 20%."""
ODD_JOBS = 10
"""So many more may disagree, since a short stretch has few."""
MANY_RESETS = 0.05
"""A figure that resets in this share of the intervals is no counter, since no server restarts so often."""
FEW_REPEATS, LEAST_REPEATS, JOBS_A_CHANGE = 0.15, 12, 1.5
"""Figures that a server refreshes on a timer change by several jobs at once, and never twice in a row."""
LEAST_REFRESHES = 3
"""A single field that changes less often in a stretch may have been reset or purged instead."""


class Symptoms(msgspec.Struct):
    intervals: float = 0
    resets: float = 0
    outage_seconds: float = 0
    impossible: float = 0
    """Jobs by which a total that can only rise has fallen."""
    vanished: float = 0
    """Jobs that left the line before they were served, as far as the gauge shows."""
    unserved: float = 0
    """Arrivals less completions less the gauge's rise, where both are counted."""
    full: float = 0
    """Intervals that end with no worker free."""
    beyond_limit: float = 0
    """Intervals that end with more in service than the workers given, or with fewer while jobs wait."""
    changes: float = 0
    changed_jobs: float = 0
    repeats: float = 0
    """Changes that come right after another."""
    repeats_expected: float = 0
    jump_squares: float = 0
    """With no counter: the gauge's variance, and the third moment beyond what single arrivals give."""
    jump_cubes: float = 0
    jump_cube_squares: float = 0
    busy_squares: float = 0
    """With no counter: of the jobs in service, around each stretch's mean; and the stretches."""
    stretches: float = 0
    coupling: float = 0
    """Beside a deep line: the products of the arrivals' and the ends' residuals, and their squares."""
    arrival_squares: float = 0
    end_squares: float = 0
    deep: float = 0
    deep_ends: float = 0
    """Beside a deep line: the ends and the time in service, plain and weighted by the line's length."""
    deep_work: float = 0
    ends_by_line: float = 0
    work_by_line: float = 0
    work_by_line_squared: float = 0
    left_out: float = 0
    """Intervals of stretches that no pool could have given. They count in none of the other sums."""
    left_out_resets: float = 0
    timer_jobs: float = 0
    """Of the stretches in which some figure was refreshed on a timer: the jobs, the time and the
    refreshes."""
    timer_seconds: float = 0
    timer_refreshes: float = 0
    batched_jobs: float = 0
    """The jobs of the stretches in which one worker served them in batches."""
    time_in_doubt: float = 0
    """The seconds of service that a schedule in step with the polls may have added or hidden."""

    @property
    def has_many_resets(self) -> bool:
        return self.resets > MANY_RESETS * self.intervals + 2

    def disagree(self, jobs: float, share: float = IMPOSSIBLE) -> bool:
        """Whether the gauges and the counter disagree on more than this share of the jobs."""
        wrong = self.impossible + (0 if self.unserved > self.vanished else self.vanished)
        return wrong > share * max(jobs, 0) + ODD_JOBS or self.unserved < -share * abs(jobs) - 5 * ODD_JOBS

    @property
    def seem_refreshed_seldom(self) -> bool:
        """Over a window this finds a timer that is too fast to show in one stretch."""
        return (
            self.repeats_expected >= LEAST_REPEATS
            and self.repeats <= FEW_REPEATS * self.repeats_expected
            and self.changed_jobs >= JOBS_A_CHANGE * self.changes
        )

    @property
    def skew(self) -> float:
        """Of a lone gauge's jumps. Jobs that come together raise it, by up to one less than their number."""
        return self.jump_cubes / (self.jump_squares + FEW_JUMPS)


def total(many: list[Symptoms]) -> Symptoms:
    return Symptoms(*map(math.fsum, zip(*map(msgspec.structs.astuple, many), strict=True)))


def symptoms_of(polls: Polls, limit: Floats, given: float | None) -> Symptoms:
    signal, fields, counted = polls.signal, polls.fields, polls.counted
    own = np.arange(len(counted)) >= polls.lead
    found = Symptoms(
        intervals=int(own.sum()),
        resets=int(polls.resets[own].sum()),
        outage_seconds=float(polls.steps[own & ~polls.usable].clip(0).sum()),
    )
    if not counted.any():
        return found
    change, ends, arrivals = np.diff(polls.gauge), polls.ends, polls.arrivals
    line = polls.gauge if signal.gauge == "waiting" else fields.get("waiting", polls.gauge - limit)
    found.full = int(((line > 0) | (polls.gauge >= limit) & (signal.gauge != "waiting"))[1:][counted].sum())
    if given is not None and (busy := fields.get("busy")) is not None:
        found.beyond_limit = int(((busy > given) | (busy < given) & (line > 0))[1:][counted].sum())

    def fall(increments: Floats) -> float:
        return float(-increments[counted].clip(None, 0).sum())

    if signal.counter == "completed":
        found.impossible = fall(ends + (np.diff(fields["busy"]) if signal.split else change))
        found.vanished = fall(ends + change) - found.impossible if signal.split else 0
    if "arrived" in fields:
        found.impossible = max(found.impossible, fall(arrivals - change))
        if signal.counter == "completed" and signal.gauge == "present":
            found.unserved = float((arrivals - change - ends)[counted].sum())

    changed = counted & ((np.diff(fields["busy"]) if signal.split else change) != 0) | counted & (ends != 0)
    found.changes, found.repeats = int(changed.sum()), int((changed[1:] & changed[:-1]).sum())
    found.changed_jobs = float(
        (np.abs(ends + change) + np.abs(ends) if signal.counter else np.abs(change))[changed].sum()
    )
    pace = float(ends[counted].mean())
    found.repeats_expected = -found.changes * math.expm1(-max(pace, found.changes / counted.sum()))

    if signal.counter and (refreshes := _refreshes(polls, changed, found)):
        found.timer_jobs, found.timer_refreshes = float(ends[counted].sum()), refreshes
        found.timer_seconds = float(polls.steps[counted].sum())
    else:
        found.time_in_doubt = schedule.time_in_doubt(polls)
    if pace < RESOLVED * np.minimum(polls.gauge, limit).mean():  # a job that waits starts when another ends
        found.time_in_doubt *= 1 - found.full / counted.sum()

    if not signal.counter:
        found.jump_squares, found.jump_cubes, found.jump_cube_squares = jump_moments(change[counted])
        if signal.gauge != "waiting":
            found.busy_squares = float(np.minimum(polls.gauge, limit)[1:][counted].var() * counted.sum())
            found.stretches = 1

    deep = counted & (line[:-1] >= DEEP * pace + 1)
    if signal.counter == "arrived" and signal.gauge == "present" and deep.any():
        _beside_deep_line(
            found, polls.steps[deep], polls.area(limit)[deep], arrivals[deep], ends[deep], line[:-1][deep]
        )
    return found


def _refreshes(polls: Polls, served: Bools, found: Symptoms) -> int:
    """How often a figure on a timer was refreshed, or 0 if all are live. `served` is where service moved.

    A single field may also change seldom because jobs come in bursts, but then it agrees with the others.
    """
    counted, jobs = polls.counted, float(polls.ends[polls.counted].sum())
    chance = -math.expm1(-max(jobs, 0) / counted.sum())
    suspects = [served]
    if found.disagree(jobs, GLITCHY):
        suspects += [
            counted & ((values if name in COUNTERS else np.diff(values)) != 0)
            for name, values in polls.fields.items()
            if name != WORKERS
        ]
    for changed in suspects if counted.sum() * chance**2 >= LEAST_REPEATS else ():
        changes, repeats = int(changed.sum()), int((changed[1:] & changed[:-1]).sum())
        least = 1 if changed is served else LEAST_REFRESHES
        if least <= changes <= jobs / JOBS_A_CHANGE and repeats <= FEW_REPEATS * chance * changes + 1:
            return changes
    return 0


def jump_moments(changes: Floats) -> tuple[float, float, float]:
    jumps = changes - changes.mean()
    cubes = jumps**3 + jumps - changes
    return float(jumps @ jumps), float(cubes.sum()), float(cubes @ cubes)


def _beside_deep_line(
    found: Symptoms, steps: Floats, work: Floats, arrivals: Floats, ends: Floats, line: Floats
) -> None:
    """While all workers stay busy, neither arrivals nor the line's length should affect the ends."""
    if not 0 < work.sum() < math.inf:
        return
    came, went = arrivals - steps * arrivals.sum() / steps.sum(), ends - work * ends.sum() / work.sum()
    found.coupling, found.arrival_squares, found.end_squares = map(
        float, (came @ went, came @ came, went @ went)
    )
    found.deep, found.deep_ends, found.deep_work = len(line), float(ends.sum()), float(work.sum())
    found.ends_by_line, found.work_by_line = float(ends @ line), float(work @ line)
    found.work_by_line_squared = float(work @ line**2)
