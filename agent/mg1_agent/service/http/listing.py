"""The status page's list of queues. It holds only what a row shows, since there may be thousands."""

from collections.abc import Mapping

from mg1_agent.outputs import verdicts
from mg1_agent.outputs.figures import has_estimate
from mg1_agent.report import Report


def listing(reports: Mapping[str, Report], failing_probes: Mapping[str, str]) -> dict[str, object]:
    """The rows come worst first. With them comes what each verdict's code means."""
    found = {
        name: verdicts.verdicts_of(report, unreachable=name in failing_probes)
        for name, report in reports.items()
    }
    names = sorted(reports, key=lambda name: verdicts.order(name, reports[name], found[name]))
    return {
        "verdicts": {code: verdict._asdict() for code, verdict in verdicts.VERDICTS.items()},
        "queues": [_row(name, reports[name], found[name]) for name in names],
    }


def _row(name: str, report: Report, codes: list[str]) -> dict[str, object]:
    drift = report.drift
    return {
        "name": name,
        "title": report.title,
        "kind": report.kind,
        "verdicts": codes,
        "rank": verdicts.rank(codes),
        "estimated": has_estimate(report),
        "quantiles": [(quantile.p, quantile.value) for quantile in report.quantiles],
        "mean": report.mean.value,
        "rate": report.arrival_rate.value,
        "total": verdicts.total_time(report),
        "load": report.load.value,
        "wait": report.wait.value,
        "workers": report.workers,
        "drift": "paused" if drift.paused and drift.state != "firing" else drift.state,
        "score": None if drift.paused else drift.score,
    }
