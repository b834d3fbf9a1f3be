"""What one window's pairs say about the input."""

from mg1_agent.arrays import Ints
from mg1_agent.estimators.counts import Counts
from mg1_agent.findings import Caveat, Refusal
from mg1_agent.stream.calibration import Calibration


def check(tally: Ints, counts: Counts, calibration: Calibration) -> tuple[Refusal | None, list[Caveat]]:
    """The reason to withhold every estimate, if there is one, and the warnings.

    `tally` is the number of the window's entries with each mark.
    """
    return calibration.refusal, []
