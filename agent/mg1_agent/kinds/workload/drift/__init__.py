"""Whether service times have moved away from a reference, whatever the traffic does.

    samples → learning → reference → baseline: (changes, cells) → chances → evidence
    samples → watch: drain → keys → (traffic, bursts) → evidence → alarm → summary

`detector` runs the first line once and the second ever after. docs/drift.md explains the method.
"""

from mg1_agent.kinds.workload.drift.detector import DriftDetector, DriftState

__all__ = ["DriftDetector", "DriftState"]
