"""What an estimator is given and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from mg1_agent.arrays import Floats
from mg1_agent.findings import Caveat, Refusal
from mg1_agent.kinds.workload.estimators.counts import Counts
from mg1_agent.report import Bounded, CdfPoint, Quantile, Screening


@dataclass(frozen=True)
class Increments:
    """Screened increments in sampling intervals: `zeros` of them are zero, the rest are `positive`."""

    zeros: float
    positive: Floats
    weights: Floats | None = None
    """How often each of `positive` occurs, where they are binned."""


class Evidence(Protocol):
    """One window, as estimators see it."""

    @property
    def interval(self) -> float:
        """Seconds between samples."""

    @property
    def counts(self) -> Counts:
        """Every usable pair."""

    @property
    def screening(self) -> Screening: ...

    def second_stage(self) -> Increments:
        """The first K_n screened increments after the split."""

    def all_screened(self) -> Increments: ...


class Estimate(Protocol):
    """A service-time distribution, in seconds. What an estimator does not give is empty."""

    @property
    def caveats(self) -> Sequence[Caveat]: ...

    @property
    def mean(self) -> Bounded: ...

    @property
    def arrival_rate(self) -> Bounded: ...

    @property
    def load(self) -> Bounded: ...

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]: ...

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        """Those of the levels that the window can show."""


class Estimator(Protocol):
    """One instance serves one window, so that it may start from its last fit."""

    def estimate(self, evidence: Evidence) -> Estimate | Refusal: ...
