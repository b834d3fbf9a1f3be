"""Fills numba's cache, so that an image with a read-only file system need not compile at every start.

Run `python -m mg1_agent.kinds.jobs.compile` as the image is built. numba sees only changes to
`sampler.py` and `first_history.py`: after editing what they inline, delete this package's `__pycache__`.
"""

import numpy as np

from mg1_agent.kinds.jobs.imputation.counts import Counts
from mg1_agent.kinds.jobs.imputation.impute import impute
from mg1_agent.kinds.jobs.imputation.scale import FIRST_SHAPE, with_floor
from mg1_agent.kinds.jobs.signals import Signal


def compile_sampler() -> None:
    ones = np.ones(10, np.int64)
    counts = Counts(Signal("present", "arrived"), np.arange(10.0), 0, ones, ones, ones[1:])
    impute(counts, with_floor(FIRST_SHAPE), 1.0, 1)


if __name__ == "__main__":
    compile_sampler()
