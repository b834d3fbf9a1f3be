"""From the arguments of the Python API to samples."""

import numpy as np
from numpy.typing import ArrayLike

from mg1_agent.arrays import Floats
from mg1_agent.errors import InputError
from mg1_agent.samples import ALL_COUNTERS, GAUGES, WORKERS, WORKLOAD, Samples


def as_samples(times: ArrayLike, workloads: ArrayLike | None, **counts: ArrayLike | None) -> Samples:
    """Flat arrays of one length. A field that is None is left out, and one number of workers is repeated."""
    given = {name: values for name, values in counts.items() if values is not None}
    if workloads is not None and given:
        raise InputError(f"give either workloads or counts of jobs, not workloads and {', '.join(given)}")
    if workloads is None and not given.keys() - {WORKERS}:
        raise InputError(f"give workloads, or counts of jobs: any of {', '.join([*GAUGES, *ALL_COUNTERS])}")
    times, fields = _as_floats("times", times), {}
    for name, values in ({WORKLOAD: workloads} if workloads is not None else given).items():
        what = "workloads" if name == WORKLOAD else f"values of {name}"
        floats = _as_floats(what, values)
        fields[name] = np.repeat(floats, len(times)) if name == WORKERS and len(floats) == 1 else floats
        if len(fields[name]) != len(times):
            raise InputError(f"there are {len(times):,} times but {len(floats):,} {what}")
    return Samples(times, fields)


def _as_floats(what: str, values: ArrayLike) -> Floats:
    try:
        array = np.asanyarray(values)
        if array.dtype.kind in "Mm":  # as plain numbers, they would be in their own unit
            since = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
            array = since / np.timedelta64(1, "s")
        elif array.dtype.kind == "c":
            raise TypeError("these are complex")
        floats = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if floats.ndim > 1:
        raise InputError(f"{what} must be a flat sequence, not one of shape {floats.shape}")
    return np.asarray(floats if type(floats) is np.ndarray else np.ma.filled(floats, np.nan)).reshape(-1)
