"""Whether service times have moved away from a reference, whatever the traffic does.

    samples → learning → reference → evidence ← (changes, cells, traffic)
    samples → drain → keys → evidence → alarm → summary

`detector` runs both lines, and docs/drift.md explains the method.
"""

from mg1_agent.drift.detector import DriftDetector, DriftState

__all__ = ["DriftDetector", "DriftState"]
