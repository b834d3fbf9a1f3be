"""Drift detection on imputed jobs."""

from mg1_agent.kinds.jobs.imputation.drift.detector import CountsDetector, CountsDriftState

__all__ = ["CountsDetector", "CountsDriftState"]
