# For `promtool test rules`. Each alert has a case that fires and one that stays quiet.
rule_files: [../../deploy/monitoring/rules.yml]
evaluation_interval: 1m

tests:
  - name: a slowdown pages at once with its story, and resolves at once
    interval: 1m
    input_series:
      - {series: 'mg1_drift_firing{instance="one", queue="mail"}', values: 0x4 1x4 0x9}
      - {series: 'mg1_drift_change{instance="one", queue="mail", change="slower"}', values: 0x4 1x4 0x9}
      - {series: 'mg1_drift_change{instance="one", queue="mail", change="faster"}', values: 0x19}
      - {series: 'mg1_drift_info{instance="one", queue="mail", summary="an early guess"}', values: _x5 1 stale}
      - {series: 'mg1_drift_info{instance="one", queue="mail", summary="median up 52%, since about 14:05"}', values: _x6 1x3}
      - {series: 'mg1_drift_load_ratio{instance="one", queue="mail"}', values: _x6 0.76 0.95 1.3}
      - {series: 'mg1_service_time_quantile_seconds{instance="one", queue="mail", window="recent", p="0.95"}', values: 0.131x19}
      - {series: 'mg1_service_time_quantile_seconds{instance="one", queue="mail", window="all", p="0.95"}', values: 9x19}
      - {series: 'mg1_jobs_waiting{instance="one", queue="mail"}', values: 2x19}
      - {series: 'mg1_drift_firing{instance="one", queue="steady"}', values: 0x19}
      - {series: 'mg1_jobs_waiting{instance="one", queue="steady"}', values: 9x19}
    alert_rule_test:
      - {alertname: Mg1ServiceTimeDrift, eval_time: 4m, exp_alerts: []}
      - alertname: Mg1ServiceTimeDrift
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: one, queue: mail, severity: critical}
            exp_annotations:
              summary: "The jobs of mail have got slower: median up 52%, since about 14:05."
              description: "The 95th percentile is 131ms, over a window that may still hold earlier jobs. The queue can keep up: its load since the change is about 0.76. Jobs waiting: 2."
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift
      - alertname: Mg1ServiceTimeDrift
        eval_time: 7m
        exp_alerts:
          - exp_labels: {instance: one, queue: mail, severity: critical}
            exp_annotations:
              summary: "The jobs of mail have got slower: median up 52%, since about 14:05."
              description: "The 95th percentile is 131ms, over a window that may still hold earlier jobs. The queue is at the limit of keeping up: its load since the change is about 0.95. Jobs waiting: 2."
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift
      - alertname: Mg1ServiceTimeDrift
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: one, queue: mail, severity: critical}
            exp_annotations:
              summary: "The jobs of mail have got slower: median up 52%, since about 14:05."
              description: "The 95th percentile is 131ms, over a window that may still hold earlier jobs. The queue cannot keep up: its load since the change is about 1.30. Jobs waiting: 2."
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift
      - {alertname: Mg1ServiceTimeChanged, eval_time: 8m, exp_alerts: []}
      - {alertname: Mg1ServiceTimeDrift, eval_time: 10m, exp_alerts: []}

  - name: a queue that grows cannot keep up, whatever its load says; one that only wavers can
    interval: 1m
    input_series:
      - {series: 'mg1_drift_firing{instance="one", queue="pool"}', values: 1x5}
      - {series: 'mg1_drift_load_ratio{instance="one", queue="pool"}', values: 0.8x5}
      - {series: 'mg1_load_ratio{instance="one", queue="pool", window="recent"}', values: 0.6x5}
      - {series: 'mg1_arrivals_per_second{instance="one", queue="pool", window="recent"}', values: 40x5}
      - {series: 'mg1_jobs_waiting{instance="one", queue="pool"}', values: 0+500x5}
      - {series: 'mg1_drift_firing{instance="one", queue="link"}', values: 1x5}
      - {series: 'mg1_drift_load_ratio{instance="one", queue="link"}', values: 0.8x5}
      - {series: 'mg1_load_ratio{instance="one", queue="link", window="recent"}', values: 0.6x5}
      - {series: 'mg1_arrivals_per_second{instance="one", queue="link", window="recent"}', values: 40x5}
      - {series: 'mg1_workload_seconds{instance="one", queue="link"}', values: 0+10x5}
      - {series: 'mg1_drift_firing{instance="one", queue="wavers"}', values: 1x5}
      - {series: 'mg1_drift_load_ratio{instance="one", queue="wavers"}', values: 0.8x5}
      - {series: 'mg1_load_ratio{instance="one", queue="wavers", window="recent"}', values: 0.6x5}
      - {series: 'mg1_arrivals_per_second{instance="one", queue="wavers", window="recent"}', values: 40x5}
      - {series: 'mg1_jobs_waiting{instance="one", queue="wavers"}', values: 0 30 2 9 25 60}
    alert_rule_test:
      - alertname: Mg1ServiceTimeDrift
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: one, queue: pool, severity: critical}
            exp_annotations:
              summary: The jobs of pool have got slower.
              description: "The 95th percentile is not known. The queue cannot keep up: it is growing. Jobs waiting: 2500."
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift
          - exp_labels: {instance: one, queue: link, severity: critical}
            exp_annotations:
              summary: The jobs of link have got slower.
              description: "The 95th percentile is not known. The queue cannot keep up: it is growing. Unfinished work: 50s."
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift
          - exp_labels: {instance: one, queue: wavers, severity: critical}
            exp_annotations:
              summary: The jobs of wavers have got slower.
              description: "The 95th percentile is not known. The queue can keep up: its load since the change is about 0.80. Jobs waiting: 60."
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift

  - name: drift outlasts a restart of the agent, pages where no change is exported, and takes any name
    interval: 1m
    input_series:
      - {series: 'mg1_drift_firing{instance="one", queue="a\"b\\ %s {{"}', values: 1 1 stale _ _ 1}
      - {series: 'mg1_drift_info{instance="one", queue="a\"b\\ %s {{", summary="mean up 30%"}', values: 1 1 stale}
    alert_rule_test:
      - alertname: Mg1ServiceTimeDrift
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: one, queue: 'a"b\ %s {{', severity: critical}
            exp_annotations:
              summary: 'The jobs of a"b\ %s {{ have got slower: mean up 30%.'
              description: &unknown The 95th percentile is not known. Its load is not known, or its workers have no limit.
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift

  - name: faster jobs and another shape only inform, until they turn into a slowdown
    interval: 1m
    input_series:
      - {series: 'mg1_drift_firing{instance="one", queue="quick"}', values: 1x9}
      - {series: 'mg1_drift_change{instance="one", queue="quick", change="faster"}', values: 1x9}
      - {series: 'mg1_workload_seconds{instance="one", queue="quick"}', values: 0.25x9}
      - {series: 'mg1_drift_firing{instance="one", queue="mixed"}', values: 1x9}
      - {series: 'mg1_drift_change{instance="one", queue="mixed", change="shape"}', values: 1x4 0x4}
      - {series: 'mg1_drift_change{instance="one", queue="mixed", change="slower"}', values: 0x4 1x4}
    alert_rule_test:
      - {alertname: Mg1ServiceTimeDrift, eval_time: 4m, exp_alerts: []}
      - alertname: Mg1ServiceTimeChanged
        eval_time: 4m
        exp_alerts:
          - exp_labels: {instance: one, queue: quick, change: faster, severity: info}
            exp_annotations:
              summary: The jobs of quick have got faster.
              description: "The 95th percentile is not known. Its load is not known, or its workers have no limit. Unfinished work: 250ms."
              runbook_url: http://one/page/runbook.html#mg1servicetimechanged
          - exp_labels: {instance: one, queue: mixed, change: shape, severity: info}
            exp_annotations:
              summary: The jobs of mixed take other times, but are no slower.
              description: *unknown
              runbook_url: http://one/page/runbook.html#mg1servicetimechanged
      - alertname: Mg1ServiceTimeDrift
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: one, queue: mixed, severity: critical}
            exp_annotations:
              summary: The jobs of mixed have got slower.
              description: *unknown
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift

  - name: a detector that fails again and again, but not one that failed once, is off or is learning
    interval: 1m
    input_series:
      - {series: 'mg1_drift_state{instance="one", queue="a", state="failed"}', values: 1 stale _x4 1 stale _x4 1 stale}
      - {series: 'mg1_drift_state{instance="one", queue="once", state="failed"}', values: 1 stale}
      - {series: 'mg1_drift_state{instance="one", queue="b", state="off"}', values: 1x19}
      - {series: 'mg1_drift_state{instance="one", queue="c", state="learning"}', values: 1x19}
    alert_rule_test:
      - {alertname: Mg1DriftDetectorFailed, eval_time: 14m, exp_alerts: []}
      - alertname: Mg1DriftDetectorFailed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: one, queue: a, state: failed, severity: warning}
            exp_annotations:
              summary: The drift detector of a has failed, so a slowdown would go unnoticed.
              runbook_url: http://one/page/runbook.html#mg1driftdetectorfailed

  - name: the alert says what traffic did
    interval: 1m
    input_series:
      - {series: 'mg1_drift_firing{instance="one", queue="web"}', values: 1x2}
      - {series: 'mg1_drift_info{instance="one", queue="web", summary="mean up 40%; arrivals are up 98%"}', values: 1x2}
      - {series: 'mg1_drift_traffic_ratio{instance="one", queue="web"}', values: 1.98x2}
    alert_rule_test:
      - alertname: Mg1ServiceTimeDrift
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: one, queue: web, severity: critical}
            exp_annotations:
              summary: "The jobs of web have got slower: mean up 40%; arrivals are up 98%."
              description: "The 95th percentile is not known. Its load is not known, or its workers have no limit. Traffic is at 198% of the reference's."
              runbook_url: http://one/page/runbook.html#mg1servicetimedrift

  - name: a pause that lasts, but not a short one, nor one that Mg1NoEstimate tells of
    interval: 1m
    input_series:
      - {series: 'mg1_drift_paused{instance="one", queue="long"}', values: 1x35}
      - {series: 'mg1_drift_paused{instance="one", queue="short"}', values: 0x20 1x14}
      - {series: 'mg1_drift_paused{instance="one", queue="refused"}', values: 1x35}
      - {series: 'mg1_estimate_available{instance="one", queue="refused", window="recent", estimator="likelihood"}', values: 0x35}
    alert_rule_test:
      - {alertname: Mg1DriftDetectorPaused, eval_time: 29m, exp_alerts: []}
      - alertname: Mg1DriftDetectorPaused
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: one, queue: long, severity: warning}
            exp_annotations:
              summary: The drift detector of long is paused, so a slowdown would go unnoticed.
              runbook_url: http://one/page/runbook.html#mg1driftdetectorpaused

  - name: lost state is told for an hour after the start
    interval: 1m
    input_series:
      - {series: 'mg1_state_lost_samples{instance="one"}', values: 1200x65}
      - {series: 'mg1_state_lost_samples{instance="two"}', values: 0x65}
      - {series: 'process_start_time_seconds{instance="one"}', values: 0x65}
      - {series: 'process_start_time_seconds{instance="two"}', values: 0x65}
    alert_rule_test:
      - alertname: Mg1StateLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: one, severity: warning}
            exp_annotations:
              summary: one started without 1200 samples that it had stored.
              runbook_url: http://one/page/runbook.html#mg1statelost
      - {alertname: Mg1StateLost, eval_time: 61m, exp_alerts: []}

  - name: an objective on a queue that has come to give only its mean
    interval: 1m
    input_series:
      - {series: 'up{job="mg1-agent", instance="one"}', values: 1x70}
      - {series: 'mg1_estimate_available{instance="one", queue="simulated", window="recent", estimator="likelihood"}', values: 1x70}
      - {series: 'mg1_service_time_quantile_lower_seconds{instance="one", queue="simulated", window="recent", p="0.95"}', values: 0.05x35 stale}
    alert_rule_test:
      - {alertname: Mg1ObjectiveUnchecked, eval_time: 35m, exp_alerts: []}
      - {alertname: Mg1NoEstimate, eval_time: 68m, exp_alerts: []}
      - alertname: Mg1ObjectiveUnchecked
        eval_time: 68m
        exp_alerts:
          - exp_labels: {queue: simulated, p: "0.95", severity: warning}
            exp_annotations:
              summary: The 0.95 quantile of simulated is not estimated, so its objective is not checked.
              runbook_url: http://one/page/runbook.html#mg1objectiveunchecked

  - name: a failing probe is one alert, and not also a stale queue
    interval: 1m
    input_series:
      - {series: 'mg1_probe_success{instance="one", queue="a"}', values: 0x15}
      - {series: 'mg1_estimate_status{instance="one", queue="a", window="recent", estimator="likelihood", status="stale"}', values: 1x15}
      - {series: 'mg1_probe_success{instance="one", queue="restarted"}', values: 1 0 0 0 1x11}
    alert_rule_test:
      - {alertname: Mg1ProbeFailing, eval_time: 4m, exp_alerts: []}
      - {alertname: Mg1SamplesStale, eval_time: 10m, exp_alerts: []}
      - alertname: Mg1ProbeFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: one, queue: a, severity: warning}
            exp_annotations:
              summary: one cannot poll a, so it is not watched.
              runbook_url: http://one/page/runbook.html#mg1probefailing

  - name: samples that keep going missing, but not a few, nor one outage
    interval: 1m
    input_series:
      - {series: 'mg1_samples_total{instance="one", queue="lossy"}', values: 0+480x40}
      - {series: 'mg1_samples_missing_total{instance="one", queue="lossy"}', values: 0+120x40}
      - {series: 'mg1_samples_total{instance="one", queue="few"}', values: 0+594x40}
      - {series: 'mg1_samples_missing_total{instance="one", queue="few"}', values: 0+6x40}
      - {series: 'mg1_samples_total{instance="one", queue="outage"}', values: 0+600x40}
      - {series: 'mg1_samples_missing_total{instance="one", queue="outage"}', values: 0x4 9000x35}
    alert_rule_test:
      - {alertname: Mg1SamplesMissing, eval_time: 13m, exp_alerts: []}
      - alertname: Mg1SamplesMissing
        eval_time: 22m
        exp_alerts:
          - exp_labels: {instance: one, queue: lossy, severity: warning}
            exp_annotations:
              summary: 20% of the samples of lossy never reach the agent.
              runbook_url: http://one/page/runbook.html#mg1samplesmissing

  - name: a shard that is down is left to Mg1AgentDown, and one that vanishes at 15m is missed
    interval: 1m
    input_series:
      - {series: 'up{job="mg1-agent", namespace="a", instance="one"}', values: 1x30}
      - {series: 'mg1_shards{job="mg1-agent", namespace="a", instance="one"}', values: 2x30}
      - {series: 'mg1_shard_number{job="mg1-agent", namespace="a", instance="one"}', values: 0x30}
      - {series: 'up{job="mg1-agent", namespace="a", instance="two"}', values: 0x14 stale}
      - {series: 'mg1_shards{job="mg1-agent", namespace="b", instance="three"}', values: 2x30}
      - {series: 'mg1_shard_number{job="mg1-agent", namespace="b", instance="three"}', values: 0x30}
      - {series: 'mg1_shards{job="mg1-agent", namespace="b", instance="four"}', values: 2x30}
      - {series: 'mg1_shard_number{job="mg1-agent", namespace="b", instance="four"}', values: 1x30}
    alert_rule_test:
      - {alertname: Mg1ShardMissing, eval_time: 14m, exp_alerts: []}
      - alertname: Mg1ShardMissing
        eval_time: 27m
        exp_alerts:
          - exp_labels: {job: mg1-agent, namespace: a, severity: critical}
            exp_annotations:
              summary: Prometheus has no target for 1 of the shards, so their queues are not watched.
              runbook_url: http://one/page/runbook.html#mg1shardmissing

  - name: an objective is missed only when the whole interval is over it
    interval: 1m
    input_series:
      - {series: 'mg1_service_time_quantile_seconds{instance="one", queue="simulated", window="recent", p="0.95"}', values: 0.11x9 0.13x9}
      - {series: 'mg1_service_time_quantile_lower_seconds{instance="one", queue="simulated", window="recent", p="0.95"}', values: 0.09x9 0.12x9}
      - {series: 'mg1_service_time_quantile_lower_seconds{instance="one", queue="simulated", window="recent", p="0.99"}', values: 5x19}
      - {series: 'mg1_service_time_quantile_lower_seconds{instance="one", queue="simulated", window="all", p="0.95"}', values: 5x19}
      - {series: 'mg1_service_time_quantile_lower_seconds{instance="one", queue="other", window="recent", p="0.95"}', values: 5x19}
    alert_rule_test:
      - {alertname: Mg1ObjectiveMissed, eval_time: 9m, exp_alerts: []}
      - alertname: Mg1ObjectiveMissed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: one, queue: simulated, window: recent, p: "0.95", severity: critical}
            exp_annotations:
              summary: The 0.95 quantile of simulated is at least 120ms, which is over its objective.
              runbook_url: http://one/page/runbook.html#mg1objectivemissed

  - name: overload takes the lower bound, and must last
    interval: 1m
    input_series:
      - {series: 'mg1_load_lower_ratio{instance="one", queue="over", window="recent"}', values: 1.25x19}
      - {series: 'mg1_load_ratio{instance="one", queue="near", window="recent"}', values: 1.02x19}
      - {series: 'mg1_load_lower_ratio{instance="one", queue="near", window="recent"}', values: 0.98x19}
    alert_rule_test:
      - {alertname: Mg1Overload, eval_time: 9m, exp_alerts: []}
      - alertname: Mg1Overload
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: one, queue: over, window: recent, severity: warning}
            exp_annotations:
              summary: The load of over is at least 125% of its capacity.
              runbook_url: http://one/page/runbook.html#mg1overload

  - name: no estimate, even if the reason changes; not for a stale queue or the second estimator
    interval: 1m
    input_series:
      - {series: 'mg1_estimate_available{instance="one", queue="a", window="recent", estimator="likelihood"}', values: 0x40}
      - {series: 'mg1_estimate_status{instance="one", queue="a", window="recent", estimator="likelihood", status="too_few_samples"}', values: 1x15 stale}
      - {series: 'mg1_estimate_status{instance="one", queue="a", window="recent", estimator="likelihood", status="job_count"}', values: _x16 1x24}
      - {series: 'mg1_estimate_available{instance="one", queue="silent", window="recent", estimator="likelihood"}', values: 0x40}
      - {series: 'mg1_estimate_status{instance="one", queue="silent", window="recent", estimator="likelihood", status="stale"}', values: 1x40}
      - {series: 'mg1_estimate_available{instance="one", queue="light", window="recent", estimator="likelihood"}', values: 1x40}
      - {series: 'mg1_estimate_available{instance="one", queue="light", window="recent", estimator="two-stage"}', values: 0x40}
    alert_rule_test:
      - {alertname: Mg1NoEstimate, eval_time: 29m, exp_alerts: []}
      - alertname: Mg1NoEstimate
        eval_time: 31m
        exp_alerts:
          - exp_labels: {instance: one, queue: a, window: recent, estimator: likelihood, severity: warning}
            exp_annotations:
              summary: a sends samples but has no estimate. The agent's status page says why.
              runbook_url: http://one/page/runbook.html#mg1noestimate

  - name: a model warning that lasts
    interval: 1m
    input_series:
      - {series: 'mg1_model_warning{instance="one", queue="a", window="recent", warning="bursts"}', values: 1x40}
      - {series: 'mg1_model_warning{instance="one", queue="a", window="recent", warning="gaps"}', values: 1x20 0x20}
      - {series: 'mg1_model_warning{instance="one", queue="a", window="all", warning="bursts"}', values: 1x40}
    alert_rule_test:
      - {alertname: Mg1ModelWarning, eval_time: 29m, exp_alerts: []}
      - alertname: Mg1ModelWarning
        eval_time: 31m
        exp_alerts:
          - exp_labels: {instance: one, queue: a, window: recent, warning: bursts, severity: info}
            exp_annotations:
              summary: "The estimates of a may be off: bursts."
              runbook_url: http://one/page/runbook.html#mg1modelwarning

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
              runbook_url: http://one/page/runbook.html#mg1samplesstale
      - {alertname: Mg1BrokerLost, eval_time: 2m, exp_alerts: []}
      - alertname: Mg1BrokerLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: mg1-agent, instance: two, severity: critical}
            exp_annotations:
              summary: two is not subscribed at its broker, so its queues are not watched.
              runbook_url: http://two/page/runbook.html#mg1brokerlost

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
              runbook_url: http://one/page/runbook.html#mg1samplesdropped
          - exp_labels: {instance: two, reason: bad_name, severity: warning}
            exp_annotations:
              summary: "two drops 100% of its samples: bad_name."
              runbook_url: http://two/page/runbook.html#mg1samplesdropped

  - name: an agent that is down, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="mg1-agent", instance="one"}', values: 1 0 0 1x6 0x10}
      - {series: 'up{job="mg1-agent", instance="two"}', values: 1x20}
      - {series: 'up{job="node", instance="other"}', values: 0x20}
    alert_rule_test:
      - {alertname: Mg1AgentDown, eval_time: 7m, exp_alerts: []}
      - alertname: Mg1AgentDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: mg1-agent, instance: one, severity: critical}
            exp_annotations:
              summary: Prometheus cannot scrape one, so its queues are not watched.
              description: &down 'See whether it runs: if it would not start, its last line names the cause. If it runs, check http.listen, which is loopback only by default.'
              runbook_url: http://two/page/runbook.html#mg1agentdown

  - name: no agent at all
    external_url: http://prometheus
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
              description: *down
              runbook_url: http://prometheus/

  - name: the agent's own troubles, which start after 40 minutes
    interval: 1m
    input_series:
      - {series: 'up{job="mg1-agent", instance="one"}', values: 1x80}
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
              runbook_url: http://one/page/runbook.html#mg1statenotsaved
      - alertname: Mg1ReloadFailed
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: one, severity: warning}
            exp_annotations:
              summary: one refused its new configuration, and runs on the old one.
              runbook_url: http://one/page/runbook.html#mg1reloadfailed
      - alertname: Mg1RefreshesLate
        eval_time: 75m
        exp_alerts:
          - exp_labels: {instance: one, severity: warning}
            exp_annotations:
              summary: one takes 6.0 times `refresh` to refit its queues.
              runbook_url: http://one/page/runbook.html#mg1refresheslate
      - alertname: Mg1QueueOwnedTwice
        eval_time: 75m
        exp_alerts:
          - exp_labels: {job: mg1-agent, queue: a, severity: warning}
            exp_annotations:
              summary: 2 agents report a queue named a.
              runbook_url: http://one/page/runbook.html#mg1queueownedtwice
