"""What to make of a queue, and which queue comes first. The status page and the terminal both follow this.

A queue gets every verdict that applies, so that none hides behind a worse one. It is called normal only if
nothing needs attention. docs/checks.md explains each verdict.
"""

from typing import Literal, NamedTuple

from mg1_agent.findings import Status
from mg1_agent.outputs.figures import change_of, has_estimate
from mg1_agent.report import Report

Tone = Literal["bad", "warn", "info", "good", "wait"]


class Verdict(NamedTuple):
    word: str
    tone: Tone
    headline: str
    """The start of a sentence that ends in a number of queues."""


NEED_ATTENTION = {
    "slower": Verdict("Slower", "bad", "Jobs have got slower on"),
    "unreachable": Verdict("Unreachable", "bad", "The agent cannot poll"),
    "silent": Verdict("Silent", "warn", "Samples have stopped on"),
    "overloaded": Verdict("Overloaded", "warn", "Work arrives faster than it is done on"),
    "no_estimate": Verdict("No estimate", "warn", "There is no estimate for"),
    "unwatched": Verdict("Unwatched", "warn", "The drift detector has failed on"),
    "paused": Verdict("Paused", "warn", "Drift detection is paused on"),
    "in_doubt": Verdict("In doubt", "warn", "Estimates are in doubt for"),
    "changed": Verdict("Changed", "warn", "Service times changed while normal was being learned on"),
    "other_shape": Verdict("Other shape", "info", "Service times have changed, but are no slower, on"),
    "faster": Verdict("Faster", "info", "Jobs have got faster on"),
}
"""By code, the worst first."""
VERDICTS = NEED_ATTENTION | {
    "normal": Verdict("Normal", "good", "Service times are normal on"),
    "estimated": Verdict("Estimated", "wait", "Service times are estimated for"),
    "mean_only": Verdict("Mean only", "wait", "Only the mean is known for"),
    "collecting": Verdict("Collecting", "wait", "Collecting samples for"),
}
_RANKS = {code: rank for rank, code in enumerate(NEED_ATTENTION)}


def verdicts_of(report: Report, *, unreachable: bool = False) -> list[str]:
    """The codes of one or more, in the order of VERDICTS. `unreachable` says that the queue's probe fails."""
    drift, change, estimated = report.drift, change_of(report.drift), has_estimate(report)
    silent = report.status == Status.STALE
    collecting = report.status in (Status.TOO_FEW_SAMPLES, Status.TOO_FEW_JOBS)
    applies = {
        "slower": change == "slower",
        "unreachable": unreachable,
        "silent": silent,
        "overloaded": (report.load.value or 0) > 1,
        "no_estimate": not (estimated or collecting or silent),
        "unwatched": drift.state == "failed",
        "paused": drift.paused and not silent,
        "in_doubt": bool(report.warnings),
        "changed": drift.change is not None and change is None,
        "other_shape": change == "shape",
        "faster": change == "faster",
    }
    calm = estimated and not any(applies.values())
    applies |= {
        "normal": calm and drift.state == "quiet",
        "estimated": calm and drift.state != "quiet" and report.status == Status.OK,
        "mean_only": report.status == Status.MEAN_ONLY,
        "collecting": collecting,
    }
    return [code for code in VERDICTS if applies[code]]


def total_time(report: Report) -> float | None:
    """The seconds of service that arrive in a second, which is the arrival rate times the mean."""
    rate, mean = report.arrival_rate.value, report.mean.value
    return None if rate is None or mean is None else rate * mean


def rank(verdicts: list[str]) -> int:
    """Lower is worse. All queues that need no attention share the last rank."""
    return _RANKS.get(verdicts[0], len(_RANKS))


def order(name: str, report: Report, verdicts: list[str]) -> tuple[int, float, str]:
    """A key that sorts the worst verdict first, and within a verdict the queue that takes most time."""
    return rank(verdicts), -(total_time(report) or 0.0), name
