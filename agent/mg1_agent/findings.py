"""Why there is no estimate, or why to doubt one. The codes are public: reports and metrics carry them."""

from enum import StrEnum

import msgspec


class Status(StrEnum):
    """`ok`, or the reason that an estimate, or with `mean_only` its shape, is withheld."""

    OK = "ok"
    MEAN_ONLY = "mean_only"
    TOO_FEW_SAMPLES = "too_few_samples"
    TOO_FEW_JOBS = "too_few_jobs"
    NOT_A_WORKLOAD = "not_a_workload"
    JOB_COUNT = "job_count"
    STANDS_STILL = "stands_still"
    CEILING = "ceiling"
    DRAIN_RATE_MISMATCH = "drain_rate_mismatch"
    DRAIN_RATE_UNKNOWN = "drain_rate_unknown"
    COARSE_TIMESTAMPS = "coarse_timestamps"
    IRREGULAR_SAMPLING = "irregular_sampling"
    SAMPLE_FASTER = "sample_faster"
    TOO_NOISY = "too_noisy"
    NO_GAUGE = "no_gauge"
    WORKERS_UNKNOWN = "workers_unknown"
    IMPOSSIBLE_COUNTS = "impossible_counts"
    WEAK_SIGNAL = "weak_signal"
    NOT_ADMISSIBLE = "not_admissible"
    FIT_FAILED = "fit_failed"
    STALE = "stale"


class WarningCode(StrEnum):
    """A model check that failed without making the estimate useless: a report's warning."""

    BURSTS = "bursts"
    POOR_FIT = "poor_fit"
    CEILING = "ceiling"
    HIDDEN_JOBS = "hidden_jobs"
    GLITCHES = "glitches"
    GAPS = "gaps"
    PAUSES = "pauses"
    STALLS = "stalls"
    UNSERVED = "unserved"
    UNSTEADY = "unsteady"
    WORKERS = "workers"
    STUCK_JOBS = "stuck_jobs"
    PREFETCH = "prefetch"


class Refusal(msgspec.Struct, frozen=True):
    """No estimate, with a plain sentence that says what to change."""

    status: Status
    advice: str


class Caveat(msgspec.Struct, frozen=True):
    """A warning, with a plain sentence that says what to change."""

    code: WarningCode
    advice: str


class Description(msgspec.Struct, frozen=True):
    """What a probe knows of a queue and its samples cannot show. It is added to the queue's reports."""

    title: str | None = None
    caveats: tuple[Caveat, ...] = ()
    hints: tuple[str, ...] = ()
    no_shape: str | None = None
    """Advice, where the source cannot support more than the mean."""
    refusal: Refusal | None = None
    """Where the samples are known to mislead, so that even the mean would be wrong."""


def format_time(seconds: float) -> str:
    """A duration as advice gives it: three digits and a fitting unit, such as `48 ms`."""
    for unit, size, least in (("h", 3600.0, 7200.0), ("min", 60.0, 300.0), ("s", 1.0, 0.9995)):
        if abs(seconds) >= least:
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"
    if abs(seconds) >= 0.0009995:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds * 1e6:.3g} µs" if seconds else "0 s"
