"""The alert rules. Each has an entry in docs/alerts.md and cases in tests/deploy/rules.test.yml."""

from typing import Any, NamedTuple

from deploy.mixin import drift_text
from deploy.mixin.thresholds import Thresholds

OBJECTIVE = "queue_p:mg1_service_time_objective:seconds"
HARMLESS_DROPS = "duplicate|retained"
FLEET = "job, namespace"
"""The labels that the shards of one deployment share."""
RUNBOOK = "page/runbook.html"


class Alert(NamedTuple):
    condition: str
    summary: str
    description: str = ""
    has_agent: bool = True
    """Whether its `instance` label names an agent that answers."""


def drift_alerts(limits: Thresholds) -> dict[str, Alert]:
    """Whatever is not known to be harmless pages, so an agent that exports no `change` still does."""
    held = f"[{limits.drift_outlasts_restart}]"
    harmless = f'last_over_time(mg1_drift_change{{change!="slower"}}{held}) == 1'
    what, consequences = drift_text.what_changed(limits), drift_text.consequences(limits)
    return {
        "Mg1ServiceTimeDrift": Alert(
            f"last_over_time(mg1_drift_firing{held}) == 1\n  unless ignoring (change) {harmless}",
            "The jobs of {{ $labels.queue }} have got slower" + what,
            consequences,
        ),
        "Mg1ServiceTimeChanged": Alert(
            harmless,
            'The jobs of {{ $labels.queue }} {{ if eq $labels.change "faster" }}have got faster'
            "{{ else }}take other times, but are no slower{{ end }}" + what,
            consequences,
        ),
        "Mg1DriftDetectorFailed": Alert(
            f'max_over_time(mg1_drift_state{{state="failed"}}[{limits.detector_fails_within}]) == 1',
            "The drift detector of {{ $labels.queue }} has failed, so a slowdown would go unnoticed.",
        ),
        "Mg1DriftDetectorPaused": Alert(
            "mg1_drift_paused == 1\n  unless on (job, instance, queue) "  # Mg1NoEstimate tells of these
            f'mg1_estimate_available{{window="{limits.window}", estimator="{limits.estimator}"}} == 0',
            "The drift detector of {{ $labels.queue }} is paused, so a slowdown would go unnoticed.",
        ),
    }


def queue_alerts(limits: Thresholds) -> dict[str, Alert]:
    """The alerts about a queue. They compare a confidence bound, so that noise alone raises none."""
    window = f'window="{limits.window}"'
    estimate = f'{window}, estimator="{limits.estimator}"'
    stale = f'mg1_estimate_status{{{estimate}, status="stale"}} == 1'
    over = f"[{limits.dropped_share_over}]"
    missing = f"rate(mg1_samples_missing_total{over})"
    return {
        "Mg1ObjectiveMissed": Alert(
            f"mg1_service_time_quantile_lower_seconds{{{window}}}\n"
            f"  > on (queue, p) group_left () {OBJECTIVE}",
            "The {{ $labels.p }} quantile of {{ $labels.queue }} is at least "
            "{{ $value | humanizeDuration }}, which is over its objective.",
        ),
        "Mg1ObjectiveUnchecked": Alert(
            f"{OBJECTIVE}\n  and on (queue) mg1_estimate_available{{{estimate}}} == 1\n"
            f"  unless on (queue, p) mg1_service_time_quantile_lower_seconds{{{window}}}",
            "The {{ $labels.p }} quantile of {{ $labels.queue }} is not estimated, "
            "so its objective is not checked.",
            has_agent=False,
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
            f"{stale}\n  unless on (job, instance) mg1_mqtt_connected == 0\n"
            "  unless on (job, instance, queue) mg1_probe_success == 0",
            "{{ $labels.queue }} has stopped sending samples.",
        ),
        "Mg1SamplesMissing": Alert(
            f"{missing}\n  / ({missing} + rate(mg1_samples_total{over})) > {limits.max_missing_share:g}",
            "{{ $value | humanizePercentage }} of the samples of {{ $labels.queue }} never reach the agent.",
        ),
        "Mg1ProbeFailing": Alert(
            "mg1_probe_success == 0",
            "{{ $labels.instance }} cannot poll {{ $labels.queue }}, so it is not watched.",
        ),
    }


def agent_alerts(limits: Thresholds) -> dict[str, Alert]:
    """The alerts about the agent itself."""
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
            "See whether it runs: if it would not start, its last line names the cause. "
            "If it runs, check http.listen, which is loopback only by default.",
            has_agent=False,
        ),
        "Mg1ShardMissing": Alert(
            f"max by ({FLEET}) (mg1_shards)\n"
            f"  - count by ({FLEET}) (\n"
            f'    count_values by ({FLEET}) ("shard", mg1_shard_number)\n'
            f"    or {up} == 0\n"  # Mg1AgentDown tells of these
            "  ) > 0",
            "Prometheus has no target for {{ $value }} of the shards, so their queues are not watched.",
            has_agent=False,
        ),
        "Mg1StateNotSaved": Alert(
            "mg1_state_last_write_successful == 0",
            "{{ $labels.instance }} cannot save its state. A restart would lose what it has learned since.",
        ),
        "Mg1StateLost": Alert(
            "mg1_state_lost_samples > 0\n"
            f"  and on (job, instance) time() - process_start_time_seconds < {limits.lost_state_seconds}",
            '{{ $labels.instance }} started without {{ $value | printf "%.0f" }} samples that it had stored.',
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
            has_agent=False,
        ),
    }


def build(limits: Thresholds) -> dict[str, Any]:
    """The content of a Prometheus rule file."""
    known = drift_alerts(limits) | queue_alerts(limits) | agent_alerts(limits)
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
            "annotations": _annotations(name, known[name], limits),
        }
        for name, urgency in limits.alerts.items()
    ]
    return {"groups": [{"name": "mg1-agent", "rules": objectives + alerts}]}


def _annotations(name: str, alert: Alert, limits: Thresholds) -> dict[str, str]:
    description = {"description": alert.description} if alert.description else {}
    return {"summary": alert.summary, **description, "runbook_url": _runbook_url(name, alert, limits)}


def _runbook_url(name: str, alert: Alert, limits: Thresholds) -> str:
    """Every agent serves the runbook. If none answers, only Prometheus is left.

    The link is then to its front page, because the path of its list of targets differs between builds.
    """
    if limits.runbook:
        return f"{limits.runbook}#{name.lower()}"
    entry = f"{RUNBOOK}#{name.lower()}"
    if alert.has_agent:
        return f"{limits.scheme}://{{{{ $labels.instance }}}}/{entry}"
    return (
        f'{{{{ with query `up{{job="{limits.job}"}} == 1` }}}}'
        f'{limits.scheme}://{{{{ sortByLabel "instance" . | first | label "instance" }}}}/{entry}'
        "{{ else }}{{ $externalURL }}/{{ end }}"
    )
