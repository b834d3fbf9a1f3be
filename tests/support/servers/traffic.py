"""Poisson traffic of jobs that sleep, and the log that they keep of themselves."""

import time

import numpy as np

from mg1_agent.probes.reader import now


class Traffic:
    """Employs the server's workers. The log is `arrival`, `start` and `end`, by the probes' clock."""

    def __init__(self, server, sizes, rate, seed):
        self._server, self._sizes = server, sizes
        self._due = np.cumsum(np.random.default_rng(seed).exponential(1 / rate, len(sizes)))
        self.arrival, self.start, self.end = np.full((3, len(sizes)), np.inf)
        server.employ(self._serve)

    def run(self):
        """Returns when the last job has ended."""
        origin = now()
        for job, due in enumerate(self._due):
            time.sleep(max(0, origin + due - now()))
            self.arrival[job] = now()
            self._server.submit(job)
        self._server.wait_for(lambda: np.isfinite(self.end).all(), "the jobs to end")

    def counts(self, times):
        """What each field truly was at these times."""
        came, began, ended = (
            np.searchsorted(np.sort(log), times) for log in (self.arrival, self.start, self.end)
        )
        return {"waiting": came - began, "busy": began - ended, "arrived": came, "completed": ended}

    def _serve(self, job):
        self.start[job] = now()
        time.sleep(self._sizes[job])
        self.end[job] = now()
