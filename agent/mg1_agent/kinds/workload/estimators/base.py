"""What an estimator is given and what it returns."""

from dataclasses import dataclass
from typing import Protocol

from mg1_agent.arrays import Floats
from mg1_agent.findings import Refusal
from mg1_agent.kinds.base import Estimate
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.report import Screening
from mg1_agent.settings import Source


@dataclass(frozen=True)
class Increments:
    """Screened increments in sampling intervals: `zeros` of them are zero, the rest are `positive`."""

    zeros: float
    positive: Floats
    weights: Floats | None = None
    """How often each of `positive` occurs, where they are binned."""


class WindowData(Protocol):
    """One window, as estimators see it."""

    @property
    def interval(self) -> float:
        """Seconds between samples."""

    @property
    def restlessness(self) -> float:
        """As in the calibration's `Traffic`."""

    @property
    def source(self) -> Source:
        """What advice may ask for."""

    @property
    def counts(self) -> Counts:
        """Every usable pair."""

    @property
    def screening(self) -> Screening: ...

    def second_stage(self) -> Increments:
        """The first K_n screened increments after the split."""

    def all_screened(self) -> Increments: ...


class Estimator(Protocol):
    """One instance serves one window, so that it may start from its last fit."""

    def estimate(self, window: WindowData) -> Estimate | Refusal: ...
