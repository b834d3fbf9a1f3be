"""A trace of real jobs, served at a chosen load."""

import numpy as np

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.samples import WORKLOAD, Samples
from mg1_agent.sources.pool import Pool
from mg1_agent.sources.simulator import workload_at


class ServedTrace:
    """The jobs keep their times of arrival. One server, or a pool, has the speed that gives the load."""

    def __init__(self, arrivals: Floats, work: Floats, load: float, pool: Pool | None = None) -> None:
        if work.min() < 0:
            raise InputError(f"a job in the trace has the size {work.min():g}, which is below zero")
        self.span = float(np.ptp(arrivals))
        if self.span == 0 or not work.any():
            raise InputError("a trace needs jobs that arrive at different times, and some work in them")
        self._pool, self._arrived = pool, 0
        load *= self._pool.capacity if self._pool else 1
        order = np.argsort(arrivals, kind="stable")
        self.arrivals = arrivals[order]
        self.sizes = work[order] * (load * self.span / float(work.sum()))
        """Service times, in seconds."""

    def sample(self, steps: Floats, interval: float) -> Samples:
        """The samples with these numbers, which must follow those of the last call.

        They are half an interval out of step with the first job, because the times of a trace are often
        round, and a job that arrives at the very time of a sample belongs to neither side.
        """
        offsets = (steps + 0.5) * interval
        start = self.arrivals[0]
        if not self._pool:
            return Samples(
                start + offsets, {WORKLOAD: workload_at(offsets, self.arrivals - start, self.sizes)}
            )
        new = slice(self._arrived, int(self.arrivals.searchsorted(start + offsets[-1], side="right")))
        self._arrived = new.stop
        return self._pool.poll(start + offsets, self.arrivals[new], self.sizes[new])
