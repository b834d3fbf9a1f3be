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
    expr: |-
      last_over_time(mg1_drift_firing[5m]) == 1
        unless ignoring (change) last_over_time(mg1_drift_change{change!="slower"}[5m]) == 1
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: 'The jobs of {{ $labels.queue }} have got slower{{ with printf `mg1_drift_info{queue=%[1]q, instance=%[2]q} or on () last_over_time(mg1_drift_info{queue=%[1]q, instance=%[2]q}[5m])` $labels.queue
        $labels.instance | query }}: {{ first . | label "summary" }}{{ end }}.'
      description: '{{ with printf `mg1_service_time_quantile_seconds{queue=%[1]q, instance=%[2]q, window="recent", p="0.95"}` $labels.queue $labels.instance | query }}The 95th percentile is {{ first .
        | value | humanizeDuration }}, over a window that may still hold earlier jobs.{{ else }}The 95th percentile is not known.{{ end }} {{ with printf `(delta(mg1_jobs_waiting{queue=%[1]q, instance=%[2]q}[120s])
        or delta(mg1_workload_seconds{queue=%[1]q, instance=%[2]q}[120s]) / on () (mg1_load_ratio{queue=%[1]q, instance=%[2]q, window="recent"} / mg1_arrivals_per_second{queue=%[1]q, instance=%[2]q, window="recent"}))
        > on () 3 * sqrt(120 * mg1_arrivals_per_second{queue=%[1]q, instance=%[2]q, window="recent"})` $labels.queue $labels.instance | query }}The queue cannot keep up: it is growing.{{ else }}{{ with
        printf `mg1_drift_load_ratio{queue=%[1]q, instance=%[2]q}` $labels.queue $labels.instance | query }}{{ $load := first . | value }}The queue {{ if gt $load 1.100 }}cannot keep up{{ else if gt $load
        0.900 }}is at the limit of keeping up{{ else }}can keep up{{ end }}: its load since the change is about {{ printf "%.2f" $load }}.{{ else }}Its load is not known, or its workers have no limit.{{
        end }}{{ end }}{{ with printf `mg1_jobs_waiting{queue=%[1]q, instance=%[2]q}` $labels.queue $labels.instance | query }} Jobs waiting: {{ first . | value | printf "%.0f" }}.{{ end }}{{ with printf
        `mg1_workload_seconds{queue=%[1]q, instance=%[2]q}` $labels.queue $labels.instance | query }} Unfinished work: {{ first . | value | humanizeDuration }}.{{ end }}{{ with printf `mg1_drift_traffic_ratio{queue=%[1]q,
        instance=%[2]q}` $labels.queue $labels.instance | query }} Traffic is at {{ first . | value | humanizePercentage }} of the reference''s.{{ end }}'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1servicetimedrift
  - alert: Mg1ServiceTimeChanged
    expr: last_over_time(mg1_drift_change{change!="slower"}[5m]) == 1
    for: 0s
    labels:
      severity: info
    annotations:
      summary: 'The jobs of {{ $labels.queue }} {{ if eq $labels.change "faster" }}have got faster{{ else }}take other times, but are no slower{{ end }}{{ with printf `mg1_drift_info{queue=%[1]q, instance=%[2]q}
        or on () last_over_time(mg1_drift_info{queue=%[1]q, instance=%[2]q}[5m])` $labels.queue $labels.instance | query }}: {{ first . | label "summary" }}{{ end }}.'
      description: '{{ with printf `mg1_service_time_quantile_seconds{queue=%[1]q, instance=%[2]q, window="recent", p="0.95"}` $labels.queue $labels.instance | query }}The 95th percentile is {{ first .
        | value | humanizeDuration }}, over a window that may still hold earlier jobs.{{ else }}The 95th percentile is not known.{{ end }} {{ with printf `(delta(mg1_jobs_waiting{queue=%[1]q, instance=%[2]q}[120s])
        or delta(mg1_workload_seconds{queue=%[1]q, instance=%[2]q}[120s]) / on () (mg1_load_ratio{queue=%[1]q, instance=%[2]q, window="recent"} / mg1_arrivals_per_second{queue=%[1]q, instance=%[2]q, window="recent"}))
        > on () 3 * sqrt(120 * mg1_arrivals_per_second{queue=%[1]q, instance=%[2]q, window="recent"})` $labels.queue $labels.instance | query }}The queue cannot keep up: it is growing.{{ else }}{{ with
        printf `mg1_drift_load_ratio{queue=%[1]q, instance=%[2]q}` $labels.queue $labels.instance | query }}{{ $load := first . | value }}The queue {{ if gt $load 1.100 }}cannot keep up{{ else if gt $load
        0.900 }}is at the limit of keeping up{{ else }}can keep up{{ end }}: its load since the change is about {{ printf "%.2f" $load }}.{{ else }}Its load is not known, or its workers have no limit.{{
        end }}{{ end }}{{ with printf `mg1_jobs_waiting{queue=%[1]q, instance=%[2]q}` $labels.queue $labels.instance | query }} Jobs waiting: {{ first . | value | printf "%.0f" }}.{{ end }}{{ with printf
        `mg1_workload_seconds{queue=%[1]q, instance=%[2]q}` $labels.queue $labels.instance | query }} Unfinished work: {{ first . | value | humanizeDuration }}.{{ end }}{{ with printf `mg1_drift_traffic_ratio{queue=%[1]q,
        instance=%[2]q}` $labels.queue $labels.instance | query }} Traffic is at {{ first . | value | humanizePercentage }} of the reference''s.{{ end }}'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1servicetimechanged
  - alert: Mg1DriftDetectorFailed
    expr: max_over_time(mg1_drift_state{state="failed"}[10m]) == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: The drift detector of {{ $labels.queue }} has failed, so a slowdown would go unnoticed.
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1driftdetectorfailed
  - alert: Mg1DriftDetectorPaused
    expr: |-
      mg1_drift_paused == 1
        unless on (job, instance, queue) mg1_estimate_available{window="recent", estimator="likelihood"} == 0
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: The drift detector of {{ $labels.queue }} is paused, so a slowdown would go unnoticed.
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1driftdetectorpaused
  - alert: Mg1ObjectiveMissed
    expr: |-
      mg1_service_time_quantile_lower_seconds{window="recent"}
        > on (queue, p) group_left () queue_p:mg1_service_time_objective:seconds
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: The {{ $labels.p }} quantile of {{ $labels.queue }} is at least {{ $value | humanizeDuration }}, which is over its objective.
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1objectivemissed
  - alert: Mg1ObjectiveUnchecked
    expr: |-
      queue_p:mg1_service_time_objective:seconds
        and on (queue) mg1_estimate_available{window="recent", estimator="likelihood"} == 1
        unless on (queue, p) mg1_service_time_quantile_lower_seconds{window="recent"}
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: The {{ $labels.p }} quantile of {{ $labels.queue }} is not estimated, so its objective is not checked.
      runbook_url: '{{ with query `up{job="mg1-agent"} == 1` }}http://{{ sortByLabel "instance" . | first | label "instance" }}/page/runbook.html#mg1objectiveunchecked{{ else }}{{ $externalURL }}/{{ end
        }}'
  - alert: Mg1Overload
    expr: mg1_load_lower_ratio{window="recent"} > 1
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: The load of {{ $labels.queue }} is at least {{ $value | humanizePercentage }} of its capacity.
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1overload
  - alert: Mg1NoEstimate
    expr: |-
      mg1_estimate_available{window="recent", estimator="likelihood"} == 0
        unless ignoring (status) mg1_estimate_status{window="recent", estimator="likelihood", status="stale"} == 1
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.queue }} sends samples but has no estimate. The agent''s status page says why.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1noestimate
  - alert: Mg1ModelWarning
    expr: mg1_model_warning{window="recent"} == 1
    for: 30m
    labels:
      severity: info
    annotations:
      summary: 'The estimates of {{ $labels.queue }} may be off: {{ $labels.warning }}.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1modelwarning
  - alert: Mg1SamplesStale
    expr: |-
      mg1_estimate_status{window="recent", estimator="likelihood", status="stale"} == 1
        unless on (job, instance) mg1_mqtt_connected == 0
        unless on (job, instance, queue) mg1_probe_success == 0
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.queue }} has stopped sending samples.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1samplesstale
  - alert: Mg1SamplesMissing
    expr: |-
      rate(mg1_samples_missing_total[10m])
        / (rate(mg1_samples_missing_total[10m]) + rate(mg1_samples_total[10m])) > 0.05
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ $value | humanizePercentage }} of the samples of {{ $labels.queue }} never reach the agent.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1samplesmissing
  - alert: Mg1ProbeFailing
    expr: mg1_probe_success == 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} cannot poll {{ $labels.queue }}, so it is not watched.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1probefailing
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
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1samplesdropped
  - alert: Mg1BrokerLost
    expr: mg1_mqtt_connected == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.instance }} is not subscribed at its broker, so its queues are not watched.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1brokerlost
  - alert: Mg1AgentDown
    expr: up{job="mg1-agent"} == 0 or absent(up{job="mg1-agent"})
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: Prometheus cannot scrape {{ or $labels.instance "any agent" }}, so its queues are not watched.
      description: 'See whether it runs: if it would not start, its last line names the cause. If it runs, check http.listen, which is loopback only by default.'
      runbook_url: '{{ with query `up{job="mg1-agent"} == 1` }}http://{{ sortByLabel "instance" . | first | label "instance" }}/page/runbook.html#mg1agentdown{{ else }}{{ $externalURL }}/{{ end }}'
  - alert: Mg1ShardMissing
    expr: |-
      max by (job, namespace) (mg1_shards)
        - count by (job, namespace) (
          count_values by (job, namespace) ("shard", mg1_shard_number)
          or up{job="mg1-agent"} == 0
        ) > 0
    for: 10m
    labels:
      severity: critical
    annotations:
      summary: Prometheus has no target for {{ $value }} of the shards, so their queues are not watched.
      runbook_url: '{{ with query `up{job="mg1-agent"} == 1` }}http://{{ sortByLabel "instance" . | first | label "instance" }}/page/runbook.html#mg1shardmissing{{ else }}{{ $externalURL }}/{{ end }}'
  - alert: Mg1StateNotSaved
    expr: mg1_state_last_write_successful == 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} cannot save its state. A restart would lose what it has learned since.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1statenotsaved
  - alert: Mg1StateLost
    expr: |-
      mg1_state_lost_samples > 0
        and on (job, instance) time() - process_start_time_seconds < 3600
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} started without {{ $value | printf "%.0f" }} samples that it had stored.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1statelost
  - alert: Mg1ReloadFailed
    expr: mg1_config_last_reload_successful == 0
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} refused its new configuration, and runs on the old one.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1reloadfailed
  - alert: Mg1RefreshesLate
    expr: mg1_refresh_stretch_ratio > 4
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} takes {{ $value | printf "%.1f" }} times `refresh` to refit its queues.'
      runbook_url: http://{{ $labels.instance }}/page/runbook.html#mg1refresheslate
  - alert: Mg1QueueOwnedTwice
    expr: count by (job, queue) (mg1_samples_total) > 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ $value }} agents report a queue named {{ $labels.queue }}.'
      runbook_url: '{{ with query `up{job="mg1-agent"} == 1` }}http://{{ sortByLabel "instance" . | first | label "instance" }}/page/runbook.html#mg1queueownedtwice{{ else }}{{ $externalURL }}/{{ end }}'
