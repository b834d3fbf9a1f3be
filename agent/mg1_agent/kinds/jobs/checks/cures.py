"""The second half of a sentence of advice: what this user can change, given where the samples come from."""

import math

from mg1_agent.findings import format_time
from mg1_agent.settings import Source

NO_CURE = "this source can show no more, so time the jobs in the application if you need that"


def advise(source: Source, fault: str, *cures: str | None) -> str:
    """The fault with those of the cures that are possible, or else with another way to the figures."""
    possible = ", or ".join(filter(None, cures))
    totals = add_fields(source, "`duration_sum`, the summed time of the completed jobs")
    return f"{fault}; {possible or source.alternative or totals or NO_CURE}."


def add_fields(source: Source, fields: str) -> str | None:
    return None if source.fixed_fields else f"add {fields}"


def poll_every(source: Source, best: float, slowest: float) -> str | None:
    """Ask for the `best` interval or the nearest that the source can keep, unless that would not help."""
    interval = max(_round_down(best), source.fastest_interval)
    return None if source.paced or interval > slowest else f"poll every {format_time(interval)}"


def _round_down(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(seconds))
    return decade * max(step for step in (1, 2, 5) if step * decade <= seconds * (1 + 1e-9))
