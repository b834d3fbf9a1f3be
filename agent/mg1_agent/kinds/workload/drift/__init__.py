"""Whether a workload queue's service times have moved away from a reference, whatever the traffic does.

    once:   samples → reference → baseline: (changes, cells) → chances → log_ratios
    after:  samples → comparison: drain_tracking → keys → (arrival_rates, burst_correction) → log_ratios

`detector` runs both lines, and hands the result to the alarm in `mg1_agent.drift`. docs/methods/drift.md
explains the method.
"""

from mg1_agent.kinds.workload.drift.detector import DriftDetector, DriftState

__all__ = ["DriftDetector", "DriftState"]
