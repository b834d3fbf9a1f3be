"""From a window's evidence to a report. Nothing stale, failed or non-finite gets through."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import msgspec

from mg1_agent.estimators import ESTIMATORS
from mg1_agent.estimators.base import Estimate, Estimator
from mg1_agent.findings import Caveat, Refusal, Status
from mg1_agent.report import Bounded, CdfPoint, Quantile, Report, Screening
from mg1_agent.settings import Settings, Window
from mg1_agent.stream.evidence import WindowEvidence
from mg1_agent.stream.flow import Flow

log = logging.getLogger(__name__)

T = TypeVar("T")
Figure = TypeVar("Figure", Bounded, CdfPoint, Quantile)

_NO_PAIRS = Refusal(Status.TOO_FEW_SAMPLES, "There are too few samples so far; wait for more.")
_FAILED = Refusal(Status.FIT_FAILED, "The fit failed; if this lasts, please report it, with the log.")


class Answer:
    """What one estimator makes of one window. Should it ever fail to give a figure, it gives none."""

    def __init__(
        self,
        outline: Report,
        caveats: Sequence[Caveat],
        levels: Sequence[float],
        on_fault: Callable[[], None],
    ) -> None:
        self._outline, self._caveats, self._levels, self._on_fault = outline, list(caveats), levels, on_fault
        self._result: Estimate | Refusal = _FAILED
        self._last: tuple[Sequence[float], Report] | None = None

    def settle(self, fit: Callable[[], Estimate | Refusal]) -> None:
        try:
            self._result = fit()
        except Exception:
            self._on_fault()

    @property
    def mean(self) -> float | None:
        return self._ask(lambda estimate: _finite(estimate.mean).value, None)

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
        if self._last is None or self._last[0] != points or isinstance(self._result, Refusal):
            self._last = points, self._report(points)
        return self._last[1]

    def _report(self, points: Sequence[float]) -> Report:
        cdf, quantiles = self.cdf(points), self.quantiles(self._levels)
        result = self._result
        findings = self._caveats if isinstance(result, Refusal) else [*self._caveats, *result.caveats]
        advice_by_doubt = {caveat.doubt.value: caveat.advice for caveat in findings}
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
            mean=_finite(result.mean),
            arrival_rate=_finite(result.arrival_rate),
            load=_finite(result.load),
        )

    def _ask(self, question: Callable[[Estimate], T], otherwise: T) -> T:
        if not isinstance(self._result, Refusal):
            try:
                return question(self._result)
            except Exception:
                self._result = _FAILED
                self._on_fault()
        return otherwise


class Answers:
    """Keeps an estimator for each window, and its answer until the samples change."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._estimators: dict[tuple[Window, str], Estimator] = {}
        self._answers: dict[tuple[Window, str], Answer] = {}
        self._evidence: dict[Window, WindowEvidence | None] = {}
        self._fault_logged = False

    def expire(self) -> None:
        self._answers.clear()
        self._evidence.clear()

    def get(self, flow: Flow, window: Window, name: str) -> Answer:
        if (window, name) not in self._answers:
            self._answers[window, name] = self._compute(flow, window, name)
        return self._answers[window, name]

    def _compute(self, flow: Flow, window: Window, name: str) -> Answer:
        def on_fault() -> None:
            self._estimators.pop((window, name), None)  # the next fit must not start from this one
            if not self._fault_logged:
                log.exception("the %s estimator failed; please report this", name)
            self._fault_logged = True

        settings, evidence = self._settings, self._evidence.setdefault(window, flow.evidence(window))
        calibration = evidence and evidence.calibration
        refusal, caveats = evidence.findings if evidence else (_NO_PAIRS, [])
        trusted = calibration if calibration and not calibration.refusal else None
        outline = Report(
            status=Status.OK.value,
            estimator=name,
            samples=flow.samples_in(window),
            interval=calibration.interval if calibration else settings.interval,
            drain_rate=trusted.drain_rate if trusted else settings.drain_rate,
            resolution=trusted.resolution if trusted else None,
            screening=evidence.screening if evidence else Screening(),
        )
        answer = Answer(outline, caveats, settings.quantiles, on_fault)
        if refusal or not evidence:
            answer.settle(lambda: refusal or _NO_PAIRS)
        else:
            estimator = self._estimators.setdefault((window, name), ESTIMATORS[name]())
            answer.settle(lambda: estimator.estimate(evidence))
        return answer


def _finite(figure: Figure) -> Figure:
    """In plain floats, and with a bound that is not finite left open."""
    if figure.value is None or not math.isfinite(figure.value):
        if isinstance(figure, Bounded):
            return Bounded()
        raise ArithmeticError(f"the estimate has no value at {figure}")
    lower, upper = (
        float(bound) if bound is not None and math.isfinite(bound) else None
        for bound in (figure.lower, figure.upper)
    )
    return msgspec.structs.replace(figure, value=float(figure.value), lower=lower, upper=upper)
