"""Reports as Prometheus metrics.

A thousand queues have some 170,000 series, which prometheus-client takes seconds to format. So each
queue's lines are written here, once a refresh, and a scrape only joins them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from math import isfinite

from prometheus_client import Metric, ProcessCollector, generate_latest

from mg1_agent.findings import Doubt, Status
from mg1_agent.report import Bounded, CdfPoint, Quantile, Report

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Lines = Mapping[str, bytes]
"""Lines of the exposition, by the name of their metric."""
Reports = Mapping[str, Mapping[str, Report]]
"""One queue's reports by window, then by estimator. The first estimator speaks for a window."""

FAMILIES: dict[str, str] = {}
"""Every metric, with its help text. Those that end in `_total` are counters."""


def _family(name: str, meaning: str) -> str:
    FAMILIES[name] = meaning
    return name


def _with_bounds(stem: str, unit: str, meaning: str) -> tuple[str, str, str]:
    return (
        _family(f"{stem}{unit}", meaning),
        _family(f"{stem}_lower{unit}", f"Lower bound of the 95% interval of {stem}{unit}."),
        _family(f"{stem}_upper{unit}", f"Upper bound of the 95% interval of {stem}{unit}."),
    )


CDF = _with_bounds("mg1_service_time_cdf", "", "Share of jobs that take at most w seconds.")
QUANTILE = _with_bounds("mg1_service_time_quantile", "_seconds", "Time within which a share p of jobs end.")
MEAN = _with_bounds("mg1_service_time_mean", "_seconds", "Mean service time.")
ARRIVALS = _with_bounds("mg1_arrivals", "_per_second", "Jobs that arrive in a second.")
LOAD = _with_bounds("mg1_load", "_ratio", "Work that arrives over work that can be drained.")
FIRST_STAGE = _family("mg1_screening_first_stage", "The first-stage counter K_n.")
SECOND_STAGE = _family("mg1_screening_second_stage", "The second-stage counter L_n.")
ADMISSIBLE = _family("mg1_screening_admissible", "1 if the two-stage estimator is admissible.")
SCREENED = _family("mg1_screened_ratio", "Share of pairs that start above one sampling interval.")
ZERO = _family("mg1_zero_increment_ratio", "Share of screened pairs in which no work arrived.")
WINDOW_SAMPLES = _family("mg1_window_samples", "Samples in the window.")
AVAILABLE = _family("mg1_estimate_available", "1 if there is an estimate.")
STATUS = _family("mg1_estimate_status", "1, with ok or the reason for no estimate as the status.")
ESTIMATED = _family("mg1_estimate_timestamp_seconds", "When the estimate was computed.")
WARNING = _family("mg1_model_warning", "1 while this model check fails.")
DRIFT_FIRING = _family("mg1_drift_firing", "1 while service times differ from the reference.")
DRIFT_SCORE = _family("mg1_drift_score_ratio", "Evidence of drift; 1 is the threshold.")
SAMPLES = _family("mg1_samples_total", "Samples taken into the windows.")
LAST_SAMPLE = _family("mg1_last_sample_timestamp_seconds", "When the last sample was received.")
WORKLOAD = _family("mg1_workload_seconds", "The last sample's unfinished work.")
DROPPED = _family("mg1_samples_dropped_total", "Samples that were not taken; an unread message is one.")
CONNECTED = _family("mg1_mqtt_connected", "1 while connected and subscribed to every topic.")
MESSAGES = _family("mg1_mqtt_messages_total", "Messages received.")
DISCONNECTS = _family("mg1_mqtt_disconnects_total", "Connections to the broker that were lost.")
QUEUES = _family("mg1_queues", "Queues being watched.")
BACKLOG = _family("mg1_backlog_samples", "Samples received that wait to be taken into the windows.")
STRETCH = _family("mg1_refresh_stretch_ratio", "Time between refreshes over the configured one.")
RELOADED = _family("mg1_config_last_reload_successful", "0 if the last reload was refused.")
SAVED = _family("mg1_state_last_write_successful", "0 while the state cannot be written.")
BUILD = _family("mg1_build_info", "1, with the agent's version.")

_SUMMED = ("process_cpu_seconds", "process_resident_memory_bytes", "process_virtual_memory_bytes")


class _Processes:
    """The usual metrics of this process, with its workers' CPU time and memory added in."""

    def __init__(self, workers: Sequence[int]) -> None:
        self._workers = workers

    def collect(self) -> Iterable[Metric]:
        own = {family.name: family for family in ProcessCollector(registry=None).collect()}
        for pid in self._workers:
            for family in ProcessCollector(pid=partial(int, pid), registry=None).collect():
                if family.name in _SUMMED:
                    (sample,), (more,) = own[family.name].samples, family.samples
                    own[family.name].samples = [sample._replace(value=sample.value + more.value)]
        return own.values()


class Sheet:
    """Collects lines. A value that is None or not finite gets none."""

    def __init__(self) -> None:
        self._lines: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, name: str, labels: str, value: float | None) -> None:
        if value is not None and isfinite(value):
            series = f"{name}{{{labels}}}" if labels else name
            self._lines[name].append(f"{series} {float(value)!r}\n")

    def add_bounded(self, names: Iterable[str], labels: str, figure: Bounded | CdfPoint | Quantile) -> None:
        for name, value in zip(names, (figure.value, figure.lower, figure.upper), strict=True):
            self.add(name, labels, value)

    def lines(self) -> Lines:
        return {name: "".join(lines).encode(errors="replace") for name, lines in self._lines.items()}


def label(name: str, value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{name}="{escaped}"'


def queue_lines(name: str, reports: Reports, *, computed: float, workload: float | None) -> Lines:
    """All that one refresh of a queue found."""
    sheet, queue = Sheet(), label("queue", name)
    for window, by_estimator in reports.items():
        labels = f"{queue},{label('window', window)}"
        _add_window(sheet, labels, next(iter(by_estimator.values())))
        for estimator, report in by_estimator.items():
            _add_estimate(sheet, f"{labels},{label('estimator', estimator)}", report, computed)
    drift = first_of(reports).drift
    if drift.state != "off" and first_of(reports).status != Status.STALE:
        sheet.add(DRIFT_FIRING, queue, drift.state == "firing")
        sheet.add(DRIFT_SCORE, queue, drift.score)
    sheet.add(WORKLOAD, queue, workload)
    return sheet.lines()


def first_of(reports: Reports) -> Report:
    """The report of the first window and the first estimator."""
    return next(iter(next(iter(reports.values())).values()))


def exposition(parts: Sequence[Lines], workers: Sequence[int] = ()) -> bytes:
    """A whole scrape; `workers` are process IDs. The format wants all lines of one metric together."""
    pieces = []
    for name, meaning in FAMILIES.items():
        if lines := [part[name] for part in parts if name in part]:
            kind = "counter" if name.endswith("_total") else "gauge"
            pieces += [f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n".encode(), *lines]
    return b"".join([*pieces, generate_latest(_Processes(workers))])


def _add_window(sheet: Sheet, labels: str, report: Report) -> None:
    screening = report.screening
    sheet.add(WINDOW_SAMPLES, labels, report.samples)
    sheet.add(FIRST_STAGE, labels, screening.k)
    sheet.add(SECOND_STAGE, labels, screening.l)
    sheet.add(ADMISSIBLE, labels, screening.admissible)
    sheet.add(SCREENED, labels, screening.screened_ratio)
    sheet.add(ZERO, labels, screening.zero_ratio)
    if report.status != Status.STALE:
        for doubt in Doubt:
            sheet.add(WARNING, f'{labels},warning="{doubt}"', doubt in report.warnings)
    if report.status == Status.OK:
        for quantile in report.quantiles:
            sheet.add_bounded(QUANTILE, f'{labels},p="{quantile.p:.12g}"', quantile)
        sheet.add_bounded(MEAN, labels, report.mean)
        sheet.add_bounded(ARRIVALS, labels, report.arrival_rate)
        sheet.add_bounded(LOAD, labels, report.load)


def _add_estimate(sheet: Sheet, labels: str, report: Report, computed: float) -> None:
    sheet.add(AVAILABLE, labels, report.status == Status.OK)
    sheet.add(STATUS, f'{labels},status="{report.status}"', 1)
    if report.status == Status.OK:
        sheet.add(ESTIMATED, labels, computed)
        for point in report.cdf:
            sheet.add_bounded(CDF, f'{labels},w="{point.w:.12g}"', point)
