"""What the samples say about themselves: their beat, drain rate, resolution and traffic."""

import msgspec
import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.findings import Refusal


class Calibration(msgspec.Struct, frozen=True):
    """How to read one queue's samples. Times are seconds."""

    interval: float
    drain_rate: float
    resolution: float
    """Increments up to this are zero."""
    refusal: Refusal | None = None

    def serves_for(self, fresh: "Calibration") -> bool:
        """Whether `fresh` differs from this one by no more than chance, so that this one may stay."""
        return (
            abs(fresh.interval / self.interval - 1) < 0.02
            and abs(fresh.drain_rate - self.drain_rate) * self.interval
            <= self.resolution * self.drain_rate / 4
            and self.resolution / 2 <= fresh.resolution <= self.resolution * 1.5
            and (fresh.refusal and fresh.refusal.status) == (self.refusal and self.refusal.status)
        )


def calibrate(
    times: Floats, work: Floats, *, interval: float | None, drain_rate: float | None
) -> Calibration:
    """Calibrate on at least two ordered samples. What is None is estimated."""
    elapsed, fall = np.diff(times), -np.diff(work)
    forward = elapsed > 0
    if interval is None:
        interval = float(np.median(elapsed[forward])) if forward.any() else 1.0
    if drain_rate is None:
        falling = forward & (fall > 0) & (work[1:] > 0)
        drain_rate = float(np.quantile(fall[falling] / elapsed[falling], 0.7)) if falling.any() else 1.0
    increment = elapsed - fall / drain_rate
    negative = -increment[forward & (increment < 0)]
    noise = 2.5 * float(np.quantile(negative, 0.9)) if len(negative) > 20 else 0.0
    return Calibration(interval, drain_rate, max(noise, 1e-7 * interval))
