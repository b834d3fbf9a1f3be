"""The kinds of samples, each behind the protocol in `base`. A kind is loaded when it is first needed."""

from importlib import import_module
from typing import NamedTuple

from mg1_agent.kinds.base import Analysis
from mg1_agent.samples import JOB_FIELDS, WORKLOAD, Kind
from mg1_agent.settings import ESTIMATOR_NAMES, Settings


class Registration(NamedTuple):
    analysis: str
    """The name of the class in the kind's module `analysis`."""
    fields: tuple[str, ...]
    estimators: tuple[str, ...]
    """The first stands in where the settings name none of them."""


KINDS: dict[Kind, Registration] = {
    "workload": Registration("WorkloadAnalysis", (WORKLOAD,), ESTIMATOR_NAMES),
    "jobs": Registration("JobsAnalysis", JOB_FIELDS, ("likelihood",)),
}


def open_analysis(kind: Kind, settings: Settings, state: bytes | None = None) -> Analysis:
    analysis: Analysis = getattr(import_module(f"{__name__}.{kind}.analysis"), KINDS[kind].analysis)(
        settings, state
    )
    return analysis
