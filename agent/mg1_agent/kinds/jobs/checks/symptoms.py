"""Sums over a stretch's polls that show when the counts are not a pool's. `checks` judges them."""

import math

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.kinds.jobs.polls import Polls

DEEP = 2.0
"""A line is deep if it holds so many times an interval's usual ends, and one: it will not run out in it."""
FEW_JUMPS = 100
"""The skew of fewer jumps than this is mostly chance, and is shrunk."""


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

    changed = counted & ((change != 0) | (ends != 0))
    found.changes, found.repeats = int(changed.sum()), int((changed[1:] & changed[:-1]).sum())
    found.changed_jobs = float(
        (np.abs(ends + change) + np.abs(ends) if signal.counter else np.abs(change))[changed].sum()
    )
    pace = float(ends[counted].mean())
    found.repeats_expected = -found.changes * math.expm1(-max(pace, found.changes / counted.sum()))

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
