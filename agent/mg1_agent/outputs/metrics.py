"""Reports as Prometheus metrics.

A thousand queues have some 200,000 series, which prometheus-client takes seconds to format. So
`queue_lines` writes a queue's estimates once a refresh, `agent_lines` writes the few figures that move
between refreshes at each scrape, and `exposition` only joins them.

A figure that is withheld, or does not apply to a queue's kind, has no line: a 0 would be read as a fact.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import NamedTuple

from prometheus_client import Metric, ProcessCollector, generate_latest

from mg1_agent.findings import Doubt, Status
from mg1_agent.outputs.figures import change_of, has_estimate, load_since_onset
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
LOAD = _with_bounds("mg1_load", "_ratio", "Work that arrives over work that can be done.")
WAIT = _with_bounds("mg1_wait_mean", "_seconds", "Mean wait in the queue, before service.")
FIRST_STAGE = _family("mg1_screening_first_stage", "The first-stage counter K_n.")
SECOND_STAGE = _family("mg1_screening_second_stage", "The second-stage counter L_n.")
ADMISSIBLE = _family("mg1_screening_admissible", "1 if the two-stage estimator is admissible.")
SCREENED = _family("mg1_screened_ratio", "Share of pairs that start above one sampling interval.")
ZERO = _family("mg1_zero_increment_ratio", "Share of screened pairs in which no work arrived.")
WINDOW_SAMPLES = _family("mg1_window_samples", "Samples in the window.")
AVAILABLE = _family("mg1_estimate_available", "1 if there is an estimate, if only of the mean.")
STATUS = _family("mg1_estimate_status", "1, with ok or the reason for no estimate as the status.")
ESTIMATED = _family("mg1_estimate_timestamp_seconds", "When the estimate was computed.")
WARNING = _family("mg1_model_warning", "1 while this model check fails.")
DRIFT_FIRING = _family("mg1_drift_firing", "1 while service times differ from the reference.")
DRIFT_SCORE = _family("mg1_drift_score_ratio", "Evidence of drift; 1 is the threshold.")
DRIFT_STATE = _family("mg1_drift_state", "1, with off, learning, quiet, firing or failed as the state.")
DRIFT_CHANGE = _family("mg1_drift_change", "1 while service times have changed in this way.")
DRIFT_SUMMARY = _family("mg1_drift_info", "1 while firing, with what changed and since when.")
DRIFT_ONSET = _family("mg1_drift_onset_timestamp_seconds", "When the change began, on the samples' clock.")
DRIFT_RATIO = _family("mg1_drift_mean_ratio", "Mean service time since the onset, over the reference's.")
DRIFT_LOAD = _family("mg1_drift_load_ratio", "Load at the mean service time since the onset.")
SAMPLES = _family("mg1_samples_total", "Samples taken into the windows.")
MISSING = _family("mg1_samples_missing_total", "Sampling intervals in which no sample came.")
LAST_SAMPLE = _family("mg1_last_sample_timestamp_seconds", "When the last sample was received.")
GAUGES = {
    "workload": _family("mg1_workload_seconds", "The last sample's unfinished work."),
    "waiting": _family("mg1_jobs_waiting", "Jobs in the queue at the last sample."),
    "busy": _family("mg1_jobs_busy", "Jobs in service at the last sample."),
    "workers": _family("mg1_workers", "Jobs that can be served at once."),
}
PROBE_SUCCESS = _family("mg1_probe_success", "1 if the last poll of the server worked.")
PROBE_DURATION = _family("mg1_probe_duration_seconds", "How long the last poll took.")
DROPPED = _family("mg1_samples_dropped_total", "Samples that were not taken; an unread message is one.")
CONNECTED = _family("mg1_mqtt_connected", "1 while connected and subscribed to every topic.")
MESSAGES = _family("mg1_mqtt_messages_total", "Messages received.")
DISCONNECTS = _family("mg1_mqtt_disconnects_total", "Connections to the broker that were lost.")
QUEUES = _family("mg1_queues", "Queues being watched.")
BACKLOG = _family("mg1_backlog_samples", "Samples received that wait to be taken into the windows.")
STRETCH = _family("mg1_refresh_stretch_ratio", "Time between refreshes over the configured one.")
RELOADED = _family("mg1_config_last_reload_successful", "0 if the last reload was refused.")
SAVED = _family("mg1_state_last_write_successful", "0 while the state cannot be written.")
SHARD = _family("mg1_shard_number", "The I of --shard I/N, from 0.")
SHARDS = _family("mg1_shards", "The N of --shard I/N.")
BUILD = _family("mg1_build_info", "1, with the agent's version.")

CHANGES = ("slower", "faster", "shape")
_SUMMED = ("process_cpu_seconds", "process_resident_memory_bytes", "process_virtual_memory_bytes")


class QueueCounters(NamedTuple):
    name: str
    samples: int
    missing: int
    last_sample: float | None
    """When it was received; None if there has been none."""


class LastPoll(NamedTuple):
    success: bool
    seconds: float


class MqttStatus(NamedTuple):
    connected: bool
    messages: int
    disconnects: int


@dataclass(frozen=True, kw_only=True)
class AgentStatus:
    """The daemon at the time of a scrape."""

    version: str
    shard: tuple[int, int]
    queues: Sequence[QueueCounters]
    polls: Mapping[str, LastPoll]
    """By queue. A probe that has found no queue yet stands under a name of its own."""
    dropped: Mapping[str, int]
    mqtt: MqttStatus | None
    """None without a topic, so that no alert misses a broker that is not needed."""
    backlog: int
    refresh_stretch: float
    reloaded: bool
    state_saved: bool | None
    """None without a state directory."""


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

    def write(self, name: str, labels: str, value: float | None) -> None:
        if value is not None and isfinite(value):
            series = f"{name}{{{labels}}}" if labels else name
            self._lines[name].append(f"{series} {float(value)!r}\n")

    def write_bounded(self, names: Iterable[str], labels: str, figure: Bounded | CdfPoint | Quantile) -> None:
        for name, value in zip(names, (figure.value, figure.lower, figure.upper), strict=True):
            self.write(name, labels, value)

    def lines(self) -> Lines:
        return {name: "".join(lines).encode(errors="replace") for name, lines in self._lines.items()}


def label(name: str, value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{name}="{escaped}"'


def queue_lines(name: str, reports: Reports, *, computed: float, gauges: Mapping[str, float]) -> Lines:
    """All that one refresh of a queue found. `gauges` are the monitor's."""
    sheet, queue = Sheet(), label("queue", name)
    for window, by_estimator in reports.items():
        labels = f"{queue},{label('window', window)}"
        _write_window(sheet, labels, next(iter(by_estimator.values())))
        for estimator, report in by_estimator.items():
            _write_estimate(sheet, f"{labels},{label('estimator', estimator)}", report, computed)
    if first_of(reports).status != Status.STALE:
        _write_drift(sheet, queue, first_of(reports))
        for gauge, metric in GAUGES.items():
            sheet.write(metric, queue, gauges.get(gauge))
    return sheet.lines()


def agent_lines(agent: AgentStatus) -> Lines:
    sheet = Sheet()
    for queue in agent.queues:
        labels = label("queue", queue.name)
        sheet.write(SAMPLES, labels, queue.samples)
        sheet.write(MISSING, labels, queue.missing)
        sheet.write(LAST_SAMPLE, labels, queue.last_sample)
    for name, poll in agent.polls.items():
        sheet.write(PROBE_SUCCESS, label("queue", name), poll.success)
        sheet.write(PROBE_DURATION, label("queue", name), poll.seconds)
    for reason, count in agent.dropped.items():
        sheet.write(DROPPED, label("reason", reason), count)
    if agent.mqtt:
        sheet.write(CONNECTED, "", agent.mqtt.connected)
        sheet.write(MESSAGES, "", agent.mqtt.messages)
        sheet.write(DISCONNECTS, "", agent.mqtt.disconnects)
    sheet.write(QUEUES, "", len(agent.queues))
    sheet.write(BACKLOG, "", agent.backlog)
    sheet.write(STRETCH, "", agent.refresh_stretch)
    sheet.write(RELOADED, "", agent.reloaded)
    sheet.write(SAVED, "", agent.state_saved)
    sheet.write(SHARD, "", agent.shard[0])
    sheet.write(SHARDS, "", agent.shard[1])
    sheet.write(BUILD, label("version", agent.version), 1)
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


def _write_window(sheet: Sheet, labels: str, report: Report) -> None:
    sheet.write(WINDOW_SAMPLES, labels, report.samples)
    if screening := report.screening:
        sheet.write(FIRST_STAGE, labels, screening.k)
        sheet.write(SECOND_STAGE, labels, screening.l)
        sheet.write(ADMISSIBLE, labels, screening.admissible)
        sheet.write(SCREENED, labels, screening.screened_ratio)
        sheet.write(ZERO, labels, screening.zero_ratio)
    if report.status != Status.STALE:
        for doubt in Doubt:
            sheet.write(WARNING, f'{labels},warning="{doubt}"', doubt in report.warnings)
    if has_estimate(report):
        for quantile in report.quantiles:
            sheet.write_bounded(QUANTILE, f'{labels},p="{quantile.p:.12g}"', quantile)
        sheet.write_bounded(MEAN, labels, report.mean)
        sheet.write_bounded(ARRIVALS, labels, report.arrival_rate)
        sheet.write_bounded(LOAD, labels, report.load)
        sheet.write_bounded(WAIT, labels, report.wait)


def _write_estimate(sheet: Sheet, labels: str, report: Report, computed: float) -> None:
    sheet.write(AVAILABLE, labels, has_estimate(report))
    sheet.write(STATUS, f'{labels},status="{report.status}"', 1)
    if has_estimate(report):
        sheet.write(ESTIMATED, labels, computed)
        for point in report.cdf:
            sheet.write_bounded(CDF, f'{labels},w="{point.w:.12g}"', point)


def _write_drift(sheet: Sheet, queue: str, report: Report) -> None:
    drift = report.drift
    sheet.write(DRIFT_STATE, f'{queue},state="{drift.state}"', 1)
    if drift.state in ("off", "failed"):
        return
    firing = drift.state == "firing"
    sheet.write(DRIFT_FIRING, queue, firing)
    sheet.write(DRIFT_SCORE, queue, drift.score)
    for change in CHANGES:  # a zero ends an alert at once, where a series that is gone would linger
        sheet.write(DRIFT_CHANGE, f'{queue},change="{change}"', change == change_of(drift))
    if firing:
        sheet.write(DRIFT_SUMMARY, f"{queue},{label('summary', drift.summary)}", 1)
        sheet.write(DRIFT_ONSET, queue, drift.onset)
        sheet.write(DRIFT_RATIO, queue, drift.ratio)
        sheet.write(DRIFT_LOAD, queue, load_since_onset(report))
