"""From a kind's fit to a report. Nothing failed or non-finite gets through."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from msgspec.structs import replace

from mg1_agent.findings import Caveat, Refusal, Status
from mg1_agent.kinds.base import FIT_FAILED, Estimate, Fit, Remarks
from mg1_agent.kinds.faults import FaultLog
from mg1_agent.report import Bounded, CdfPoint, Quantile, Report

T = TypeVar("T")
Figure = TypeVar("Figure", Bounded, CdfPoint, Quantile)


class Answer:
    """What one estimator makes of one window. Should it ever fail to give a figure, it gives none."""

    def __init__(self, fit: Fit, faults: FaultLog) -> None:
        self._partial, self._caveats = fit.report, fit.caveats
        self._faults = faults
        try:
            self._result = fit.result() if callable(fit.result) else fit.result
        except Exception:
            self._fail()

    @property
    def mean(self) -> float | None:
        return self._ask(lambda estimate: _withheld_unless_finite(estimate.mean).value, None)

    @property
    def caveats(self) -> Sequence[Caveat]:
        """The estimator's own warnings, without those of the kind's checks."""
        return () if isinstance(self._result, Refusal) else self._result.caveats

    @property
    def remarks(self) -> Remarks:
        return Remarks() if isinstance(self._result, Refusal) else self._result.remarks

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return self._ask(lambda estimate: [_finite(point) for point in estimate.cdf(points)], [])

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        quantiles: list[Quantile] = self._ask(lambda estimate: estimate.quantiles(levels), [])
        return [_finite(each) for each in quantiles if math.isfinite(each.value)]

    def report(self, points: Sequence[float], levels: Sequence[float]) -> Report:
        cdf, quantiles = self.cdf(points), self.quantiles(levels)
        partial, result = self._partial, self._result
        caveats = [*self._caveats, *self.caveats]
        advice_by_code = {caveat.code.value: caveat.advice for caveat in caveats}  # a code is a label
        no_shape, hints, wait = self.remarks
        warnings, advice = list(advice_by_code), [*advice_by_code.values(), *hints]
        if isinstance(result, Refusal):
            return replace(
                partial, status=result.status.value, warnings=warnings, advice=[result.advice, *advice]
            )
        return replace(
            partial,
            status=(Status.MEAN_ONLY if no_shape else Status.OK).value,
            warnings=warnings,
            advice=[no_shape, *advice] if no_shape else advice,
            cdf=cdf,
            quantiles=quantiles,
            mean=_withheld_unless_finite(result.mean),
            arrival_rate=_withheld_unless_finite(result.arrival_rate),
            load=_withheld_unless_finite(result.load),
            wait=_withheld_unless_finite(wait),
        )

    def _ask(self, question: Callable[[Estimate], T], otherwise: T) -> T:
        if not isinstance(self._result, Refusal):
            try:
                return question(self._result)
            except Exception:
                self._fail()
        return otherwise

    def _fail(self) -> None:
        self._faults.record(f"{self._partial.estimator} estimator")
        self._result = FIT_FAILED


def _withheld_unless_finite(figure: Bounded) -> Bounded:
    return _finite(figure) if figure.value is not None and math.isfinite(figure.value) else Bounded()


def _finite(figure: Figure) -> Figure:
    """The figure in plain floats. A bound that is not finite becomes None."""
    if figure.value is None or not math.isfinite(figure.value):
        raise ArithmeticError(f"the estimate has no value at {figure}")
    lower, upper = (
        float(bound) if bound is not None and math.isfinite(bound) else None
        for bound in (figure.lower, figure.upper)
    )
    return replace(figure, value=float(figure.value), lower=lower, upper=upper)
