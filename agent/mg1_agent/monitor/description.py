"""Adds what a queue's source knows, and its samples cannot show, to a report."""

from msgspec.structs import replace

from mg1_agent.findings import Description, Status
from mg1_agent.report import Bounded, Report

_NONE = Bounded()


def described(report: Report, description: Description) -> Report:
    """The advice keeps its order: the status's, then each warning's, then the hints."""
    first = int(report.status != Status.OK)
    last = first + len(report.warnings)
    for_status, for_warnings, hints = report.advice[:first], report.advice[first:last], report.advice[last:]
    if refusal := description.refusal:
        report = replace(report, status=refusal.status.value, cdf=[], quantiles=[], mean=_NONE, wait=_NONE)
        report = replace(report, arrival_rate=_NONE, load=_NONE, drift=replace(report.drift, mean=None))
        for_status = [refusal.advice]
    elif description.no_shape and report.status in (Status.OK, Status.MEAN_ONLY):
        report = replace(report, status=Status.MEAN_ONLY.value, cdf=[], quantiles=[])
        for_status = [description.no_shape]
    by_code = dict(zip(report.warnings, for_warnings, strict=True))
    by_code |= {caveat.code.value: caveat.advice for caveat in description.caveats}
    advice = [*for_status, *by_code.values(), *hints, *description.hints]
    return replace(report, title=description.title, warnings=list(by_code), advice=advice)
