"""What a monitor asks of a kind of sample."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from mg1_agent.findings import Caveat, Refusal, Status
from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report
from mg1_agent.samples import Samples
from mg1_agent.settings import Window

FIT_FAILED = Refusal(Status.FIT_FAILED, "The fit failed; if this lasts, please report it, with the log.")


class Remarks(NamedTuple):
    """What only some estimates add to a report."""

    no_shape: str | None = None
    """Advice on what would show the shape, where only the mean is known."""
    hints: Sequence[str] = ()
    wait: Bounded = Bounded()


class Estimate(Protocol):
    """A service-time distribution, in seconds. What an estimator does not give is empty."""

    @property
    def remarks(self) -> Remarks: ...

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
        """The quantiles at those of the levels that the window can show."""


class Fit(NamedTuple):
    """What one estimator makes of one window."""

    report: Report
    """The fields that need no estimate."""
    result: Estimate | Refusal | Callable[[], Estimate | Refusal]
    """A function puts off a costly fit, which the monitor then spares while the window has hardly changed."""
    caveats: Sequence[Caveat] = ()


class EndedJobs(NamedTuple):
    """Estimated jobs for a histogram: how many fell in each bucket, and their summed time.

    `counts` are not cumulative, need not be whole, and end with the jobs above the last edge.
    """

    counts: Sequence[float]
    seconds: float


class Analysis(Protocol):
    """One queue's windows, estimators and drift detector.

    It is made from the settings and, to go on from stored state, the bytes of `state`. Its answers depend
    on the samples, never on how they were batched.
    """

    def extend(self, samples: Samples) -> None:
        """Take valid samples, at least one, in their final order.

        Time goes back only where the sender's clock did.
        """

    def fit(self, window: Window, estimator: str) -> Fit: ...

    @property
    def interval(self) -> float | None:
        """Seconds between samples, once they show it."""

    def gauges(self, newest: Mapping[str, float]) -> Mapping[str, float]:
        """The queue now: `workload` in seconds, or `waiting`, `busy` and `workers`, as far as known.

        `newest` has the fields of the last sample to arrive, which `extend` may not have had yet.
        """

    def take_ended(self, edges: Sequence[float]) -> EndedJobs | None:
        """The jobs that have ended since the last call, spread over the buckets with these upper edges.

        None while there is no distribution to trust; those jobs are never added later. It changes no
        report, and what it needs stays bounded if it is never called.
        """

    def drift(self) -> Drift: ...

    def reference_curve(self) -> list[CdfPoint]:
        """The CDF that counts as normal; empty while it is being learned."""

    def accept(self) -> None:
        """Make the present the new normal."""

    def state(self) -> bytes: ...
