"""Which values a sample may have. Times and values must be finite, counts whole, and nothing below zero.

An idle queue's workload may read a little below zero, through noise or an offset. To drop those readings
would leave the busy ones, and so raise the load: they are taken as zero.
"""

from collections import Counter

import msgspec
import numpy as np

from mg1_agent.arrays import Bools, Floats
from mg1_agent.samples import FIELDS, WORKLOAD, Field, Role, Samples
from mg1_agent.settings import LARGEST
from mg1_agent.stream.ordering import selected

SLIGHT = 0.02
"""A negative reading is taken as zero within this share of the largest workload so far, or of one
second's work if that is more. A sender's -1 for a failed read is seldom so slight, and where it is, the fall
to zero shows as a glitch."""

DROP_REASONS = {
    "bad_time": "the time is missing, not finite or out of range",
    "bad_value": "the workload is not finite or out of range",
    "negative": "the workload is more than slightly below zero",
    "bad_count": "a count of jobs is missing, below zero or not a whole number",
    "bad_duration": "a summed duration is missing, below zero or out of range",
}


class Validator(msgspec.Struct):
    largest: float = 0.0
    """The largest workload so far."""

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
            tests = {}
            for name, field in FIELDS.items():
                if name in samples.fields:
                    reason = "bad_count" if field.whole else "bad_duration"
                    tests[reason] = tests.get(reason, True) & _are_valid(field, samples.fields[name])
        tests["bad_time"] = np.abs(samples.times) <= LARGEST

        kept = np.ones(len(samples.times), np.bool_)
        for reason, passes in tests.items():
            if failed := int(np.count_nonzero(kept & ~passes)):
                dropped[reason] += failed
                kept &= passes
        return samples if kept.all() else selected(samples, kept)


def _are_valid(field: Field, values: Floats) -> Bools:
    in_range = (values >= 0) & (values <= (np.inf if field.role is Role.POOL_SIZE else LARGEST))
    return np.asarray(in_range & (values == np.floor(values)) if field.whole else in_range)
