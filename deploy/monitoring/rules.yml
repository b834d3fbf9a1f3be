# Written by `make mixin` from deploy/mixin. The numbers are in thresholds.yaml there.
groups:
- name: mg1-agent
  rules:
  - record: queue_p:mg1_service_time_objective:seconds
    expr: vector(0.1)
    labels:
      queue: simulated
      p: '0.95'
  - alert: Mg1ServiceTimeDrift
    expr: last_over_time(mg1_drift_firing[5m]) == 1
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: The service times of {{ $labels.queue }} have changed. The agent's status page says how.
      runbook_url: docs/alerts.md#mg1servicetimedrift
  - alert: Mg1ObjectiveMissed
    expr: |-
      mg1_service_time_quantile_lower_seconds{window="recent"}
        > on (queue, p) group_left () queue_p:mg1_service_time_objective:seconds
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: The {{ $labels.p }} quantile of {{ $labels.queue }} is at least {{ $value | humanizeDuration }}, which is over its objective.
      runbook_url: docs/alerts.md#mg1objectivemissed
  - alert: Mg1Overload
    expr: mg1_load_lower_ratio{window="recent"} > 1
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: The load of {{ $labels.queue }} is at least {{ $value | humanizePercentage }} of its capacity.
      runbook_url: docs/alerts.md#mg1overload
  - alert: Mg1NoEstimate
    expr: |-
      mg1_estimate_available{window="recent", estimator="likelihood"} == 0
        unless ignoring (status) mg1_estimate_status{window="recent", estimator="likelihood", status="stale"} == 1
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.queue }} sends samples but has no estimate. The agent''s status page says why.'
      runbook_url: docs/alerts.md#mg1noestimate
  - alert: Mg1ModelWarning
    expr: mg1_model_warning{window="recent"} == 1
    for: 30m
    labels:
      severity: info
    annotations:
      summary: 'The estimates of {{ $labels.queue }} may be off: {{ $labels.warning }}.'
      runbook_url: docs/alerts.md#mg1modelwarning
  - alert: Mg1SamplesStale
    expr: |-
      mg1_estimate_status{window="recent", estimator="likelihood", status="stale"} == 1
        unless on (job, instance) mg1_mqtt_connected == 0
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.queue }} has stopped sending samples.'
      runbook_url: docs/alerts.md#mg1samplesstale
  - alert: Mg1SamplesDropped
    expr: |-
      rate(mg1_samples_dropped_total{reason!~"duplicate|retained"}[10m])
        / ignoring (reason) group_left ()
      sum without (queue, reason) (
        rate(mg1_samples_total[10m])
        or rate(mg1_samples_dropped_total{reason!~"duplicate|retained"}[10m])
      ) > 0.01
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} drops {{ $value | humanizePercentage }} of its samples: {{ $labels.reason }}.'
      runbook_url: docs/alerts.md#mg1samplesdropped
  - alert: Mg1BrokerLost
    expr: mg1_mqtt_connected == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.instance }} is not subscribed at its broker, so its queues are not watched.'
      runbook_url: docs/alerts.md#mg1brokerlost
  - alert: Mg1AgentDown
    expr: up{job="mg1-agent"} == 0 or absent(up{job="mg1-agent"})
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: Prometheus cannot scrape {{ or $labels.instance "any agent" }}, so its queues are not watched.
      runbook_url: docs/alerts.md#mg1agentdown
  - alert: Mg1StateNotSaved
    expr: mg1_state_last_write_successful == 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} cannot save its state. A restart would lose what it has learned since.'
      runbook_url: docs/alerts.md#mg1statenotsaved
  - alert: Mg1ReloadFailed
    expr: mg1_config_last_reload_successful == 0
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} refused its new configuration, and runs on the old one.'
      runbook_url: docs/alerts.md#mg1reloadfailed
  - alert: Mg1RefreshesLate
    expr: mg1_refresh_stretch_ratio > 4
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} takes {{ $value | printf "%.1f" }} times `refresh` to refit its queues.'
      runbook_url: docs/alerts.md#mg1refresheslate
  - alert: Mg1QueueOwnedTwice
    expr: count by (job, queue) (mg1_samples_total) > 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ $value }} agents report a queue named {{ $labels.queue }}.'
      runbook_url: docs/alerts.md#mg1queueownedtwice
