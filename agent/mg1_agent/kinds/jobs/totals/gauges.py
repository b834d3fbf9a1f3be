"""One estimate for a queue that sends both totals and gauges of jobs.

The totals give the mean and, where they can, the distribution. The gauges give the arrival rate, the load
and the wait, and the distribution only where the totals do not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mg1_agent.findings import Caveat, Refusal, Status, WarningCode
from mg1_agent.kinds.base import Estimate, Fit, Remarks
from mg1_agent.report import Bounded, CdfPoint, Quantile

LEAST_COVERED = 0.8
"""Totals that came with a smaller share of a window's samples do not displace the gauges' distribution."""
AGREEMENT = 1.1
"""The gauges' distribution is only used if its mean is within this factor of the exact one."""
OF_THE_SHAPE = (WarningCode.BURSTS, WarningCode.POOR_FIT, WarningCode.UNSTEADY)


@dataclass(frozen=True, kw_only=True)
class JointEstimate:
    mean: Bounded
    arrival_rate: Bounded
    load: Bounded
    caveats: Sequence[Caveat]
    remarks: Remarks
    cdf: Callable[[Sequence[float]], list[CdfPoint]]
    quantiles: Callable[[Sequence[float]], list[Quantile]]


def joint(of_totals: Fit, of_gauges: Fit) -> Estimate | Refusal:
    totals, gauges = (fit.result() if callable(fit.result) else fit.result for fit in (of_totals, of_gauges))
    if isinstance(gauges, Refusal) and gauges.status == Status.STANDS_STILL:
        return gauges  # the totals cannot see jobs that never end
    if isinstance(totals, Refusal):
        return totals if isinstance(gauges, Refusal) else gauges
    assert totals.mean.value
    covered, samples = of_totals.report.samples, of_gauges.report.samples
    is_partial = covered < LEAST_COVERED * samples
    hints = [f"The times are those of the last {covered:,} samples, which came with totals."] * is_partial
    shape, caveats, rate, wait = totals, list(totals.caveats), totals.arrival_rate, Bounded()
    workers = of_gauges.report.workers
    load = totals.load if totals.load.value or not workers else _times(rate, totals.mean.value / workers)
    if not isinstance(gauges, Refusal) and gauges.mean.value:
        ratio = totals.mean.value / gauges.mean.value
        if not gauges.remarks.no_shape:
            if is_partial:
                return gauges
            if totals.remarks.no_shape and 1 / AGREEMENT < ratio < AGREEMENT:
                shape = gauges
        caveats += [each for each in gauges.caveats if shape is gauges or each.code not in OF_THE_SHAPE]
        rate, load, wait = gauges.arrival_rate, _times(gauges.load, ratio), gauges.remarks.wait
    remarks = Remarks(shape.remarks.no_shape, [*shape.remarks.hints, *hints], wait)
    return JointEstimate(
        mean=totals.mean, arrival_rate=rate, load=load, caveats=caveats, cdf=shape.cdf,
        quantiles=shape.quantiles, remarks=remarks,
    )  # fmt: skip


def _times(figure: Bounded, factor: float) -> Bounded:
    return Bounded(*(part and part * factor for part in (figure.value, figure.lower, figure.upper)))
