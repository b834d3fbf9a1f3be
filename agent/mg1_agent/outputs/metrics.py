"""Reports as Prometheus metrics.

A thousand queues have some 200,000 series, which prometheus-client takes seconds to format. So
`queue_lines` writes a queue's estimates once a refresh, `agent_lines` writes the few figures that move
between refreshes at each scrape, and `exposition` only joins them.

A figure that is withheld, or does not apply to a queue's kind, has no line: a 0 would be read as a fact.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import NamedTuple

from prometheus_client import Metric, ProcessCollector, generate_latest

from mg1_agent.findings import Status, WarningCode
from mg1_agent.outputs import metric_names as names
from mg1_agent.outputs.figures import change_of, has_estimate, load_since_onset
from mg1_agent.report import Bounded, CdfPoint, Quantile, Report

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Lines = Mapping[str, bytes]
"""Lines of the exposition, by the name of their metric."""
Reports = Mapping[str, Mapping[str, Report]]
"""One queue's reports by window, then by estimator. The first estimator speaks for a window."""

CHANGES = ("slower", "faster", "shape")
_SUMMED = ("process_cpu_seconds", "process_resident_memory_bytes", "process_virtual_memory_bytes")


class QueueCounters(NamedTuple):
    name: str
    samples: int
    missing: int
    last_sample: float | None
    """When it was received; None if there has been none."""
    title: str | None = None
    """None unless the configuration asks for titles, which may hold a statement's text."""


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
    """None without a state directory, as is the next."""
    lost_samples: int | None = None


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


class _Writer:
    """Collects lines. A value that is None or not finite gets none."""

    def __init__(self) -> None:
        self._lines: defaultdict[str, list[str]] = defaultdict(list)

    def write(self, name: str, labels: str, value: float | None) -> None:
        if value is not None and isfinite(value):
            series = f"{name}{{{labels}}}" if labels else name
            self._lines[name].append(f"{series} {float(value)!r}\n")

    def write_bounded(
        self, metrics: Iterable[str], labels: str, figure: Bounded | CdfPoint | Quantile
    ) -> None:
        for name, value in zip(metrics, (figure.value, figure.lower, figure.upper), strict=True):
            self.write(name, labels, value)

    def lines(self) -> Lines:
        return {name: "".join(lines).encode(errors="replace") for name, lines in self._lines.items()}


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{name}="{escaped}"'


def queue_lines(name: str, reports: Reports, *, computed: float, gauges: Mapping[str, float]) -> Lines:
    """All that one refresh of a queue found. `gauges` are the monitor's."""
    writer, queue = _Writer(), _label("queue", name)
    for window, by_estimator in reports.items():
        labels = f"{queue},{_label('window', window)}"
        _write_window(writer, labels, next(iter(by_estimator.values())))
        for estimator, report in by_estimator.items():
            _write_estimate(writer, f"{labels},{_label('estimator', estimator)}", report, computed)
    if first_of(reports).status != Status.STALE:
        _write_drift(writer, queue, first_of(reports))
        for gauge, metric in names.GAUGES.items():
            writer.write(metric, queue, gauges.get(gauge))
        writer.write(names.STUCK, queue, first_of(reports).stuck_jobs)
    return writer.lines()


def histogram_lines(name: str, edges: Sequence[float], cumulative: Sequence[float], seconds: float) -> Lines:
    """`cumulative` has the jobs up to each edge, and then all jobs."""
    writer, queue = _Writer(), _label("queue", name)
    for edge, jobs in zip([*map(repr, edges), "+Inf"], cumulative, strict=True):
        writer.write(f"{names.HISTOGRAM}_bucket", f'{queue},le="{edge}"', jobs)
    writer.write(f"{names.HISTOGRAM}_count", queue, cumulative[-1])
    writer.write(f"{names.HISTOGRAM}_sum", queue, seconds)
    return {names.HISTOGRAM: b"".join(writer.lines().values())}


def agent_lines(agent: AgentStatus) -> Lines:
    writer = _Writer()
    for queue in agent.queues:
        labels = _label("queue", queue.name)
        writer.write(names.SAMPLES, labels, queue.samples)
        writer.write(names.MISSING, labels, queue.missing)
        writer.write(names.LAST_SAMPLE, labels, queue.last_sample)
        if queue.title:
            writer.write(names.TITLE, f"{labels},{_label('title', queue.title)}", 1)
    for name, poll in agent.polls.items():
        writer.write(names.PROBE_SUCCESS, _label("queue", name), poll.success)
        writer.write(names.PROBE_DURATION, _label("queue", name), poll.seconds)
    for reason, count in agent.dropped.items():
        writer.write(names.DROPPED, _label("reason", reason), count)
    if agent.mqtt:
        writer.write(names.CONNECTED, "", agent.mqtt.connected)
        writer.write(names.MESSAGES, "", agent.mqtt.messages)
        writer.write(names.DISCONNECTS, "", agent.mqtt.disconnects)
    writer.write(names.QUEUES, "", len(agent.queues))
    writer.write(names.BACKLOG, "", agent.backlog)
    writer.write(names.STRETCH, "", agent.refresh_stretch)
    writer.write(names.RELOADED, "", agent.reloaded)
    writer.write(names.SAVED, "", agent.state_saved)
    writer.write(names.LOST, "", agent.lost_samples)
    writer.write(names.SHARD, "", agent.shard[0])
    writer.write(names.SHARDS, "", agent.shard[1])
    writer.write(names.BUILD, _label("version", agent.version), 1)
    return writer.lines()


def first_of(reports: Reports) -> Report:
    """The report of the first window and the first estimator."""
    return next(iter(next(iter(reports.values())).values()))


def exposition(parts: Sequence[Lines], workers: Sequence[int] = (), excluded: Collection[str] = ()) -> bytes:
    """A whole scrape; `workers` are process IDs. The format wants all lines of one metric together."""
    pieces = []
    for name, meaning in names.FAMILIES.items():
        if name not in excluded and (lines := [part[name] for part in parts if name in part]):
            kind = (
                "histogram" if name == names.HISTOGRAM else "counter" if name.endswith("_total") else "gauge"
            )
            pieces += [f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n".encode(), *lines]
    return b"".join([*pieces, generate_latest(_Processes(workers))])


def _write_window(writer: _Writer, labels: str, report: Report) -> None:
    writer.write(names.WINDOW_SAMPLES, labels, report.samples)
    if screening := report.screening:
        writer.write(names.FIRST_STAGE, labels, screening.k)
        writer.write(names.SECOND_STAGE, labels, screening.l)
        writer.write(names.ADMISSIBLE, labels, screening.admissible)
        writer.write(names.SCREENED, labels, screening.screened_ratio)
        writer.write(names.ZERO, labels, screening.zero_ratio)
    if report.status != Status.STALE:
        for code in WarningCode:
            writer.write(names.WARNING, f'{labels},warning="{code}"', code in report.warnings)
    if has_estimate(report):
        for quantile in report.quantiles:
            writer.write_bounded(names.QUANTILE, f'{labels},p="{quantile.p:.12g}"', quantile)
        writer.write_bounded(names.MEAN, labels, report.mean)
        writer.write_bounded(names.ARRIVALS, labels, report.arrival_rate)
        writer.write_bounded(names.LOAD, labels, report.load)
        writer.write_bounded(names.WAIT, labels, report.wait)


def _write_estimate(writer: _Writer, labels: str, report: Report, computed: float) -> None:
    writer.write(names.AVAILABLE, labels, has_estimate(report))
    writer.write(names.STATUS, f'{labels},status="{report.status}"', 1)
    if has_estimate(report):
        writer.write(names.ESTIMATED, labels, computed)
        for point in report.cdf:
            writer.write_bounded(names.CDF, f'{labels},w="{point.w:.12g}"', point)


def _write_drift(writer: _Writer, queue: str, report: Report) -> None:
    drift = report.drift
    writer.write(names.DRIFT_STATE, f'{queue},state="{drift.state}"', 1)
    if drift.state in ("off", "failed"):
        return
    firing = drift.state == "firing"
    writer.write(names.DRIFT_FIRING, queue, firing)
    writer.write(names.DRIFT_PAUSED, queue, drift.paused)
    writer.write(names.DRIFT_SCORE, queue, drift.score)
    for change in CHANGES:  # a zero ends an alert at once, where a series that is gone would linger
        writer.write(names.DRIFT_CHANGE, f'{queue},change="{change}"', change == change_of(drift))
    if firing:
        writer.write(names.DRIFT_SUMMARY, f"{queue},{_label('summary', drift.summary)}", 1)
        writer.write(names.DRIFT_ONSET, queue, drift.onset)
        writer.write(names.DRIFT_RATIO, queue, drift.ratio)
        writer.write(names.DRIFT_TRAFFIC, queue, drift.traffic_ratio)
        writer.write(names.DRIFT_LOAD, queue, load_since_onset(report))
