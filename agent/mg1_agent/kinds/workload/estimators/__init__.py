"""Pure numerics: from what a window has counted to a service-time distribution."""

from collections.abc import Callable

from mg1_agent.kinds.workload.estimators.base import Estimator
from mg1_agent.kinds.workload.estimators.likelihood import Likelihood
from mg1_agent.kinds.workload.estimators.screened import OneStage, TwoStage

ESTIMATORS: dict[str, Callable[[], Estimator]] = {
    "likelihood": Likelihood,
    "two-stage": TwoStage,
    "one-stage": OneStage,
}
"""The keys are the names in `settings.ESTIMATOR_NAMES`."""
