"""What a queue's samples say about themselves, so that nobody has to tune the agent.

All of it rests on one fact. While the queue is busy, the *increment* X = ΔW + Δt of a step from one sample
to the next is the work that arrived: never negative, and exactly zero when no job came. So the steps without
a job show the drain rate, the negative increments show the noise, and samples in which neither holds are no
workload.

    steps → interval → rounding → drain_rate → diagnosis → noise → limits, rate_classes

`procedure.py` runs these in turn, and `model.py` is the result. docs/checks.md has the operator's view.

A threshold either follows from the model, or lies between what clean simulated queues reach and what the
faults that the tests make do. Tests of significance take four or five standard errors, because a fleet
makes each of them many thousand times a day.
"""

from mg1_agent.kinds.workload.calibration.model import Calibration
from mg1_agent.kinds.workload.calibration.procedure import calibrate

__all__ = ["Calibration", "calibrate"]
