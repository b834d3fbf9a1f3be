"""Whether the latest samples are a workload at all.

A sender that starts to report something else, such as a count of jobs, looks like a large change of the
service times. So before the detector acts on its evidence, the samples behind it get the checks that the
reference had to pass.
"""

from mg1_agent.arrays import Floats
from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.workload.calibration import Calibration, calibrate
from mg1_agent.kinds.workload.calibration.diagnosis import NEVER_FALLS
from mg1_agent.kinds.workload.drift.blocks import BLOCK

CHECKED = 4 * BLOCK
"""This many samples are checked, which is twice the fewest that can fire the alarm."""
_FAULTS = {
    Status.JOB_COUNT,
    Status.STANDS_STILL,
    Status.NOT_A_WORKLOAD,
    Status.COARSE_TIMESTAMPS,
    Status.IRREGULAR_SAMPLING,
}
"""Another drain rate is none of these, and neither is a server that has stopped: they are drift."""


def recent_fault(times: Floats, work: Floats, reference: Calibration) -> Refusal | None:
    """Also one that began so lately that the sound samples before it would hide it."""
    lengths = (CHECKED, CHECKED // 2, CHECKED // 4)
    return next(filter(None, (fault(times[-n:], work[-n:], reference) for n in lengths)), None)


def fault(times: Floats, work: Floats, reference: Calibration) -> Refusal | None:
    refusal = calibrated(times, work, reference).refusal
    return refusal if refusal and refusal.status in _FAULTS and refusal != NEVER_FALLS else None


def calibrated(times: Floats, work: Floats, reference: Calibration) -> Calibration:
    return calibrate(times, work, interval=None, drain_rate=reference.drain_rate, previous=reference)
