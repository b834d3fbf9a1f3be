"""The answer for one window of one queue: the shape of `analyze --json` and of the HTTP API.

Times are seconds. Bounds are those of a 95% interval; a bound is None where the estimator has no
intervals or the data leave that side open. No field is ever NaN or infinite.
"""

from typing import Literal

import msgspec

ReportKind = Literal["workload", "jobs", "totals"]
"""`totals` is a count and a summed time with no gauge of jobs. With a gauge, the kind is `jobs`."""


class Bounded(msgspec.Struct, frozen=True):
    """A figure with its interval. All three are None when it is withheld."""

    value: float | None = None
    lower: float | None = None
    upper: float | None = None


class CdfPoint(msgspec.Struct, frozen=True):
    """The share of jobs that take at most `w` seconds."""

    w: float
    value: float
    lower: float | None = None
    upper: float | None = None


class Quantile(msgspec.Struct, frozen=True):
    """The time within which a share `p` of jobs end."""

    p: float
    value: float
    lower: float | None = None
    upper: float | None = None


class Screening(msgspec.Struct, frozen=True):
    """The published estimator's counters K_n and L_n, and the shares behind them."""

    k: int = 0
    l: int = 0  # noqa: E741
    admissible: bool = False
    screened_ratio: float = 0.0
    """The share of usable pairs that start above one sampling interval."""
    zero_ratio: float = 0.0
    """The share of screened pairs in which no work arrived."""


class DriftEvent(msgspec.Struct, frozen=True):
    """A change of the alarm, at the time of the sample that decided it."""

    time: float
    state: Literal["firing", "resolved"]
    summary: str = ""


class Drift(msgspec.Struct, frozen=True):
    """Whether service times have moved away from the reference."""

    state: Literal["off", "learning", "quiet", "firing", "failed"] = "off"
    score: float | None = None
    """Evidence of a change, as a share of the threshold; None while there is no reference."""
    summary: str = ""
    """What changed; or, while learning, what the detector waits for."""
    events: list[DriftEvent] = []
    change: Literal["slower", "faster", "shape"] | None = None
    """While firing: slower if the mean or a high quantile has risen by `min_change`."""
    onset: float | None = None
    """While firing: when the change most likely began, on the samples' clock."""
    ratio: float | None = None
    """While firing: the mean since the onset, over the reference's."""
    mean: float | None = None
    """While firing: the mean service time since the onset."""
    traffic_ratio: float | None = None
    """While firing: the arrival rate since the onset, over the reference's."""
    paused: bool = False
    """Whether the newest samples could not be compared with the reference. The state is then the last one
    that was known, and `summary` says why."""


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """`advice` has one sentence for a status other than `ok`, then one for each warning, then any hint."""

    status: str
    warnings: list[str] = []
    advice: list[str] = []
    estimator: str
    samples: int
    interval: float | None = None
    drain_rate: float | None = None
    resolution: float | None = None
    screening: Screening | None = Screening()
    cdf: list[CdfPoint] = []
    quantiles: list[Quantile] = []
    mean: Bounded = Bounded()
    arrival_rate: Bounded = Bounded()
    load: Bounded = Bounded()
    drift: Drift = msgspec.field(default_factory=Drift)
    kind: ReportKind = "workload"
    workers: int | None = None
    """For counts of jobs, the number in force; None where there is no limit."""
    wait: Bounded = Bounded()
    """For counts of jobs, the mean wait in the queue."""
    series: str | None = None
    """Which series this is of, where `analyze` has found several."""
    title: str | None = None
    """What the queue is, in its source's words, such as a statement's text. It is outside text."""
    start: float | None = None
    """When the window begins, on the samples' clock."""
    end: float | None = None
    """When the window's newest sample was taken."""
    stuck_jobs: int | None = None
    """For counts of jobs, how many never end and are left out of the figures; None where none are found."""

    def to_json(self) -> str:
        """One line of JSON."""
        return msgspec.json.encode(self).decode()
