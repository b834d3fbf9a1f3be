# For `promtool test rules`. Each alert has a case that fires and one that stays quiet.
rule_files: [../../deploy/monitoring/rules.yml]
evaluation_interval: 1m

tests:
  - name: drift fires at once, and resolves at once
    interval: 1m
    input_series:
      - {series: 'mg1_drift_firing{queue="slow"}', values: 0x4 1x4 0x9}
      - {series: 'mg1_drift_firing{queue="steady"}', values: 0x19}
    alert_rule_test:
      - {alertname: Mg1ServiceTimeDrift, eval_time: 4m, exp_alerts: []}
      - alertname: Mg1ServiceTimeDrift
        eval_time: 5m
        exp_alerts: &drift
          - exp_labels: {queue: slow, severity: critical}
            exp_annotations:
              summary: The service times of slow have changed. The agent's status page says how.
              runbook_url: docs/alerts.md#mg1servicetimedrift
      - {alertname: Mg1ServiceTimeDrift, eval_time: 10m, exp_alerts: []}

  - name: drift does not page again for a restart of the agent
    interval: 1m
    input_series:
      - {series: 'mg1_drift_firing{queue="slow"}', values: 1 1 stale _ _ 1}
    alert_rule_test:
      - {alertname: Mg1ServiceTimeDrift, eval_time: 4m, exp_alerts: *drift}

  - name: an objective is missed only when the whole interval is over it
    interval: 1m
    input_series:
      - {series: 'mg1_service_time_quantile_seconds{queue="simulated", window="recent", p="0.95"}', values: 0.11x9 0.13x9}
      - {series: 'mg1_service_time_quantile_lower_seconds{queue="simulated", window="recent", p="0.95"}', values: 0.09x9 0.12x9}
      - {series: 'mg1_service_time_quantile_lower_seconds{queue="simulated", window="recent", p="0.99"}', values: 5x19}
      - {series: 'mg1_service_time_quantile_lower_seconds{queue="simulated", window="all", p="0.95"}', values: 5x19}
      - {series: 'mg1_service_time_quantile_lower_seconds{queue="other", window="recent", p="0.95"}', values: 5x19}
    alert_rule_test:
      - {alertname: Mg1ObjectiveMissed, eval_time: 9m, exp_alerts: []}
      - alertname: Mg1ObjectiveMissed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {queue: simulated, window: recent, p: "0.95", severity: critical}
            exp_annotations:
              summary: The 0.95 quantile of simulated is at least 120ms, which is over its objective.
              runbook_url: docs/alerts.md#mg1objectivemissed

  - name: overload takes the lower bound, and must last
    interval: 1m
    input_series:
      - {series: 'mg1_load_lower_ratio{queue="over", window="recent"}', values: 1.25x19}
      - {series: 'mg1_load_ratio{queue="near", window="recent"}', values: 1.02x19}
      - {series: 'mg1_load_lower_ratio{queue="near", window="recent"}', values: 0.98x19}
    alert_rule_test:
      - {alertname: Mg1Overload, eval_time: 9m, exp_alerts: []}
      - alertname: Mg1Overload
        eval_time: 11m
        exp_alerts:
          - exp_labels: {queue: over, window: recent, severity: warning}
            exp_annotations:
              summary: The load of over is at least 125% of its capacity.
              runbook_url: docs/alerts.md#mg1overload

  - name: no estimate, even if the reason changes; not for a stale queue or the second estimator
    interval: 1m
    input_series:
      - {series: 'mg1_estimate_available{queue="a", window="recent", estimator="likelihood"}', values: 0x40}
      - {series: 'mg1_estimate_status{queue="a", window="recent", estimator="likelihood", status="too_few_samples"}', values: 1x15 stale}
      - {series: 'mg1_estimate_status{queue="a", window="recent", estimator="likelihood", status="job_count"}', values: _x16 1x24}
      - {series: 'mg1_estimate_available{queue="silent", window="recent", estimator="likelihood"}', values: 0x40}
      - {series: 'mg1_estimate_status{queue="silent", window="recent", estimator="likelihood", status="stale"}', values: 1x40}
      - {series: 'mg1_estimate_available{queue="light", window="recent", estimator="likelihood"}', values: 1x40}
      - {series: 'mg1_estimate_available{queue="light", window="recent", estimator="two-stage"}', values: 0x40}
    alert_rule_test:
      - {alertname: Mg1NoEstimate, eval_time: 29m, exp_alerts: []}
      - alertname: Mg1NoEstimate
        eval_time: 31m
        exp_alerts:
          - exp_labels: {queue: a, window: recent, estimator: likelihood, severity: warning}
            exp_annotations:
              summary: a sends samples but has no estimate. The agent's status page says why.
              runbook_url: docs/alerts.md#mg1noestimate

  - name: a model warning that lasts
    interval: 1m
    input_series:
      - {series: 'mg1_model_warning{queue="a", window="recent", warning="bursts"}', values: 1x40}
      - {series: 'mg1_model_warning{queue="a", window="recent", warning="gaps"}', values: 1x20 0x20}
      - {series: 'mg1_model_warning{queue="a", window="all", warning="bursts"}', values: 1x40}
    alert_rule_test:
      - {alertname: Mg1ModelWarning, eval_time: 29m, exp_alerts: []}
      - alertname: Mg1ModelWarning
        eval_time: 31m
        exp_alerts:
          - exp_labels: {queue: a, window: recent, warning: bursts, severity: info}
            exp_annotations:
              summary: "The estimates of a may be off: bursts."
              runbook_url: docs/alerts.md#mg1modelwarning

  - name: a lost broker is one alert, not one for each of its queues
    interval: 1m
    input_series:
      - {series: 'mg1_mqtt_connected{job="mg1-agent", instance="one"}', values: 1x20}
      - {series: 'mg1_mqtt_connected{job="mg1-agent", instance="two"}', values: 0x20}
      - {series: 'mg1_mqtt_connected{job="mg1-agent", instance="three"}', values: 1 0 0 1x17}
      - {series: 'mg1_estimate_status{job="mg1-agent", instance="one", queue="a", window="recent", estimator="likelihood", status="stale"}', values: _x8 1x12}
      - {series: 'mg1_estimate_status{job="mg1-agent", instance="two", queue="b", window="recent", estimator="likelihood", status="stale"}', values: 1x20}
      - {series: 'mg1_estimate_status{job="mg1-agent", instance="one", queue="c", window="recent", estimator="likelihood", status="ok"}', values: 1x20}
    alert_rule_test:
      - {alertname: Mg1SamplesStale, eval_time: 7m, exp_alerts: []}
      - alertname: Mg1SamplesStale
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: mg1-agent, instance: one, queue: a, window: recent, estimator: likelihood, status: stale, severity: warning}
            exp_annotations:
              summary: a has stopped sending samples.
              runbook_url: docs/alerts.md#mg1samplesstale
      - {alertname: Mg1BrokerLost, eval_time: 2m, exp_alerts: []}
      - alertname: Mg1BrokerLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: mg1-agent, instance: two, severity: critical}
            exp_annotations:
              summary: two is not subscribed at its broker, so its queues are not watched.
              runbook_url: docs/alerts.md#mg1brokerlost

  - name: a few drops and harmless ones are quiet
    interval: 1m
    input_series:
      - {series: 'mg1_samples_total{instance="one", queue="a"}', values: 0+1000x40}
      - {series: 'mg1_samples_dropped_total{instance="one", reason="late"}', values: 0+5x40}
      - {series: 'mg1_samples_dropped_total{instance="one", reason="duplicate"}', values: 0+1000x40}
      - {series: 'mg1_samples_dropped_total{instance="idle", reason="late"}', values: 0x40}
    alert_rule_test:
      - {alertname: Mg1SamplesDropped, eval_time: 30m, exp_alerts: []}

  - name: many drops fire, also when no queue has ever had a good sample
    interval: 1m
    input_series:
      - {series: 'mg1_samples_total{instance="one", queue="a"}', values: 0+400x40}
      - {series: 'mg1_samples_total{instance="one", queue="b"}', values: 0+500x40}
      - {series: 'mg1_samples_dropped_total{instance="one", reason="late"}', values: 0+100x40}
      - {series: 'mg1_samples_dropped_total{instance="two", reason="bad_name"}', values: 0+60x40}
    alert_rule_test:
      - alertname: Mg1SamplesDropped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: one, reason: late, severity: warning}
            exp_annotations:
              summary: "one drops 10% of its samples: late."
              runbook_url: docs/alerts.md#mg1samplesdropped
          - exp_labels: {instance: two, reason: bad_name, severity: warning}
            exp_annotations:
              summary: "two drops 100% of its samples: bad_name."
              runbook_url: docs/alerts.md#mg1samplesdropped

  - name: an agent that is down, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="mg1-agent", instance="one"}', values: 1 0 0 1x6 0x10}
      - {series: 'up{job="node", instance="other"}', values: 0x20}
    alert_rule_test:
      - {alertname: Mg1AgentDown, eval_time: 7m, exp_alerts: []}
      - alertname: Mg1AgentDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: mg1-agent, instance: one, severity: critical}
            exp_annotations:
              summary: Prometheus cannot scrape one, so its queues are not watched.
              runbook_url: docs/alerts.md#mg1agentdown

  - name: no agent at all
    interval: 1m
    input_series:
      - {series: 'up{job="node", instance="other"}', values: 1x10}
    alert_rule_test:
      - alertname: Mg1AgentDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: mg1-agent, severity: critical}
            exp_annotations:
              summary: Prometheus cannot scrape any agent, so its queues are not watched.
              runbook_url: docs/alerts.md#mg1agentdown

  - name: the agent's own troubles, which start after 40 minutes
    interval: 1m
    input_series:
      - {series: 'mg1_state_last_write_successful{instance="one"}', values: 1x39 0x40}
      - {series: 'mg1_config_last_reload_successful{instance="one"}', values: 1x39 0x40}
      - {series: 'mg1_refresh_stretch_ratio{instance="one"}', values: 2x39 6x40}
      - {series: 'mg1_samples_total{job="mg1-agent", instance="one", queue="a"}', values: 0+60x80}
      - {series: 'mg1_samples_total{job="mg1-agent", instance="two", queue="a"}', values: _x40 0+60x40}
      - {series: 'mg1_samples_total{job="mg1-agent", instance="two", queue="b"}', values: 0+60x80}
    alert_rule_test:
      - {alertname: Mg1StateNotSaved, eval_time: 39m, exp_alerts: []}
      - {alertname: Mg1ReloadFailed, eval_time: 39m, exp_alerts: []}
      - {alertname: Mg1RefreshesLate, eval_time: 39m, exp_alerts: []}
      - {alertname: Mg1QueueOwnedTwice, eval_time: 39m, exp_alerts: []}
      - alertname: Mg1StateNotSaved
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: one, severity: warning}
            exp_annotations:
              summary: one cannot save its state. A restart would lose what it has learned since.
              runbook_url: docs/alerts.md#mg1statenotsaved
      - alertname: Mg1ReloadFailed
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: one, severity: warning}
            exp_annotations:
              summary: one refused its new configuration, and runs on the old one.
              runbook_url: docs/alerts.md#mg1reloadfailed
      - alertname: Mg1RefreshesLate
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: one, severity: warning}
            exp_annotations:
              summary: one takes 6.0 times `refresh` to refit its queues.
              runbook_url: docs/alerts.md#mg1refresheslate
      - alertname: Mg1QueueOwnedTwice
        eval_time: 75m
        exp_alerts:
          - exp_labels: {job: mg1-agent, queue: a, severity: warning}
            exp_annotations:
              summary: 2 agents report a queue named a.
              runbook_url: docs/alerts.md#mg1queueownedtwice
