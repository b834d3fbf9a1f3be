"""What a set of fields shows: one gauge, and at most one counter to go with it."""

from collections.abc import Collection, Mapping
from typing import Literal, TypeVar

import msgspec

from mg1_agent.arrays import Floats

Gauge = Literal["present", "busy", "waiting"]
Counter = Literal["arrived", "completed"]
Value = TypeVar("Value", float, Floats)


class Signal(msgspec.Struct, frozen=True):
    gauge: Gauge
    counter: Counter | None
    split: bool = False
    """Whether the jobs present are known apart, as waiting and busy."""

    @property
    def shows_mean(self) -> bool:
        """Whether Little's law gives the mean, as time in service ÷ jobs."""
        return self.counter is not None and self.gauge != "waiting"


def signal_of(fields: Collection[str]) -> Signal | None:
    """None without a gauge: counters may have any origin, so their differences are not gauges."""
    gauges = [name for name in ("present", "busy", "waiting") if name in fields]
    if not gauges:
        return None
    split = len(gauges) > 1
    gauge: Gauge = "present" if split else gauges[0]  # type: ignore[assignment]
    if "completed" in fields or ("started" in fields and (split or gauge == "busy")):
        return Signal(gauge, "completed", split)
    if "arrived" in fields or ("started" in fields and gauge == "waiting"):
        return Signal(gauge, "arrived", split)
    return Signal(gauge, None, split)


def with_all_gauges(fields: Mapping[str, Value]) -> dict[str, Value]:
    """Any two gauges give the third."""
    every = dict(fields)
    if "waiting" in every and "busy" in every:
        every["present"] = every["waiting"] + every["busy"]
    elif "present" in every:
        for known, other in ("waiting", "busy"), ("busy", "waiting"):
            if known in fields:
                rest = every["present"] - every[known]
                every[other] = rest * (rest > 0)
    return every
