"""The alert rules. Each has an entry in docs/alerts.md and cases in tests/deploy/rules.test.yml."""

from typing import Any, NamedTuple

from deploy.mixin.thresholds import Thresholds

OBJECTIVE = "queue_p:mg1_service_time_objective:seconds"
HARMLESS_DROPS = "duplicate|retained"


class Alert(NamedTuple):
    condition: str
    summary: str


def queue_alerts(limits: Thresholds) -> dict[str, Alert]:
    """About a queue. A comparison takes the interval's bound, so that noise alone raises no alert."""
    window = f'window="{limits.window}"'
    estimate = f'{window}, estimator="{limits.estimator}"'
    stale = f'mg1_estimate_status{{{estimate}, status="stale"}} == 1'
    return {
        "Mg1ServiceTimeDrift": Alert(
            f"last_over_time(mg1_drift_firing[{limits.drift_outlasts_restart}]) == 1",
            "The service times of {{ $labels.queue }} have changed. The agent's status page says how.",
        ),
        "Mg1ObjectiveMissed": Alert(
            f"mg1_service_time_quantile_lower_seconds{{{window}}}\n"
            f"  > on (queue, p) group_left () {OBJECTIVE}",
            "The {{ $labels.p }} quantile of {{ $labels.queue }} is at least "
            "{{ $value | humanizeDuration }}, which is over its objective.",
        ),
        "Mg1Overload": Alert(
            f"mg1_load_lower_ratio{{{window}}} > {limits.max_load:g}",
            "The load of {{ $labels.queue }} is at least {{ $value | humanizePercentage }} of its capacity.",
        ),
        "Mg1NoEstimate": Alert(
            f"mg1_estimate_available{{{estimate}}} == 0\n  unless ignoring (status) {stale}",
            "{{ $labels.queue }} sends samples but has no estimate. The agent's status page says why.",
        ),
        "Mg1ModelWarning": Alert(
            f"mg1_model_warning{{{window}}} == 1",
            "The estimates of {{ $labels.queue }} may be off: {{ $labels.warning }}.",
        ),
        "Mg1SamplesStale": Alert(
            f"{stale}\n  unless on (job, instance) mg1_mqtt_connected == 0",
            "{{ $labels.queue }} has stopped sending samples.",
        ),
    }


def agent_alerts(limits: Thresholds) -> dict[str, Alert]:
    """About the agent itself."""
    over = f"[{limits.dropped_share_over}]"
    lost = f'rate(mg1_samples_dropped_total{{reason!~"{HARMLESS_DROPS}"}}{over})'
    up = f'up{{job="{limits.job}"}}'
    return {
        "Mg1SamplesDropped": Alert(
            f"{lost}\n  / ignoring (reason) group_left ()\n"
            f"sum without (queue, reason) (\n  rate(mg1_samples_total{over})\n  or {lost}\n)"
            f" > {limits.max_dropped_share:g}",
            "{{ $labels.instance }} drops {{ $value | humanizePercentage }} of its samples: "
            "{{ $labels.reason }}.",
        ),
        "Mg1BrokerLost": Alert(
            "mg1_mqtt_connected == 0",
            "{{ $labels.instance }} is not subscribed at its broker, so its queues are not watched.",
        ),
        "Mg1AgentDown": Alert(
            f"{up} == 0 or absent({up})",
            'Prometheus cannot scrape {{ or $labels.instance "any agent" }}, so its queues are not watched.',
        ),
        "Mg1StateNotSaved": Alert(
            "mg1_state_last_write_successful == 0",
            "{{ $labels.instance }} cannot save its state. A restart would lose what it has learned since.",
        ),
        "Mg1ReloadFailed": Alert(
            "mg1_config_last_reload_successful == 0",
            "{{ $labels.instance }} refused its new configuration, and runs on the old one.",
        ),
        "Mg1RefreshesLate": Alert(
            f"mg1_refresh_stretch_ratio > {limits.max_refresh_stretch:g}",
            '{{ $labels.instance }} takes {{ $value | printf "%.1f" }} times `refresh` to refit its queues.',
        ),
        "Mg1QueueOwnedTwice": Alert(
            "count by (job, queue) (mg1_samples_total) > 1",
            "{{ $value }} agents report a queue named {{ $labels.queue }}.",
        ),
    }


def build(limits: Thresholds) -> dict[str, Any]:
    """The content of a Prometheus rule file."""
    known = queue_alerts(limits) | agent_alerts(limits)
    if unknown := sorted(limits.alerts.keys() - known.keys()):
        raise ValueError(f"there is no alert {unknown[0]}: choose from {', '.join(known)}")
    objectives = [
        {
            "record": OBJECTIVE,
            "expr": f"vector({objective.seconds})",
            "labels": {"queue": objective.queue, "p": f"{objective.p:g}"},
        }
        for objective in limits.objectives
    ]
    alerts = [
        {
            "alert": name,
            "expr": known[name].condition,
            "for": urgency.lasts,
            "labels": {"severity": urgency.severity},
            "annotations": {
                "summary": known[name].summary,
                "runbook_url": f"{limits.runbook}#{name.lower()}",
            },
        }
        for name, urgency in limits.alerts.items()
    ]
    return {"groups": [{"name": "mg1-agent", "rules": objectives + alerts}]}
