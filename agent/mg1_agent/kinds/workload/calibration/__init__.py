"""What a queue's samples say about themselves, so that nobody has to tune the agent.

    steps → beat → rounding → drain → diagnosis → noise → limits, traffic

`procedure.py` runs these in turn, and `model.py` is the result. docs/checks.md has the operator's view.
"""

from mg1_agent.kinds.workload.calibration.model import Calibration
from mg1_agent.kinds.workload.calibration.procedure import calibrate

__all__ = ["Calibration", "calibrate"]
