"""Which values a sample may have. Times and values must be finite, counts whole, and nothing below zero.

An idle queue's workload may read a little below zero, through noise or an offset. To drop those readings
would leave the busy ones, and so raise the load: they are taken as zero.
"""

from collections import Counter

import msgspec
import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.samples import WORKERS, WORKLOAD, Samples
from mg1_agent.settings import LARGEST
from mg1_agent.stream.ordering import selected

SLIGHT = 0.02
"""Of the largest workload so far, or of one second's work if that is more. A sender's -1 for a failed
read is seldom so slight, and where it is, the fall to zero shows as a glitch."""

DROP_REASONS = {
    "bad_time": "the time is missing, not finite or out of range",
    "bad_value": "the workload is not finite or out of range",
    "negative": "the workload is more than slightly below zero",
    "bad_count": "a count of jobs is missing, below zero or not a whole number",
}


class Validator(msgspec.Struct):
    largest: float = 0.0
    """Of the workloads so far."""

    def valid(self, samples: Samples, drain_rate: float | None, dropped: Counter[str]) -> Samples:
        """The samples that can be used. The others are counted in `dropped`, each under its first fault."""
        if WORKLOAD in samples.fields:
            work = samples.fields[WORKLOAD]
            in_range = np.abs(work) <= LARGEST
            largest = np.maximum.accumulate(np.concatenate([[self.largest], np.where(in_range, work, 0)]))
            self.largest = float(largest[-1])
            tests = {
                "bad_value": in_range,
                "negative": work >= -SLIGHT * np.maximum(largest[1:], drain_rate or 0),
            }
            samples = Samples(samples.times, {WORKLOAD: np.maximum(work, 0)})
        else:
            tests = {"bad_count": np.all([_are_counts(*field) for field in samples.fields.items()], axis=0)}
        tests["bad_time"] = np.abs(samples.times) <= LARGEST

        kept = np.ones(len(samples.times), np.bool_)
        for reason, passes in tests.items():
            if failed := int(np.count_nonzero(kept & ~passes)):
                dropped[reason] += failed
                kept &= passes
        return samples if kept.all() else selected(samples, kept)


def _are_counts(name: str, values: Floats) -> Bools:
    most = np.inf if name == WORKERS else LARGEST
    return np.asarray((values >= 0) & (values == np.floor(values)) & (values <= most))
