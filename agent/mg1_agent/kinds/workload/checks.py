"""What one window's pairs say about the input."""

from mg1_agent.arrays import Ints
from mg1_agent.findings import Caveat, Refusal, Status, WarningCode, format_time
from mg1_agent.kinds.workload.calibration import Calibration
from mg1_agent.kinds.workload.calibration.diagnosis import STANDS_STILL
from mg1_agent.kinds.workload.estimators.pair_counts import Counts
from mg1_agent.kinds.workload.pairs import BURSTY, MARKS, PAIR_CLASSES, STALLING, PairClass

_FEW_GLITCHES, _FEW_AT_CEILING, _SOME, _MANY = 3, 5, 10, 20
"""Numbers of pairs under which a finding may be an accident."""
_NO_WORKLOAD, _GLITCHY = 0.1, 2e-4
"""Shares of glitches: that cost a third of the pairs, and that are more than a stray bad reading."""
_GAPPY, _PAUSING = 0.05, 0.002
"""Lost pairs cost only precision, but each pause passes for two short jobs, so far fewer matter."""
_OFTEN = 0.25
"""What earlier calibrations found stands while they account for this share of the window."""


def check(tally: Ints, counts: Counts, calibration: Calibration) -> tuple[Refusal | None, list[Caveat]]:
    """The reason to withhold every estimate, if there is one; or else the warnings.

    `tally` is the number of the window's entries with each mark, and `counts` holds their keys.
    """
    window = _Tally(tally)
    refusal = calibration.refusal or _refusal(window, counts)
    return (refusal, []) if refusal else (None, _caveats(window, calibration))


class _Tally:
    def __init__(self, tally: Ints) -> None:
        self._numbers: list[int] = tally.tolist()
        self.pairs = sum(self._numbers) - self.number(PairClass.REFUSED)

    def number(self, *classes: PairClass) -> int:
        return sum(sum(self._numbers[each::PAIR_CLASSES]) for each in classes)

    def share(self, *classes: PairClass, least: int) -> float:
        """The share of pairs of these classes; 0 while there are fewer than `least`."""
        number = self.number(*classes)
        return number / self.pairs if number >= least else 0.0

    def often(self, flag: int) -> bool:
        return sum(self._numbers[mark] for mark in range(MARKS) if mark & flag) > _OFTEN * self.pairs > 0


def _refusal(window: _Tally, counts: Counts) -> Refusal | None:
    if (share := window.share(PairClass.GLITCH, least=_MANY)) > _NO_WORKLOAD:
        return Refusal(
            Status.NOT_A_WORKLOAD,
            f"In {_percent(share)} of the intervals the backlog falls faster than the server drains it: "
            "check that one sender reports one queue on this topic, and that no work leaves unserved.",
        )
    if window.number(PairClass.FROZEN) > max(counts.total, _MANY):
        return STANDS_STILL
    return None


def _caveats(window: _Tally, calibration: Calibration) -> list[Caveat]:
    advice: dict[WarningCode, str] = {}
    if calibration.traffic.bursty or window.often(BURSTY):
        advice[WarningCode.BURSTS] = (
            "Jobs come in bursts or on a schedule, not at random, so several may be taken for one long job: "
            "sample faster than the jobs of a burst follow each other."
        )
    if share := window.share(PairClass.CEILING, least=_FEW_AT_CEILING):
        advice[WarningCode.CEILING] = (
            f"The backlog is at a ceiling in {_percent(share)} of the samples, so long jobs are cut short or "
            "turned away and the estimate is too low: raise the buffer's limit or the gauge's range."
        )
    if window.share(PairClass.GLITCH, least=_FEW_GLITCHES) > _GLITCHY:
        times = window.number(PairClass.GLITCH)
        advice[WarningCode.GLITCHES] = (
            f"The backlog fell faster than the server drains it {times:,} times, and "
            "those readings were left out: look for a sender that reports 0 or a huge value when a read "
            "fails, or for work that is dropped unserved."
        )
    if (share := window.share(PairClass.GAP, PairClass.EARLY, least=_SOME)) > _GAPPY:
        advice[WarningCode.GAPS] = (
            f"In {_percent(share)} of the intervals a sample is missing or far off the interval of "
            f"{format_time(calibration.interval)}, and those were left out: sample on a steady timer, "
            "also when the queue is empty, and publish with QoS 1."
        )
    if (share := window.share(PairClass.COARSE, least=_SOME)) > _GAPPY:
        advice[WarningCode.GAPS] = (
            f"In {_percent(share)} of the intervals the backlog is so high that its rounding to a few "
            "significant digits hides the jobs, and those were left out: export the values with all digits."
        )
    if (share := window.share(PairClass.FROZEN, least=_SOME)) > _PAUSING:
        advice[WarningCode.PAUSES] = (
            f"The backlog stood still above zero in {_percent(share)} of the intervals, which were left out, "
            "and shorter pauses pass for jobs: look for a server that pauses or a gauge that is not updated."
        )
    if calibration.doubtful_stalls or window.often(STALLING):
        advice[WarningCode.STALLS] = (
            f"Many intervals gain less than {format_time(calibration.resolution)}, which is taken for stalls "
            "of the server, so the estimate leaves out jobs that short: if there are such jobs, send more "
            "exact readings and times."
        )
    return [Caveat(code, sentence) for code, sentence in advice.items()]


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
