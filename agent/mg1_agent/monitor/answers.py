"""From a window's evidence to a report. Nothing stale, failed or non-finite gets through."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import msgspec

from mg1_agent.findings import Refusal, Status
from mg1_agent.kinds.workload.estimators import ESTIMATORS
from mg1_agent.kinds.workload.estimators.base import Estimate
from mg1_agent.kinds.workload.evidence import WindowEvidence
from mg1_agent.kinds.workload.flow import Flow
from mg1_agent.report import Bounded, CdfPoint, Quantile, Report, Screening
from mg1_agent.settings import Settings, Window

log = logging.getLogger(__name__)

T = TypeVar("T")
Figure = TypeVar("Figure", Bounded, CdfPoint, Quantile)

_NO_PAIRS = Refusal(Status.TOO_FEW_SAMPLES, "There are too few samples so far; wait for more.")
_FAILED = Refusal(Status.FIT_FAILED, "The fit failed; if this lasts, please report it, with the log.")


class Fitter:
    """One estimator at work on one window."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._estimator = ESTIMATORS[name]()
        self._fault_logged = False

    def fit(self, evidence: WindowEvidence) -> Estimate | Refusal:
        try:
            return self._estimator.estimate(evidence)
        except Exception:
            return self.fail()

    def fail(self) -> Refusal:
        """Log the exception at hand, once, and see that the next fit does not start from this one."""
        if not self._fault_logged:
            log.exception("the %s estimator failed; please report this", self._name)
        self._estimator, self._fault_logged = ESTIMATORS[self._name](), True
        return _FAILED


class Answer:
    """What one estimator makes of one window. Should it ever fail to give a figure, it gives none."""

    def __init__(self, settings: Settings, outline: Report, evidence: WindowEvidence | None, fitter: Fitter):
        self._levels, self._outline, self._fitter = settings.quantiles, outline, fitter
        refusal, self._caveats = evidence.findings if evidence else (None, [])
        self._result = refusal or (fitter.fit(evidence) if evidence else _NO_PAIRS)

    @property
    def mean(self) -> float | None:
        return self._ask(lambda estimate: _withheld_unless_finite(estimate.mean).value, None)

    def cdf(self, points: Sequence[float]) -> list[CdfPoint]:
        return self._ask(lambda estimate: [_finite(point) for point in estimate.cdf(points)], [])

    def quantiles(self, levels: Sequence[float]) -> list[Quantile]:
        return self._ask(
            lambda estimate: [
                _finite(each) for each in estimate.quantiles(levels) if math.isfinite(each.value)
            ],
            [],
        )

    def report(self, points: Sequence[float]) -> Report:
        cdf, quantiles = self.cdf(points), self.quantiles(self._levels)
        result = self._result
        findings = self._caveats if isinstance(result, Refusal) else [*self._caveats, *result.caveats]
        advice_by_doubt = {caveat.doubt.value: caveat.advice for caveat in findings}  # a code is a label
        warnings, advice = list(advice_by_doubt), list(advice_by_doubt.values())
        if isinstance(result, Refusal):
            return msgspec.structs.replace(
                self._outline, status=result.status.value, warnings=warnings, advice=[result.advice, *advice]
            )
        return msgspec.structs.replace(
            self._outline,
            warnings=warnings,
            advice=advice,
            cdf=cdf,
            quantiles=quantiles,
            mean=_withheld_unless_finite(result.mean),
            arrival_rate=_withheld_unless_finite(result.arrival_rate),
            load=_withheld_unless_finite(result.load),
        )

    def _ask(self, question: Callable[[Estimate], T], otherwise: T) -> T:
        if not isinstance(self._result, Refusal):
            try:
                return question(self._result)
            except Exception:
                self._result = self._fitter.fail()
        return otherwise


class Answers:
    """Keeps an estimator for each window, and the window's evidence until the samples change."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._fitters = {
            (window, name): Fitter(name)
            for window in settings.windows.values()
            for name in settings.estimators
        }
        self._evidence: dict[Window, WindowEvidence | None] = {}

    def expire(self) -> None:
        self._evidence.clear()

    def fit(self, flow: Flow, window: Window, name: str) -> Answer:
        if window not in self._evidence:
            self._evidence[window] = flow.evidence(window)
        evidence = self._evidence[window]
        outline = self._outline(name, flow.samples_in(window), evidence)
        return Answer(self._settings, outline, evidence, self._fitters[window, name])

    def _outline(self, estimator: str, samples: int, evidence: WindowEvidence | None) -> Report:
        """The part of a report that is there with or without an estimate."""
        trusted = evidence.calibration if evidence and not evidence.calibration.refusal else None
        return Report(
            status=Status.OK.value,
            estimator=estimator,
            samples=samples,
            interval=evidence.interval if evidence else self._settings.interval,
            drain_rate=trusted.drain_rate if trusted else self._settings.drain_rate,
            resolution=trusted.resolution if trusted else None,
            screening=evidence.screening if evidence else Screening(),
        )


def _withheld_unless_finite(figure: Bounded) -> Bounded:
    return _finite(figure) if figure.value is not None and math.isfinite(figure.value) else Bounded()


def _finite(figure: Figure) -> Figure:
    """In plain floats, and with a bound that is not finite left open."""
    if figure.value is None or not math.isfinite(figure.value):
        raise ArithmeticError(f"the estimate has no value at {figure}")
    lower, upper = (
        float(bound) if bound is not None and math.isfinite(bound) else None
        for bound in (figure.lower, figure.upper)
    )
    return msgspec.structs.replace(figure, value=float(figure.value), lower=lower, upper=upper)
