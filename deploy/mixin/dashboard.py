"""The Grafana dashboard: one function a row, in the order in which an on-call engineer asks."""

import json
from typing import Any

from grafana_foundation_sdk.builders.dashboard import Dashboard, DatasourceVariable, QueryVariable, Row
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import BigValueTextMode
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DynamicConfigValue,
    VariableHide,
    VariableOption,
    VariableRefresh,
    VariableSort,
)

from deploy.mixin import panels
from deploy.mixin.panels import (
    band,
    buckets,
    colours,
    curve,
    figure,
    lines,
    ranking,
    timeline,
    verdict,
    with_limit,
    words,
)
from deploy.mixin.thresholds import Thresholds

QUEUE = 'queue="$queue"'
WINDOW = f'{QUEUE}, window="$window"'
ESTIMATOR = f'{WINDOW}, estimator="$estimator"'
RANKED = 10
NO_LOAD = "Not known"
NO_SHAPE = "Not estimated: see the mean, and the status"


def one(metric: str, labels: str = WINDOW) -> str:
    """One line for a queue, even if it has moved from one agent to another."""
    return f"max({metric}{{{labels}}})"


def bounded(pattern: str, labels: str = WINDOW) -> list[str]:
    """An estimate and its bounds, whose metrics differ at the `*`."""
    return [one(pattern.replace("*", bound), labels) for bound in ("", "_lower", "_upper")]


def against_usual(metric: str, labels: str) -> str:
    return f"{one(metric, labels)} / max(quantile_over_time(0.5, {metric}{{{labels}}}[$__range])) - 1"


def margin(pattern: str, labels: str) -> str:
    value, lower, upper = bounded(pattern, labels)
    return f"({upper} - {lower}) / 2 / {value}"


def drift_verdict() -> Any:
    faster, shape = (one("mg1_drift_change", f'{QUEUE}, change="{each}"') for each in ("faster", "shape"))
    failed = one("mg1_drift_state", f'{QUEUE}, state="failed"')
    firing = one("mg1_drift_firing", QUEUE)
    shown = {
        0: ("Normal", "green"),
        1: ("Slower", "red"),
        2: ("Faster", "blue"),
        3: ("Other shape", "blue"),
        4: ("Detector failed", "orange"),
        5: ("Paused", "orange"),
    }
    return (
        verdict(
            "Service times",
            "Whether they differ from the reference. "
            "Not known while the reference is being learned, or samples have stopped.",
            f"5 * ({one('mg1_drift_paused', QUEUE)} == 1 unless {firing} == 1)"
            f" or ({firing} == 1 or {firing} and {one('mg1_drift_score_ratio', QUEUE)})"
            f" + ({faster} + 2 * {shape} or vector(0)) or 4 * {failed}",
        )
        .mappings(words(shown))
        .no_value("Not known")
    )


def answers() -> list[Any]:
    median, mean = "mg1_service_time_quantile_seconds", "mg1_service_time_mean_seconds"
    half = f'{WINDOW}, p="0.5"'
    return [
        drift_verdict(),
        figure("Median", "Half of the jobs take less than this.", one(median, half)).unit("s"),
        figure("Mean", "The mean service time.", one(mean)).unit("s"),
        figure(
            "Against usual",
            "The median, or without one the mean, against its middle value over the time shown. "
            "Above zero is slower.",
            f"{against_usual(median, half)} or {against_usual(mean, WINDOW)}",
        )
        .unit("percentunit")
        .decimals(0),
        figure(
            "Margin",
            "Half the width of the 95% interval of the median, or without one of the mean. "
            "A smaller change than this may be noise.",
            f"{margin('mg1_service_time_quantile*_seconds', half)}"
            f" or {margin('mg1_service_time_mean*_seconds', WINDOW)}",
        )
        .unit("percentunit")
        .decimals(1)
        .thresholds(colours("text", (0.1, "orange"))),
        figure("Load", "Work arriving, as a share of capacity. Totals have none.", one("mg1_load_ratio"))
        .no_value(NO_LOAD)
        .unit("percentunit")
        .decimals(0),
        verdict(
            "Estimate",
            "ok, mean_only, or why there is none. The agent's status page says what to change.",
            f"max by (status) (mg1_estimate_status{{{ESTIMATOR}}} == 1)"
            f" * on () group_left () {one('mg1_estimate_available', ESTIMATOR)}",
            "{{status}}",
        )
        .text_mode(BigValueTextMode.NAME)
        .thresholds(colours("gray", (0, "orange"), (1, "green"))),
        verdict(
            "Model checks",
            "The number of warnings that the queue does not behave as the estimate assumes.",
            f"sum(max by (warning) (mg1_model_warning{{{WINDOW}}}))",
        )
        .mappings(words({0: ("No warning", "green")}))
        .thresholds(colours("gray", (1, "orange"))),
    ]


def slowest() -> list[Any]:
    """These panels cover all queues, and not the chosen one."""

    def top(expression: str) -> str:
        by_queue = f"topk({RANKED}, max by (queue) ({expression}))"
        titled = f"{by_queue} * on (queue) group_left (title) topk by (queue) (1, mg1_queue_info)"
        return f"sort_desc({titled} or on (queue) {by_queue})"

    window, legend = 'window="$window"', "{{queue}} {{title}}"
    tail = top(f'mg1_service_time_quantile_seconds{{{window}, p="0.95"}}')
    total = top(f"mg1_service_time_mean_seconds{{{window}}} * mg1_arrivals_per_second{{{window}}}")
    return [
        ranking("Slowest queues", "By the 95th percentile, where there is one.", "s", tail, legend),
        ranking("Most total time", "The arrival rate times the mean, each second.", "s", total, legend),
    ]


def quantiles() -> list[Any]:
    expressions = bounded("mg1_service_time_quantile*_seconds", f'{WINDOW}, p=~"$p"')
    about = "This share of jobs takes less than the line. The band is the 95% interval."
    return [
        band("Quantile $p", about, "s", expressions, width=24)
        .repeat("p")
        .repeat_direction("h")
        .max_per_row(4)
        .no_value(NO_SHAPE)
    ]


def distribution() -> list[Any]:
    cdf = [f"max by (w) (mg1_service_time_cdf{bound}{{{ESTIMATOR}}})" for bound in ("", "_lower", "_upper")]
    score = {"score": one("mg1_drift_score_ratio", QUEUE)}
    return [
        curve(
            "Share of jobs done within a time (CDF)", "The present estimate, in its 95% interval.", cdf
        ).no_value(NO_SHAPE),
        band(
            "Mean service time", "With its 95% interval.", "s", bounded("mg1_service_time_mean*_seconds"), 6
        ),
        with_limit(lines("Evidence of drift", "The alarm fires at 1.", "none", score, width=6), 1),
        buckets(
            "Jobs by service time",
            "The estimated histogram. It is empty while there is no distribution to trust.",
            f"sum by (le) (increase(mg1_service_time_seconds_bucket{{{QUEUE}}}[$__rate_interval]))",
        ).no_value(NO_SHAPE),
    ]


def traffic(limits: Thresholds) -> list[Any]:
    about = "Work arriving, as a share of what all workers can do. Totals and unlimited pools have none."
    load = band("Load over time", about, "percentunit", bounded("mg1_load*_ratio"), 12)
    return [
        band("Arrival rate", "Jobs a second.", "ops", bounded("mg1_arrivals*_per_second"), 12),
        with_limit(load, limits.max_load).no_value(NO_LOAD),
    ]


def pool() -> list[Any]:
    workers = {"busy": one("mg1_jobs_busy", QUEUE), "workers": one("mg1_workers", QUEUE)}
    members = [
        band("Mean wait", "In the queue, before service.", "s", bounded("mg1_wait_mean*_seconds")),
        lines("Jobs waiting", "At the latest sample.", "short", {"waiting": one("mg1_jobs_waiting", QUEUE)}),
        lines("Workers", "Those in use at the latest sample, and how many there are.", "short", workers),
    ]
    return [panel.no_value("Not among this queue's figures") for panel in members]


def workload() -> list[Any]:
    counters = {
        "K_n, first stage": one("mg1_screening_first_stage"),
        "L_n, second stage": one("mg1_screening_second_stage"),
    }
    shares = {"screened": one("mg1_screened_ratio"), "zero": one("mg1_zero_increment_ratio")}
    work = {"unfinished work": one("mg1_workload_seconds", QUEUE)}
    members = [
        lines("Unfinished work", "The latest sample: the time needed to clear the queue.", "s", work, 7),
        lines("Screening counters", "The two-stage estimator needs 4 ≤ K_n < L_n.", "short", counters, 7),
        lines(
            "Screened and zero shares",
            "Screened: pairs of samples that start with more than one interval of work. "
            "Zero: screened pairs in which no work arrived. If either nears 0, sample faster.",
            "percentunit",
            shares,
            width=7,
        ).max(1),
        verdict(
            "Two-stage admissible",
            "The likelihood estimator does not need this.",
            one("mg1_screening_admissible"),
        )
        .mappings(words({0: ("No", "orange"), 1: ("Yes", "green")}))
        .height(8),
    ]
    return [panel.no_value("Does not apply") for panel in members]


def health() -> list[Any]:
    green = [DynamicConfigValue("mappings", words({1: ("yes", "green")}))]
    flow = {
        name: f"sum(rate({metric}{{{QUEUE}}}[$__rate_interval]))"
        for name, metric in (("taken", "mg1_samples_total"), ("missing", "mg1_samples_missing_total"))
    }
    poll = {"last poll": one("mg1_probe_duration_seconds", QUEUE)}
    return [
        timeline(
            "Status",
            "ok, mean_only, or why each estimator had no estimate.",
            f"max by (estimator, status) (mg1_estimate_status{{{WINDOW}}} == 1)",
            "{{estimator}}: {{status}}",
        )
        .mappings(words({1: ("yes", "orange")}))
        .override_by_regexp("/: (ok|mean_only)$/", green),
        timeline(
            "Model warnings",
            "Each check that failed in the time shown, orange while it did.",
            f"max by (warning) (mg1_model_warning{{{WINDOW}}} == 1)",
            "{{warning}}",
        )
        .mappings(words({1: ("warning", "orange")}))
        .no_value("No warning"),
        lines("Samples of this queue", "A second. A missing one was due and never came.", "short", flow, 12),
        lines("Time to poll", "How long the server takes to answer the probe.", "s", poll, 12).no_value(
            "This queue has no probe"
        ),
    ]


def agents(limits: Thresholds) -> list[Any]:
    job = f'{{job="{limits.job}"}}'
    all_or_not = words({0: ("No", "red"), 1: ("Yes", "green")})
    by_agent = "{{instance}}"
    silence = f"time() - {one('mg1_last_sample_timestamp_seconds', QUEUE)}"
    age = f"time() - {one('mg1_estimate_timestamp_seconds', ESTIMATOR)}"
    flow = {
        "taken": "sum(rate(mg1_samples_total[$__rate_interval]))",
        # The second half keeps the reasons that never occur out of the legend.
        "dropped {{reason}}": "sum by (reason) (rate(mg1_samples_dropped_total[$__rate_interval])) > 0"
        " or (sum(rate(mg1_samples_dropped_total[$__rate_interval])) == 0)",
    }
    cpu = {by_agent: f"rate(process_cpu_seconds_total{job}[$__rate_interval])"}
    memory = {by_agent: f"process_resident_memory_bytes{job}"}
    return [
        verdict("All agents up", "Whether Prometheus can scrape each one.", f"min(up{job})").mappings(
            all_or_not
        ),
        verdict(
            "All shards there",
            "Whether each I of --shard I/N answers.",
            'count(count_values("shard", mg1_shard_number)) >= bool max(mg1_shards)',
        ).mappings(all_or_not),
        verdict("All subscribed", "Whether each has its broker.", "min(mg1_mqtt_connected)")
        .mappings(all_or_not)
        .no_value("No broker in use"),
        verdict("All probes work", "Whether each one's last poll did.", "min(mg1_probe_success)")
        .mappings(all_or_not)
        .no_value("No probe in use"),
        figure("Queues", "Over all agents.", "sum(mg1_queues)"),
        figure(
            "Refresh stretch",
            "Above 1, fits do not keep up with `refresh`.",
            "max(mg1_refresh_stretch_ratio)",
        )
        .decimals(1)
        .thresholds(colours("text", (limits.max_refresh_stretch, "orange"))),
        figure("Since the last sample", "Of this queue, as of the last scrape.", silence)
        .unit("s")
        .decimals(0),
        figure("Age of the estimate", "Of this queue, as of the last scrape.", age).unit("s").decimals(0),
        lines("Samples a second", "Over all agents.", "short", flow, width=12),
        lines("CPU", "As a share of one core.", "percentunit", cpu, width=6),
        lines("Memory", "Resident.", "bytes", memory, width=6),
    ]


def variable(name: str, label: str, series: str, default: str | None = None) -> QueryVariable:
    """The values of the label `name` among these series."""
    values = (
        QueryVariable(name)
        .label(label)
        .datasource(panels.SOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.ALPHABETICAL_ASC)
    )
    return values.current(VariableOption(True, default, default)) if default else values


def build(limits: Thresholds) -> dict[str, Any]:
    """The dashboard's JSON model."""
    every_quantile = variable("p", "Quantile", f"mg1_service_time_quantile_seconds{{{WINDOW}}}", "$__all")
    board = (
        Dashboard("Service times (mg1-agent)")
        .uid("mg1-agent")
        .tags(["mg1-agent"])
        .time("now-6h", "now")
        .refresh("30s")
        .timezone("browser")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .with_variable(DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(variable("queue", "Queue", "mg1_samples_total"))
        .with_variable(variable("window", "Window", f"mg1_window_samples{{{QUEUE}}}", limits.window))
        .with_variable(
            variable("estimator", "Estimator", f"mg1_estimate_available{{{WINDOW}}}", limits.estimator)
        )
        .with_variable(every_quantile.multi(True).include_all(True).hide(VariableHide.HIDE_VARIABLE))
    )
    rows = {
        "Is service slower, and can I trust this?": answers(),
        "All queues": slowest(),
        "Quantiles of service time": quantiles(),
        "Distribution and drift": distribution(),
        "Traffic": traffic(limits),
        "Queues that count jobs: wait and workers": pool(),
        "Queues that send workload: unfinished work and screening": workload(),
        "Health of the estimate": health(),
        "The agent": agents(limits),
    }
    for title, members in rows.items():
        board.with_row(Row(title))
        for panel in members:
            board.with_panel(panel)
    model = board.build()
    for number, panel in enumerate(model.panels, start=1):
        panel.id_val = number
    return json.loads(JSONEncoder().encode(model))
